"""The last refits behind a series resistance, in which the fit's own current fills the gaps."""

from dataclasses import replace

import numpy as np

from jaxgate.estimation.batches import Work
from jaxgate.estimation.solve import Solution, finished
from jaxgate.parameters import Vector
from jaxgate.workflows import circuit

_ROUNDS = 12
_STILL = 2e-4  # of the peak: a refit that moves the curves less has changed nothing


def settled(solution: Solution, discount: bool) -> Work[Solution]:
    """Refitted with the fit's own current between the samples, until that changes nothing."""
    if not (circuit.is_behind(solution.problem) and solution.converged):
        return solution
    for _ in range(_ROUNDS):
        (x, _, gains, *_), likelihood = solution.point, solution.problem.likelihood
        fitted = likelihood.fitted(gains, likelihood.data.sweep, solution.linear[0])
        if (problem := circuit.bridged(solution.problem, x, gains, fitted)) is None:
            break
        search = replace(solution.search, problem=problem)
        (best,) = yield from search.descend([x], [problem.constraints], "following the membrane")
        refit = yield from finished(search, best, solution.steps + int(best.steps), discount)
        kept = {name: getattr(solution, name) for name in ("agreeing", "rivals", "grid_error")}
        moved, solution = refit.centre - solution.centre, replace(refit, **kept)
        if not solution.converged:
            return solution
        if _is_slight(solution, moved):
            problem = circuit.with_feedback(problem, solution.point.x, solution.point.gains)
            return replace(solution, search=replace(search, problem=problem))
    return replace(solution, converged=False)


def _is_slight(solution: Solution, moved: Vector) -> bool:
    """Whether a move of the coordinates is within a standard error, or hardly moves the curves.

    What is left to move is then a small share of that.
    """
    problem, point = solution.problem, solution.point
    likelihood, data = problem.likelihood, problem.likelihood.data
    shape, *slopes = likelihood.fitted(point.gains, data.sweep, solution.linear)
    change = moved[: len(slopes)] @ np.reshape(slopes, (-1, shape.size))
    if likelihood.gains.free:
        change += shape * moved[len(slopes) :][likelihood.gains.of_sweep[data.sweep]]
    within_error = solution.constraints.weight @ change**2 < point.loss / max(problem.freedom, 1)
    return bool(within_error or np.abs(change).max() < _STILL * np.abs(data.value).max())
