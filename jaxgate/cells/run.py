"""A fit for each cell: read late, run side by side, kept as soon as it is done."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxgate.cells import store
from jaxgate.cells.members import Member
from jaxgate.cells.records import Cell
from jaxgate.cells.sketch import sketch
from jaxgate.errors import ComputationError, InputError
from jaxgate.estimation import batches
from jaxgate.estimation.hosts import from_all
from jaxgate.estimation.loop import Optimizer
from jaxgate.estimation.sharing import Sharing, grown, sizes_of
from jaxgate.likelihood.base import Sizes
from jaxgate.models.model import SweepModel
from jaxgate.workflows import record
from jaxgate.workflows.fit import fitting
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import Plan, plan_fit
from jaxgate.workflows.study import Entry, Study


class Begun(NamedTuple):
    place: int
    plan: Plan
    key: str  # the fingerprint of all that its result depends on
    sizes: Sizes


class Finished(NamedTuple):
    """What one host tells the others of a cell."""

    place: int
    reason: str | None = None
    stored: str | None = None
    sketch: dict[str, str] | None = None
    key: str = ""
    reused: bool = False

    def of(self, cell: Cell) -> Cell:
        if self.stored and self.sketch:
            return cell.fitted(self.stored, self.sketch)
        return replace(cell, reason=self.reason)


@dataclass(frozen=True)
class Run:
    members: Sequence[Member]
    model: str | SweepModel
    options: Options
    optimizer: Optimizer | None
    reading: Mapping[str, Any]
    title: str | None
    out: Path | None
    sharing: Sharing = field(default_factory=Sharing)

    def cells(self, progress: Callable[[int, int], None]) -> tuple[list[Cell], int]:
        """All cells, on every host; and how many were finished before."""
        count, hosts, host = len(self.members), jax.process_count(), jax.process_index()
        names = store.fingerprint([(x.name, x.group) for x, _ in self.members], self.options)
        sizes, jobs = zip(*from_all((batches.room()[0], names)), strict=True)
        if len(set(jobs)) > 1:
            raise InputError("the hosts differ in cells, settings or jaxgate: give all the same.")
        cells, reused, stride = {}, 0, min(sizes) * hosts
        for first in range(0, count, stride):
            progress(first, count)
            ours = list(self._finished(range(first + host, min(first + stride, count), hosts)))
            for done in (Finished(*each) for part in from_all(ours) for each in part):
                cells[done.place] = cell = done.of(self.members[done.place][0])
                reused += done.reused
                if self.out and host == 0 and done.place % hosts:  # they may share no disk
                    store.keep(self.out, cell, done.key)
        progress(count, count)
        return [cells[place] for place in range(count)], reused

    def _finished(self, places: range) -> Iterator[Finished]:
        waiting: list[Begun] = []
        for place in places:
            try:
                begun = self._begin(place)
            except Exception as error:
                begun = Finished(place, _reason(error))
            if isinstance(begun, Finished):
                yield begun if begun.reused else self._kept(begun)
            else:
                waiting.append(begun)
            if sum(x.sizes.points for x in waiting) > batches.room()[1] or place == places[-1]:
                shared = self.sharing([each.sizes for each in waiting])
                for outcome in batches.run_all([*map(self._fitting, waiting, shared)]):
                    if isinstance(outcome, Exception):  # in writing, which concerns all cells
                        raise outcome
                    yield outcome
                waiting = []

    def _begin(self, place: int) -> Finished | Begun:
        (cell, source), options = self.members[place], self.options
        data = self.members[place].read(self.reading)
        if isinstance(source, Entry) and not options.weights and source.weight != 1:
            options = replace(options, weights=[source.weight])
        # A user's own code may have changed, and nothing here could tell.
        known = isinstance(self.model, str) and self.optimizer is None
        origin = replace(source, group="") if isinstance(source, Entry) else None
        settings = origin, self.title, self.model, options, record.versions()
        key = store.fingerprint(data, settings) if known else ""
        if key and self.out and (earlier := store.recall(self.out, cell, key)):
            return Finished(place, None, *earlier, key, reused=True)
        plan = plan_fit(data, self.model, options)
        return Begun(place, plan, key, sizes_of(plan.problem))

    def _fitting(self, begun: Begun, sizes: Sizes) -> batches.Work[Finished]:
        place, plan, key, _ = begun
        source = self.members[place][1]
        try:
            plan = replace(plan, problem=grown(plan.problem, sizes))
            result = yield from fitting(plan, None, self.optimizer)
            if isinstance(source, Entry):
                result = Study([source], title=self.title).recorded(result)
            done = Finished(place, None, result.to_json(), sketch(result), key)
        except Exception as error:
            done = Finished(place, _reason(error))
        return self._kept(done)

    def _kept(self, done: Finished) -> Finished:
        if self.out:
            cell = replace(self.members[done.place][0], stored=done.stored, sketch=done.sketch)
            store.keep(self.out, cell, done.key)
        return done


def _reason(error: Exception) -> str:
    text = " ".join(str(error).split())[:500]
    if isinstance(error, InputError | ComputationError):
        return text
    return f"{type(error).__name__}: {text} Fit this cell alone to see where it arose."
