"""Finding the best fit of a problem, from several starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from jaxgate.errors import ComputationError
from jaxgate.estimation import edges
from jaxgate.estimation.batches import Work
from jaxgate.estimation.loop import GAUSS_NEWTON, Descent
from jaxgate.estimation.problem import Objective, Problem
from jaxgate.estimation.search import Search
from jaxgate.likelihood import robust
from jaxgate.likelihood.base import Constraints, Point, Scatter
from jaxgate.numerics.compiler import quick_jit
from jaxgate.parameters import Vector, coordinate

RESOLVED = 1e-3  # the most that a finer grid may change, as a share of the largest value
_FINEST = 3  # of the time steps through ramps
_CANDIDATES = 4  # for each start
_ROUNDS, _RESCALED = 100, 5  # of the robust weights, and those in which their widths still move

predict, _predict_once = quick_jit(Objective.predict), quick_jit(Objective.predict, rare=True)


@dataclass(frozen=True)
class Solution:
    search: Search  # for refits near the best one
    constraints: Constraints  # with the robust weights
    point: Point
    linear: Vector  # the prediction at a gain of 1, and its derivatives
    converged: bool
    steps: int
    agreeing: int = 0  # starts that ended as low as the best
    # Each start's end and its loss, less the best one's: thinning shifts them all alike.
    rivals: Sequence[tuple[Vector, float]] = ()
    cut_short: bool = False  # by the limit on steps
    grid_error: float | None = None  # against a finer grid, if there is one

    @property
    def problem(self) -> Problem:
        return self.search.problem

    @property
    def centre(self) -> Vector:
        return self.problem.coordinates(self.point.x, self.point.gains)

    @cached_property
    def scatter(self) -> Scatter:
        """The noise that the residuals show."""
        problem, read = self.problem, partial(self.search.read, self.point.x)
        weight = self.constraints.weight
        return problem.likelihood.scatter(problem.model, self.point, self.linear, weight, read)


def solve(
    search: Search, guesses: Sequence[Vector], starts: int, seed: int, discount: bool
) -> Work[Solution]:
    """`discount` asks for the robust loss."""
    problem, rough = search.problem, coarser(search.problem)
    race = replace(search, problem=rough) if rough else search
    search.progress("compiling")
    xs = yield from _starts(race, guesses, starts, seed)
    xs = yield from edges.starts(search, xs)
    descents = yield from race.descend(xs, [race.problem.constraints] * len(xs), "fitting", True)
    descents = [_ordered(problem, descent) for descent in descents]
    best = race.best_of(descents)
    if not np.isfinite(best.best.loss):
        raise ComputationError(
            f"model {problem.model.name} gave no finite prediction at any start: "
            "check the voltages, and the values that are set."
        )
    agreeing = sum(race.agree(descent, best) for descent in descents)
    ends = [(problem.coordinates(d.best.x, d.best.gains), d.best.loss) for d in (best, *descents)]
    rivals = [(end - ends[0][0], loss - ends[0][1]) for end, loss in ends[1:] if loss < np.inf]
    steps = int(best.steps)
    while True:
        if race is not search:
            (best,) = yield from search.descend([best.best.x], [problem.constraints], "refining")
            steps += int(best.steps)
        solution = yield from finished(search, best, steps, discount)
        if (fine := finer(search.problem)) is None:
            break
        error = _grid_error(fine, solution)
        solution = replace(solution, grid_error=error)
        if error <= RESOLVED or finer(fine) is None:
            break
        search = replace(search, problem=fine)
    solution = replace(solution, cut_short=not best.ended)
    refits = replace(search, optimizer=GAUSS_NEWTON, max_steps=GAUSS_NEWTON.max_steps)
    return replace(solution, search=refits, agreeing=agreeing, rivals=() if discount else rivals)


def coarser(problem: Problem) -> Problem | None:
    """A smaller stand-in on which the starts can race, if the problem is large."""
    if (likelihood := problem.likelihood.coarser()) is None:
        return None
    return replace(problem, model=problem.model.coarser(), likelihood=likelihood)


def finer(problem: Problem) -> Problem | None:
    """With the model's own grid finer, and the time steps through ramps, if either can be."""
    model, likelihood = problem.model.finer(), problem.likelihood
    fineness = likelihood.data.experiment.fineness
    if fineness < _FINEST and problem.objective.samples.conditions.clamp.to_mV is not None:
        likelihood = replace(likelihood, data=likelihood.data.at_fineness(fineness + 1))
    elif model is None:
        return None
    return replace(problem, model=model or problem.model, likelihood=likelihood)


