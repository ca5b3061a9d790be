"""Profile likelihood: hold one coordinate at a value, refit the rest, and watch the loss rise.

A walker goes out from the best fit on each side of each coordinate. All walkers take their steps
together, as batches of the compiled loop.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxgate.inference.dataset import Vector
from jaxgate.inference.objective import Member
from jaxgate.inference.problem import Point, Problem
from jaxgate.inference.search import Descent, Search
from jaxgate.inference.uncertainty import Spread

_STAGES = 60
_RISE, _LONGEST = 0.45, 0.8  # of a step: in standard errors, and in the coordinate
_GAIN_RANGE = 8.0  # in its logarithm, past which a gain counts as unbounded


@dataclass(eq=False)
class Walker:
    """One side of one profile. Each stop holds all coordinates and the rise in standard errors."""

    index: int
    side: int
    stops: list[Vector]
    rises: list[float] = field(default_factory=lambda: [0.0])
    end: float | None = None  # where the rise passed that of a 95 % interval
    pinned: bool = False  # whether another parameter's bound may have put it there
    walking: bool = True
    longest: float = _LONGEST  # of its steps; shortened after one that overshot
    trouble: str | None = None  # "failed", or "lower" if it found a better fit


def coordinates(problem: Problem, point: Point) -> Vector:
    return np.r_[point.x, np.log(point.gains[: problem.free_gains].clip(1e-300))]


def limits(problem: Problem) -> Vector:
    """The lower and upper bounds of all coordinates."""
    with np.errstate(divide="ignore"):
        gains = np.log(problem.member.gain_bounds[:, : problem.free_gains])
    return np.c_[problem.space.bounds, gains]


def walk(
    search: Search, best: Descent, spread: Spread, indices: Sequence[int], stride: float = 1.0
) -> list[Walker]:
    """Both sides of each coordinate. A `stride` above 1 gives a quicker, coarser profile."""
    problem = search.problem
    centre, box = coordinates(problem, best.point), limits(problem)
    box = np.where(np.isfinite(box), box, centre + _GAIN_RANGE * np.array([[-1], [1]]))
    walkers = [Walker(index, side, [centre]) for index in indices for side in (-1, 1)]
    for _ in range(_STAGES):
        for walker in walkers:
            edge = box[int(walker.side > 0), walker.index]
            walker.walking &= bool(walker.side * (edge - walker.stops[-1][walker.index]) > 1e-9)
        if not (active := [walker for walker in walkers if walker.walking]):
            break
        targets = [np.clip(_next(walker, spread, stride), *box) for walker in active]
        members = [_held(best.member, w.index, u) for w, u in zip(active, targets, strict=True)]
        descents = search.run([u[: best.point.x.size] for u in targets], members, "profiling")
        for walker, descent in zip(active, descents, strict=True):
            _arrive(walker, descent, best, spread, problem, stride)
    for walker in walkers:
        walker.trouble = "failed" if walker.walking else walker.trouble
    return walkers


def _next(walker: Walker, spread: Spread, stride: float) -> Vector:
    """The next stop, by extrapolation along the valley."""
    i, last = walker.index, walker.stops[-1]
    if len(walker.stops) == 1:
        direction, error = spread.covariance[i] / spread.covariance[i, i], spread.errors[i]
    else:
        change = last - walker.stops[-2]
        direction = change / change[i]
        error = abs(change[i]) / max(walker.rises[-1] - walker.rises[-2], stride * _RISE / 2)
    step = stride * min(_RISE * error, walker.longest)
    return last + walker.side * step * np.clip(direction, -3 * _LONGEST / step, 3 * _LONGEST / step)


def _held(member: Member, index: int, target: Vector) -> Member:
    bounds, gain_bounds = member.bounds.copy(), member.gain_bounds.copy()
    if index < bounds.shape[1]:
        bounds[:, index] = target[index]
    else:
        gain_bounds[:, index - bounds.shape[1]] = np.exp(target[index])
    return Member(bounds, gain_bounds, member.weight)


def _arrive(
    walker: Walker, descent: Descent, best: Descent, spread: Spread, problem: Problem, stride: float
) -> None:
    if not descent.converged:
        walker.walking, walker.trouble = False, "failed"
        return
    i = walker.index
    excess = (descent.point.loss - best.point.loss) / spread.unit_loss[i]
    if excess < -0.1:
        walker.trouble = "lower"
    stop, rise = coordinates(problem, descent.point), float(np.sqrt(max(excess, 0.0)))
    if rise - walker.rises[-1] > 2 * stride * _RISE:  # too far to interpolate over
        walker.longest = abs(stop[i] - walker.stops[-1][i]) / (3 * stride)
        return
    walker.stops.append(stop)
    walker.rises.append(rise)
    if walker.rises[-1] >= spread.quantile:
        walker.walking, walker.pinned = False, _pinned(walker, spread, problem)
        stops = [stop[i] for stop in walker.stops[-2:]]
        walker.end = float(np.interp(spread.quantile, walker.rises[-2:], stops))


def _pinned(walker: Walker, spread: Spread, problem: Problem) -> bool:
    """Whether the loss rose because another parameter, which this one leans on, met a bound."""
    (low, high), last, i = problem.space.bounds, walker.stops[-1], walker.index
    held = (last[: low.size] <= low) | (last[: low.size] >= high)
    leaning = np.abs(spread.covariance[i] / spread.errors / spread.errors[i])[: low.size] > 0.5
    return bool(np.any(held & leaning & (np.arange(low.size) != i)))
