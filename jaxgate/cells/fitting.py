"""`fit_each`: from many files to a table for a paper."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax

from jaxgate.cells.members import Groups, Roster, Source, roster_of
from jaxgate.cells.pooled.means import PopulationMeans
from jaxgate.cells.pooled.run import PooledRun
from jaxgate.cells.results import Cell, Summary
from jaxgate.cells.run import Run
from jaxgate.cells.store import Store
from jaxgate.cells.summary import summary_of
from jaxgate.cells.verdict import verdict_of
from jaxgate.errors import InputError, unknown
from jaxgate.estimation.loop import Optimizer
from jaxgate.files import check_folder
from jaxgate.findings import note
from jaxgate.measurements import SIGNED
from jaxgate.models import find_model
from jaxgate.models.model import SweepModel
from jaxgate.numerics.entry import require_x64
from jaxgate.parameters import checked_bounds
from jaxgate.report.tables import model_name
from jaxgate.stored import fields_in
from jaxgate.traces.options import checked
from jaxgate.uncertainty.activation import QUANTITIES
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import choose, parameters_of
from jaxgate.workflows.result import FitResult
from jaxgate.workflows.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_APART = (
    "Random-effects means; those with spreads in % are geometric. Cells counts those that "
    "determine the parameter."
)
_POOLED = (
    "Means of the population; those with spreads in % are geometric. SE within is a typical "
    "cell's error without the others. Measured values are not pooled."
)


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
    data: Study | Source | Iterable[Source],
    free: Sequence[str] | None = None,
    *,
    model: str | SweepModel | None = None,
    groups: Groups | None = None,
    pool: bool | None = None,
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
        pool: fit the cells of each group as one population, on which each of them leans.
        exclude: one or more patterns of the file names to leave out.
        out: the folder for the command's files. Cells that are finished there are not fitted again.
        reading: options of `read`, for every path.

    Returns:
        An object with a `verdict`, and the lists `cells`, `failed`, `excluded`, `means`,
        `differences`, `warnings` and `notes`. Its `result(name)` gives a cell's `FitResult`, and
        `plot()` a figure. A cell that cannot be read or fitted raises nothing: it has a `reason`.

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
    pool = study.pool if pool is None else pool
    if not isinstance(pool, bool):
        raise InputError(f"pool is {pool!r}: give true or false.")
    if pool and options.profile:
        raise InputError("a profile is of one cell's own fit: leave out --pool, or --profile.")
    checked(reading or {})
    for name, pair in options.bounds.items():
        checked_bounds(name, pair)
    store = None if out is None else Store(Path(out))
    tell = progress or (lambda _: None)
    run = Run(roster.members, model, options, own, reading or {}, study.title, store, tell)
    run.check_hosts(pool)
    if store:
        check_folder(store.out)
    store = store if jax.process_index() == 0 else None  # the first host writes the report
    replacing = store.replacing([member.cell for member in roster.members]) if store else []
    for finding in replacing:
        tell(finding)

    done = PooledRun(run).cells() if pool else sorted(run.each(range(len(roster.members))))
    cells = [each.of(member.cell) for each, member in zip(done, roster.members, strict=True)]
    more = [*replacing, *(store.leftovers(cells) if store else ())]
    if reused := sum(each.reused for each in done):
        text = f"{reused} of the cells were finished before, and were not fitted again."
        more.append(note("resumed", text))
    found = _summarized(replace(roster, findings=roster.findings + more), cells, assembled, options)
    if store and found.has_results:
        from jaxgate.cells.save import files_of

        keys = {cell.name: each.key for cell, each in zip(cells, done, strict=True)}
        store.finish(cells, keys, files_of(found))
    return found


def _summarized(roster: Roster, cells: list[Cell], model: SweepModel, options: Options) -> Cells:
    known = QUANTITIES | parameters_of(model)
    signed = [name for name, each in known.items() if each.scale is not None]
    signed += [f"measured_{name}" for name in SIGNED]
    parts, is_pooled = options.parts[:2], any(cell.pooled for cell in cells)
    heading = f"Model {model_name(model.name, *parts)} on {len(cells)} cell{'s' * (len(cells) > 1)}"
    if is_pooled:
        found = summary_of(
            roster, cells, signed, f"{heading}, pooled", _POOLED, PopulationMeans.of(cells)
        )
    else:
        found = summary_of(roster, cells, signed, heading, _APART)
    found = replace(found, verdict=verdict_of(found))
    own = None if model.built_in else model
    return Cells(**vars(found), model=model.name, parts=parts, own_model=own)
