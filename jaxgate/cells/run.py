"""A fit for each cell: read late, run side by side, kept as soon as it is done."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax

from jaxgate.cells.members import Data, Member
from jaxgate.cells.results import Cell
from jaxgate.cells.sketch import sketch
from jaxgate.cells.store import Store, fingerprint
from jaxgate.errors import ComputationError, InputError
from jaxgate.estimation import batches
from jaxgate.estimation.hosts import from_all
from jaxgate.estimation.loop import Optimizer
from jaxgate.estimation.sharing import Sharing, grown, sizes_of
from jaxgate.likelihood.base import Sizes
from jaxgate.models.model import SweepModel
from jaxgate.workflows import result_fields
from jaxgate.workflows.fit import fitting
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import Plan, plan_fit
from jaxgate.workflows.result import FitResult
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
    """A cell is known by its place among the members. Every host gets every cell's outcome."""

    members: Sequence[Member]
    model: str | SweepModel
    options: Options
    optimizer: Optimizer | None
    reading: Mapping[str, Any]
    title: str | None
    store: Store | None
    progress: Callable[[str], None]
    sharing: Sharing = field(default_factory=Sharing)

    def check_hosts(self, *more: Any) -> None:
        cells = [(x.cell.name, x.cell.group) for x in self.members]
        model = getattr(self.model, "name", self.model)
        if len({*from_all(fingerprint(cells, model, self.options, self.reading, more))}) > 1:
            raise InputError("the hosts differ in cells, settings or jaxgate: give all the same.")

    def each(self, places: Sequence[int]) -> Iterator[Finished]:
        return self.gathered(places, self._fitted, "done")

    def shared(
        self, places: Sequence[int], do: Callable[[list[int]], Iterable[Any]], done: str
    ) -> Iterator[Any]:
        """What the hosts find, each for its own of these cells, a few at a time."""
        stride = min(from_all(batches.room()[0])) * jax.process_count()
        for first in range(0, len(places), stride):
            self.progress(f"{first} of {len(places)} cells {done}")
            found = list(do(ours(places[first : first + stride])))
            yield from (each for part in from_all(found) for each in part)
        self.progress(f"{len(places)} of {len(places)} cells {done}")

    def gathered(
        self, places: Sequence[int], do: Callable[[list[int]], Iterable[Finished]], done: str
    ) -> Iterator[Finished]:
        for each in map(Finished._make, self.shared(places, do, done)):
            # The hosts may share no disk, and the first one writes the report.
            yield self.kept(each) if jax.process_index() == 0 and not ours([each.place]) else each

    def read(self, place: int) -> tuple[Data, Options, str]:
        """With the cell's options and its key, which is empty if its result cannot be reused."""
        source, options = self.members[place].source, self.options
        data = self.members[place].read(self.reading)
        if isinstance(source, Entry) and not options.weights and source.weight != 1:
            options = replace(options, weights=[source.weight])
        # A user's own code may have changed, and nothing here could tell.
        known = isinstance(self.model, str) and self.optimizer is None
        origin = replace(source, group="") if isinstance(source, Entry) else None
        settings = origin, self.title, self.model, options, result_fields.versions()
        return data, options, fingerprint(data, settings) if known else ""

    def recalled(self, place: int, key: str) -> Finished | None:
        earlier = self.store.recall(self.members[place].cell, key) if key and self.store else None
        return earlier and Finished(place, None, *earlier, key, reused=True)

    def finishing(
        self, place: int, key: str, work: batches.Work[FitResult]
    ) -> batches.Work[Finished]:
        source = self.members[place].source
        try:
            result = yield from work
            if isinstance(source, Entry):
                result = Study([source], title=self.title).recorded(result)
            done = Finished(place, None, result.to_json(), sketch(result), key)
        except Exception as error:
            done = Finished(place, reason_of(error))
        return self.kept(done)

    def kept(self, done: Finished) -> Finished:
        if self.store:
            cell = replace(self.members[done.place].cell, stored=done.stored, sketch=done.sketch)
            self.store.keep(cell, done.key)
        return done

    def _fitted(self, places: list[int]) -> Iterator[Finished]:
        waiting: list[Begun] = []
        for place in places:
            begun = self._begin(place)
            if isinstance(begun, Finished):
                yield begun
            else:
                waiting.append(begun)
            if sum(x.sizes.points for x in waiting) > batches.room()[1] or place == places[-1]:
                shared = self.sharing([each.sizes for each in waiting])
                yield from batches.side_by_side(map(self._fitting, waiting, shared))
                waiting = []

    def _begin(self, place: int) -> Finished | Begun:
        try:
            data, options, key = self.read(place)
            if earlier := self.recalled(place, key):
                return earlier
            plan = plan_fit(data, self.model, options)
            return Begun(place, plan, key, sizes_of(plan.problem))
        except Exception as error:
            return Finished(place, reason_of(error))

    def _fitting(self, begun: Begun, sizes: Sizes) -> batches.Work[Finished]:
        plan = replace(begun.plan, problem=grown(begun.plan.problem, sizes))
        return self.finishing(begun.place, begun.key, fitting(plan, None, self.optimizer))


def ours(places: Iterable[int]) -> list[int]:
    """This host's share."""
    return [place for place in places if place % jax.process_count() == jax.process_index()]


def reason_of(error: Exception) -> str:
    text = " ".join(str(error).split())[:500]
    if isinstance(error, InputError | ComputationError):
        return text
    return f"{type(error).__name__}: {text} Fit this cell alone to see where it arose."
