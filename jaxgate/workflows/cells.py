"""`fit_each`: from many files to a table for a paper."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax

from jaxgate.cells import names, store
from jaxgate.cells.records import Cell, Summary
from jaxgate.cells.summary import alike, listed, summarize
from jaxgate.errors import InputError, unknown
from jaxgate.estimation.loop import Optimizer
from jaxgate.files import check_folder
from jaxgate.models import find_model
from jaxgate.models.model import SweepModel
from jaxgate.numerics.entry import require_x64
from jaxgate.parameters import checked_bounds
from jaxgate.stored import fields_in
from jaxgate.traces.options import checked
from jaxgate.uncertainty.activation import QUANTITIES
from jaxgate.workflows.each import Member, Run
from jaxgate.workflows.plan import Data, choose, parameters_of
from jaxgate.workflows.result import FitResult
from jaxgate.workflows.study import Entry, Study, gather

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Source = Data | str | os.PathLike[str]
Groups = Mapping[str, str | Sequence[str]] | Sequence[str]


@dataclass(frozen=True, repr=False)
class Cells(Summary):
    """What `fit_each` returns."""

    own_model: Any = None

    def __repr__(self) -> str:
        counts = f"{len(self.cells)} cell(s), {len(self.failed)} failed"
        return f"<Cells {self.model}, {counts}, {len(self.warnings)} warning(s)>"

    def result(self, name: str) -> FitResult:
        """One cell's whole result, as `load_result` gives it."""
        stored = {cell.name: cell.stored for cell in self.cells if cell.stored}
        if name not in stored:
            raise unknown("fitted cell", name, stored)
        return FitResult(**fields_in(json.loads(stored[name])), own_model=self.own_model)

    def plot(self) -> "Figure":
        """Each parameter across the cells, as a Matplotlib figure."""
        from jaxgate.report.cells_plot import plot_cells

        return plot_cells(self)

    def _repr_html_(self) -> str:
        from jaxgate.report.cells_save import fragment

        return fragment(self)


def fit_each(
    data: Source | Iterable[Source],
    free: Sequence[str] | None = None,
    *,
    model: str | SweepModel | None = None,
    groups: Groups | None = None,
    out: str | os.PathLike[str] | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Callable[[str], None] | None = None,
    **settings: Any,
) -> Cells:
    """Fit each cell on its own, and average each parameter across the cells of each group.

    Args:
        data: paths, which may hold wildcards, or a study's path, or what `read` returns.
        free, model, progress, settings: as for `fit`. They override a study's.
        groups: a label for each cell, or for each label one or more patterns of file names. The
            first label is the reference.
        out: the folder for the command's files. Cells that are finished there are not fitted again.
        reading: options of `read`, for every path.

    Returns:
        An object with the lists `cells`, `failed`, `means`, `differences`, `warnings` and `notes`.
        Its `result(name)` gives a cell's `FitResult`, and `plot()` a figure. A cell that cannot be
        read or fitted raises nothing: it has a `reason`.

    Example:
        >>> found = jg.fit_each(["hh1952", "missing.csv"], model="hh")
        >>> [cell.name for cell in found.failed], round(found.result("hh1952").rms, 3)
        (['missing.csv'], 0.278)
    """
    require_x64()
    study, sources = _sources(data)
    own = settings.get("optimizer")
    own = (
        None if own is None or isinstance(own, str) else Optimizer("own", settings.pop("optimizer"))
    )
    options = study.options({"free": free, **settings})
    model = model or study.settings.get("model", "bubble")
    # Settings that no cell could be fitted with are refused once.
    assembled = find_model(model, *options.parts)
    choose(assembled, options)
    if options.posterior or options.priors:
        raise InputError("a posterior is for one fit: leave out --each, or --posterior and priors.")
    checked(reading or {})
    for name, pair in options.bounds.items():
        checked_bounds(name, pair)
    folder = None if out is None else Path(out)
    if folder:
        check_folder(folder)
    members, order = _members(sources, groups)
    run = Run(members, model, options, own, reading or {}, study.title, folder)
    tell = progress or (lambda _: None)
    cells, reused = run.cells(lambda done, count: tell(f"{done} of {count} cells done"))
    found = _summarized(run, assembled, cells, order, reused)
    if folder and jax.process_index() == 0:
        from jaxgate.report.cells_save import save_cells

        save_cells(found, folder)
    return found


def _sources(data: Any) -> tuple[Study, Sequence[Entry | Data]]:
    if isinstance(data, Study):
        return data, data.entries
    given = list(data) if isinstance(data, list | tuple) or hasattr(data, "__next__") else [data]
    if given and all(isinstance(each, Data) for each in given):
        return Study([]), given
    if not given or not all(isinstance(each, str | os.PathLike) for each in given):
        raise InputError("there are no cells: give a list of paths, or of what jg.read returns.")
    return _sources(gather([os.fspath(each) for each in given]))


def _members(
    sources: Sequence[Entry | Data], groups: Groups | None
) -> tuple[list[Member], list[str]]:
    """With the groups in order."""
    paths = [each.source if isinstance(each, Entry) else each.name for each in sources]
    if len(sources) == 1 and isinstance(sources[0], Entry) and os.path.isdir(paths[0]):
        raise InputError(
            f"{paths[0]} is a folder, which is read as one cell with a file for each sweep. "
            f"For a fit of each file, give {os.path.join(paths[0], '*')}."
        )
    given: Any = names.labelled(paths, groups) if isinstance(groups, Mapping) else groups
    given = [None] * len(paths) if given is None else given
    if isinstance(given, str) or len(given) != len(paths):
        raise InputError(f"groups does not match the {len(paths)} cells: give a label for each.")
    labels = [
        names.one_line(getattr(source, "group", "") if label is None else str(label))
        for label, source in zip(given, sources, strict=True)
    ]
    first = [names.one_line(str(x)) for x in groups] if isinstance(groups, Mapping) else []
    titles = names.names_of(paths)
    folders = [f"cells/{folder}" for folder in names.folders_of(titles)]
    cells = map(Cell, titles, labels, paths, folders)
    return list(zip(cells, sources, strict=True)), list(dict.fromkeys(first + labels))


def _summarized(
    run: Run, model: SweepModel, cells: list[Cell], groups: list[str], reused: int
) -> Cells:
    known = QUANTITIES | parameters_of(model)
    signed = [name for name, each in known.items() if each.scale is not None]
    means, differences, warnings = summarize(cells, groups, signed)
    folders = [
        cell
        for cell, source in run.members
        if isinstance(source, Entry) and os.path.isdir(cell.source)
    ]
    strays = store.strays(run.out, cells) if run.out else []
    warnings += [
        f"A folder is read as one cell, with all its files' sweeps: {listed(folders)}. For a fit "
        "of each file, add a wildcard."
    ] * bool(folders)
    notes = [f"{reused} of the cells were finished before, and were not fitted again."] * bool(
        reused
    )
    notes += [f"Left from an earlier run, and not used here: {listed(strays)}."] * bool(strays)
    warnings, notes = warnings + alike(cells, "warnings"), notes + alike(cells, "notes")
    own = None if model.built_in else model
    parts = run.options.pore, run.options.inactivation
    return Cells(model.name, parts, run.title, cells, means, differences, warnings, notes, own)
