"""`fit_each`: from many files to a table for a paper."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax

from jaxgate.cells import store
from jaxgate.cells.members import Groups, Roster, Source, roster_of
from jaxgate.cells.records import Cell, Summary
from jaxgate.cells.run import Run
from jaxgate.cells.summary import summary_of
from jaxgate.errors import InputError, unknown
from jaxgate.estimation.loop import Optimizer
from jaxgate.files import check_folder
from jaxgate.findings import listed, note
from jaxgate.measurements import SIGNED
from jaxgate.models import find_model
from jaxgate.models.model import SweepModel
from jaxgate.numerics.entry import require_x64
from jaxgate.parameters import checked_bounds
from jaxgate.report.tables import model_name
from jaxgate.stored import fields_in
from jaxgate.traces.options import checked
from jaxgate.uncertainty.activation import QUANTITIES
from jaxgate.workflows.plan import choose, parameters_of
from jaxgate.workflows.result import FitResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Cells(Summary):
    """What `fit_each` returns."""

    model: str
    parts: tuple[str | None, bool]  # the pore that was chosen, and whether there is inactivation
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
        from jaxgate.cells.plot import plot_cells

        return plot_cells(self)

    def _repr_html_(self) -> str:
        from jaxgate.cells.save import fragment

        return fragment(self)


def fit_each(
    data: Source | Iterable[Source],
    free: Sequence[str] | None = None,
    *,
    model: str | SweepModel | None = None,
    groups: Groups | None = None,
    exclude: str | Sequence[str] | None = None,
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
        exclude: one or more patterns of the file names to leave out.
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
    roster = roster_of(data, groups, exclude)
    study = roster.study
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
    run = Run(roster.members, model, options, own, reading or {}, study.title, folder)
    tell = progress or (lambda _: None)
    cells, reused = run.cells(lambda done, count: tell(f"{done} of {count} cells done"))
    found = _summarized(run, assembled, cells, roster, reused)
    if folder and jax.process_index() == 0:
        from jaxgate.cells.save import save_cells

        save_cells(found, folder)
    return found


def _summarized(
    run: Run, model: SweepModel, cells: list[Cell], roster: Roster, reused: int
) -> Cells:
    known = QUANTITIES | parameters_of(model)
    signed = [name for name, each in known.items() if each.scale is not None]
    parts = run.options.parts[:2]
    heading = f"Model {model_name(model.name, *parts)} on {len(cells)} cell{'s' * (len(cells) > 1)}"
    method = (
        f"{sum(cell.converged for cell in cells)} of {len(cells)} converged. Random-effects means; "
        "those with spreads in % are geometric. Cells counts those that determine the parameter."
    )
    signed += [f"measured_{name}" for name in SIGNED]
    found = summary_of(roster, cells, signed, heading, method)
    if reused:
        text = f"{reused} of the cells were finished before, and were not fitted again."
        found.notes.append(note("resumed", text))
    if run.out and (strays := store.strays(run.out, cells)):
        text = f"Left from an earlier run, and not used here: {listed(strays)}."
        found.notes.append(note("strays", text))
    own = None if model.built_in else model
    return Cells(**vars(found), model=model.name, parts=parts, own_model=own)
