"""Finding the best fit of a plan, from several starts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgate.errors import ComputationError
from jaxgate.inference.dataset import Vector
from jaxgate.inference.plan import Plan
from jaxgate.inference.problem import Problem
from jaxgate.inference.profile import coordinates
from jaxgate.inference.robust import reweighted
from jaxgate.inference.search import Descent, Progress, Search, agree, best_of, refined

# Above this many points, the starts race on means of neighbouring points, and the winner goes on.
_DENSE, _THINNED = 8192, 2048
_CANDIDATES = 4


@dataclass(frozen=True)
class Solution:
    search: Search  # for refits near the best one
    best: Descent
    agreeing: int  # starts that ended as low as the best
    optimizer: str
    # Each start's end and its loss, less the best one's: thinning shifts them all alike.
    rivals: list[tuple[Vector, float]]


def solve(plan: Plan, progress: Progress, optimizer: Any = None) -> Solution:
    problem, options = plan.problem, plan.options
    search = Search(
        problem, options.max_steps or (20_000 if optimizer else 500), progress, optimizer
    )
    dense = problem.data.sweep.size > _DENSE and not problem.latencies
    first = replace(problem, data=problem.data.thinned(_THINNED)) if dense else problem
    progress("compiling")
    starts = _starts(first, options.starts, options.seed)
    members = [first.member] * len(starts)
    descents = replace(search, problem=first).run(starts, members, "fitting", race=True)
    best = best_of(descents, first)
    agreeing = sum(agree(descent, best, first) for descent in descents)
    rivals = [
        (
            coordinates(first, d.point) - coordinates(first, best.point),
            d.point.loss - best.point.loss,
        )
        for d in descents
        if np.isfinite(d.point.loss) and np.isfinite(best.point.loss)
    ]
    if dense and np.isfinite(best.point.loss):
        search, steps = replace(search, problem=replace(problem, batch=1)), best.steps
        (best,) = search.run([best.point.x], [problem.member], "fitting every point")
        best.steps += steps
    if not np.isfinite(best.point.loss):
        raise ComputationError(
            f"model {problem.model.name} gave no finite prediction at any start: "
            "check the voltages, and the values that are set."
        )
    if options.loss == "robust":
        best = reweighted(search, best)
    return Solution(
        refined(search),
        best,
        agreeing,
        "own" if optimizer else "lbfgs",
        [] if options.loss == "robust" else rivals,
    )


def _starts(problem: Problem, count: int, seed: int) -> list[Vector]:
    """The given start, and the best of several seeded candidates for each of the others."""
    given, *others = problem.space.starts(1 + _CANDIDATES * (count - 1), seed)
    losses = [
        loss
        for first in range(0, len(others), problem.batch)
        for loss in problem.evaluate(others[first : first + problem.batch], problem.objective).loss
    ]
    return [given, *(others[i] for i in np.argsort(losses[: len(others)])[: count - 1])]
