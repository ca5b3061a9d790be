"""`--pool`: each cell is fitted alone, and then again under the population of its group."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxgate.cells.members import Data
from jaxgate.cells.pooled.iteration import PopulationFit, fit_population
from jaxgate.cells.pooled.likelihood import (
    CellLikelihood,
    Evaluation,
    Evidence,
    evidence_of,
    gains_at,
    likelihood_of,
)
from jaxgate.cells.run import Finished, Run, ours, reason_of
from jaxgate.cells.store import fingerprint
from jaxgate.errors import ComputationError, InputError
from jaxgate.estimation.batches import Work, side_by_side
from jaxgate.estimation.hosts import from_all
from jaxgate.estimation.search import Search
from jaxgate.estimation.sharing import grown, sizes_of
from jaxgate.estimation.solve import Solution, finer
from jaxgate.findings import fatal, note
from jaxgate.likelihood.base import Sizes
from jaxgate.uncertainty.covariance import Covariance
from jaxgate.uncertainty.derived import derived_at
from jaxgate.workflows.fit import result_of, solving
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import Plan, plan_fit
from jaxgate.workflows.result import FitResult


class Survey(NamedTuple):
    """What a cell would be fitted with on its own. Like `OwnFit`, it passes between hosts."""

    key: str
    sha256: str
    free: list[str]
    kept: dict[str, float]  # the usual parameters that its protocol cannot show
    sizes: list[int]


class OwnFit(NamedTuple):
    evidence: list[Any]
    start: list[float]
    bounds: list[list[float]]
    refinements: int  # of the model's grid
    search: dict[str, Any]  # for its `Solution`


@dataclass
class PooledRun:
    """A host keeps the samples of its own cells throughout."""

    run: Run
    done: dict[int, Finished] = field(default_factory=dict)
    data: dict[int, tuple[Data, Options]] = field(default_factory=dict)
    surveys: dict[int, Survey] = field(default_factory=dict)
    sizes: dict[int, Sizes] = field(default_factory=dict)
    free: list[str] = field(default_factory=list)

    def cells(self) -> list[Finished]:
        places = range(len(self.run.members))
        found = self._stage(places, self._survey, "read")
        self.surveys = {place: Survey(*each) for place, each in found.items()}
        shared = self.run.sharing([Sizes(*each.sizes) for each in self.surveys.values()])
        self.sizes = dict(zip(self.surveys, shared, strict=True))
        labels = {place: self.run.members[place].cell.group for place in self.surveys}
        groups = [[k for k in labels if labels[k] == x] for x in dict.fromkeys(labels.values())]
        # A parameter is free in all cells if most cells of some group can show it.
        counts = [(Counter(x for k in own for x in self.surveys[k].free), own) for own in groups]
        self.free = [*{x: 0 for n, own in counts for x in n if 2 * n[x] >= len(own)}]
        for own in groups:
            self._group(own)
        return [self.done[place] for place in places]

    def _group(self, places: list[int]) -> None:
        run, found = self.run, self._stage(places, self._own_fit, "fitted")
        fits = {place: OwnFit(*each) for place, each in found.items()}
        counted = {self.surveys[place].sha256: place for place in reversed(fits)}.values()
        if len(counted) < 2 or not self.free:
            self.done |= {each.place: each for each in run.each([*fits])}
            return
        all_keys = [self._key(place) for place in fits]
        keys = {
            place: self._key(place) and fingerprint(self._key(place), all_keys) for place in fits
        }
        recalled = {place: run.recalled(place, keys[place]) for place in ours(fits)}
        if all(from_all(all(recalled.values()))):
            return self._finish([*fits], lambda own: map(recalled.get, own))
        own = ours(fits)
        cells = dict(zip(own, side_by_side(self._likelihood(k, fits[k]) for k in own), strict=True))
        start = np.median([each.start for each in fits.values()], axis=0)
        low, high = np.transpose([each.bounds for each in fits.values()], (1, 0, 2))
        bounds = np.array([low.min(axis=0), high.max(axis=0)])
        pooled = fit_population(cells, counted, start, bounds, run.progress)

        def finishing(place: int) -> Work[Finished]:
            return run.finishing(place, keys[place], self._result(place, fits[place], pooled))

        self._finish([*fits], lambda own: side_by_side(map(finishing, own)))

    def _finish(self, places: list[int], do: Callable[[list[int]], Any]) -> None:
        self.done |= {each.place: each for each in self.run.gathered(places, do, "done")}

    def _stage(
        self, places: Sequence[int], step: Callable[[int], Work[Any]], done: str
    ) -> dict[int, Any]:
        """What the step gives for each cell. One that fails is done, with its reason."""

        def tried(place: int) -> Work[tuple[int, Any, str | None]]:
            try:
                return place, (yield from step(place)), None
            except Exception as error:
                return place, None, reason_of(error)

        ends = sorted(self.run.shared(places, lambda own: side_by_side(map(tried, own)), done))
        self.done |= {place: Finished(place, reason) for place, _, reason in ends if reason}
        return {place: found for place, found, reason in ends if not reason}

    def _survey(self, place: int) -> Work[Survey]:
        yield from ()
        data, options, key = self.run.read(place)
        self.data[place] = data, options
        problem = plan_fit(data, self.run.model, options).problem
        usual = {name: problem.fixed.get(name) for name in problem.model.free or ()}
        kept = {name: float(value) for name, value in usual.items() if value is not None}
        sizes = [*map(int, sizes_of(problem))]
        return Survey(key, problem.likelihood.digests()[0], problem.space.names, kept, sizes)

    def _terms(self, place: int) -> dict[str, float] | None:
        """The values that a cell must keep, if on its own it would free other parameters."""
        survey, values = self.surveys[place], {}
        if {*survey.free} == {*self.free}:
            return None
        for name in survey.free:
            if kept := [each.kept[name] for each in self.surveys.values() if name in each.kept]:
                values[name] = float(np.median(kept))
        return {name: x for name, x in (values | survey.kept).items() if name not in self.free}

    def _key(self, place: int) -> str:
        """Of the cell's own fit."""
        return self.surveys[place].key and fingerprint(self.surveys[place].key, self._terms(place))

    def _plan(self, place: int, refinements: int = 0) -> Plan:
        data, options = self.data[place]
        if (kept := self._terms(place)) is not None:
            has_gain = plan_fit(data, self.run.model, options).problem.likelihood.gains.free
            free = self.free + ["gain"] * bool(has_gain)
            options = replace(options, free=free, values=kept | dict(options.values))
        plan = plan_fit(data, self.run.model, options)
        if {*plan.problem.space.names} != {*self.free}:
            raise InputError(
                "its protocol cannot show the same parameters as the others': name those that all "
                "show with --free, or leave it out with --exclude."
            )
        problem = grown(plan.problem, Sizes(*map(max, self.sizes[place], sizes_of(plan.problem))))
        for _ in range(refinements):
            problem = finer(problem) or problem
        return replace(plan, problem=problem)

    def _own_fit(self, place: int) -> Work[OwnFit]:
        store, cell = self.run.store, self.run.members[place].cell
        key = self._key(place)
        if store and key and (earlier := store.recall_own_fit(cell, key)):
            return OwnFit(*earlier)
        plan = self._plan(place)
        solution = yield from solving(plan, None, self.run.optimizer)
        if solution.cut_short and plan.options.max_steps:
            raise ComputationError("its own fit did not converge. Raise --max-steps.")
        refinements, problem = 0, plan.problem
        while _grid(problem) != _grid(solution.problem):
            refinements, problem = refinements + 1, finer(problem) or solution.problem
        search = {name: getattr(solution, name) for name in ("steps", "agreeing", "grid_error")}
        evidence = [each.tolist() for each in evidence_of(solution)]
        usual = plan.guesses[0].tolist(), problem.space.bounds.tolist()
        fit = OwnFit(evidence, *usual, refinements, search)
        if store and key:
            store.keep_own_fit(cell, key, list(fit))
        return fit

    def _likelihood(self, place: int, fit: OwnFit) -> Work[tuple[CellLikelihood, Evaluation]]:
        evidence = Evidence(*map(np.array, fit.evidence))
        likelihood = yield from likelihood_of(self._plan(place, fit.refinements).problem, evidence)
        return likelihood, (yield from likelihood.at(evidence.centre))

    def _result(self, place: int, fit: OwnFit, pooled: PopulationFit) -> Work[FitResult]:
        plan, (centre, _, information) = (
            self._plan(place, fit.refinements),
            pooled.points[place].local,
        )
        problem, search = plan.problem, Search(plan.problem)
        x, gains = centre[: len(self.free)], gains_at(problem, centre)
        held = problem.constraints._replace(gain_bounds=np.array([gains, gains]))
        ((point, linear),) = yield from search.evaluate([x], held)
        solution = Solution(search, problem.constraints, point, linear, True, **fit.search)
        precision = np.linalg.inv(pooled.mixed.covariance_of(information))
        scatter = solution.scatter._replace(
            curvature=precision,
            parts=precision[None],
            doubt=np.zeros((1, 1)),
            white=precision / Covariance(solution.scatter).inflation ** 2,
            walked=precision,
        )
        result = yield from result_of(plan, solution, scatter)
        derived = {name: each.parameter for name, each in derived_at(problem, x).items()}
        population = {
            "mean": pooled.mixed.population.mean,
            "covariance": pooled.mixed.population.covariance,
            "converged": pooled.converged,
            "centre": centre,
            "information": information,
            "scales": {k: each.scale for k, each in (problem.space.parameters | derived).items()},
            "bounds": {k: each.bounds for k, each in problem.space.parameters.items()},
        }
        result = replace(result, uncertainty=result.uncertainty | {"population": population})
        return result.telling(*_about(pooled))


def _grid(problem: Any) -> Any:
    return problem.model, problem.likelihood.data.experiment.fineness


def _about(pooled: PopulationFit) -> Iterator[str]:
    yield note(
        "pooled",
        f"These values and intervals lean on a population of {len(pooled.mixed.centres)} cells, so "
        "they are not independent of the others'. Repeating this fit gives the cell's own.",
    )
    if not pooled.converged:
        text = "The population did not converge, so do not use these numbers."
        yield fatal("population", text, "Free fewer parameters, or --exclude the doubtful cells.")