def _starts(search: Search, guesses: Sequence[Vector], count: int, seed: int) -> Work[list[Vector]]:
    """The best guesses, and the best of some seeded candidates around the best of those."""
    if count == 1 == len(guesses):
        return list(guesses)

    def losses(xs: Sequence[Vector]) -> Work[list[float]]:
        found = yield from search.evaluate(xs, search.problem.constraints)
        return [point.loss for point, _ in found]

    order = np.argsort((yield from losses(guesses))) if len(guesses) > 1 else [0]
    ranks = np.arange(min(max(count - 1, 1), len(guesses)))
    if len(guesses) > 2 * count:  # the best of many are alike, and tend to share one valley
        ranks[2:] = np.linspace(1, len(guesses), ranks[2:].size + 2)[1:-1]
    chosen = [guesses[order[rank]] for rank in ranks]
    if not (others := count - len(chosen)):
        return chosen
    candidates = list(search.problem.space.around(chosen[0], _CANDIDATES * others, seed))
    return chosen + [candidates[i] for i in np.argsort((yield from losses(candidates)))[:others]]


def _ordered(problem: Problem, descent: Descent) -> Descent:
    """With parts that are alike, such as slow gates, in their usual order, if the bounds allow."""
    space = problem.space
    values = space.values(descent.best.x)
    moved = problem.model.guide.ordered(values)
    x = np.array([coordinate(each, moved[name]) for name, each in space.parameters.items()])
    if moved == values or np.any(np.abs(x - x.clip(*space.bounds)) > 1e-9):
        return descent
    return descent._replace(best=descent.best._replace(x=x.clip(*space.bounds)))


def finished(search: Search, best: Descent, steps: int, discount: bool) -> Work[Solution]:
    """The solution at the end of a descent."""
    problem, constraints = search.problem, search.problem.constraints
    best = _ordered(problem, (yield from edges.settled(search, best)))
    ((point, linear),) = yield from search.evaluate([best.best.x], constraints)
    if not np.isfinite(point.loss):
        raise ComputationError(
            f"model {problem.model.name} fails at some samples: check the voltages."
        )
    solution = Solution(search, constraints, point, linear, bool(best.converged), steps)
    return (yield from _reweighted(solution)) if discount else solution


def _reweighted(solution: Solution) -> Work[Solution]:
    """The Cauchy loss, by refitting with new weights until they settle."""
    search, likelihood, before = solution.search, solution.problem.likelihood, np.ones(1)
    data = likelihood.data
    for turn in range(_ROUNDS):
        fitted = likelihood.fitted(solution.point.gains, data.sweep, solution.linear[0])
        if turn < _RESCALED:
            widths = robust.widths(data, data.value - fitted)
        trust = robust.trust(data.value - fitted, widths)
        if np.max(np.abs(trust - before)) < 2e-3:
            return solution
        constraints, before = solution.constraints._replace(weight=data.weight * trust), trust
        (best,) = yield from search.descend(
            [solution.point.x], [constraints], "weighing stray points"
        )
        ((point, linear),) = yield from search.evaluate([best.best.x], constraints)
        steps = solution.steps + int(best.steps)
        solution = Solution(search, constraints, point, linear, bool(best.converged), steps)
    return replace(solution, converged=False)


def _grid_error(fine: Problem, solution: Solution) -> float:
    own = solution.linear[0]
    finer = np.asarray(_predict_once(fine.objective, solution.point.x))[: own.size]
    return float(np.nan_to_num(np.max(np.abs(finer - own)) / np.max(np.abs(finer)), nan=np.inf))
