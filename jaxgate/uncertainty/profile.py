"""Profile likelihood: hold one coordinate at a value, refit the rest, and watch the loss rise.

A walker goes out from the best fit on each side of each coordinate. All walkers take their steps
together, as batches of the compiled loop. They walk on block means, and again on every sample if
those belie them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxgate.estimation.batches import Work
from jaxgate.estimation.loop import Descent
from jaxgate.estimation.solve import Solution
from jaxgate.likelihood.base import Constraints
from jaxgate.parameters import Vector
from jaxgate.uncertainty.covariance import Covariance

_STAGES = 60
_RISE, _LONGEST = 0.45, 0.8  # of a step: in standard errors, and in the coordinate
_GAIN_RANGE = 8.0  # in its logarithm, past which a gain counts as unbounded
_BEYOND = 2.0  # in a coordinate: how far past a bound its slope is followed
_SAME = 0.1  # standard errors, by which a rise on block means may differ from that on all samples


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
    failed: bool = False  # whether a refit did not converge
    better: Vector | None = None  # a stop that fits better than the solution


def walk(
    solution: Solution,
    condensed: Solution,
    covariance: Covariance,
    indices: Sequence[int],
    stride: float = 1.0,
) -> Work[list[Walker]]:
    """Both sides of each coordinate. A `stride` above 1 gives a quicker, coarser profile."""
    walkers = [Walker(index, side, [solution.centre]) for index in indices for side in (-1, 1)]
    yield from _walk(walkers, condensed, covariance, stride)
    if condensed is solution:
        return walkers
    again = []
    for n, walker in enumerate(walkers):
        if not (yield from _confirmed(walker, solution, covariance)):
            walkers[n] = Walker(walker.index, walker.side, [solution.centre])
            again.append(walkers[n])
    yield from _walk(again, solution, covariance, stride)
    return walkers


def _confirmed(walker: Walker, solution: Solution, covariance: Covariance) -> Work[bool]:
    """Whether every sample gives the same rise at the farthest stop."""
    if len(walker.stops) == 1:
        return True
    stop = walker.stops[-1] if walker.better is None else walker.better
    held = _held(solution, covariance, walker.index, stop)
    ((point, _),) = yield from solution.search.evaluate([stop[: solution.point.x.size]], held)
    excess = (point.loss - solution.point.loss) / covariance.unit_loss[walker.index]
    if walker.better is not None:
        return bool(excess < 0)
    # Rises below one standard error decide nothing, and their roots magnify any difference.
    return bool(abs(np.sqrt(max(excess, 1.0)) - max(walker.rises[-1], 1.0)) < _SAME)


def _walk(
    walkers: list[Walker], solution: Solution, covariance: Covariance, stride: float
) -> Work[None]:
    box = solution.problem.limits
    box = np.where(np.isfinite(box), box, solution.centre + _GAIN_RANGE * np.array([[-1], [1]]))
    for _ in range(_STAGES):
        for walker in walkers:
            edge = box[int(walker.side > 0), walker.index]
            walker.walking &= bool(walker.side * (edge - walker.stops[-1][walker.index]) > 1e-9)
        if not (active := [walker for walker in walkers if walker.walking]):
            break
        targets = [np.clip(_next(walker, covariance, stride), *box) for walker in active]
        pairs = zip(active, targets, strict=True)
        held = [_held(solution, covariance, walker.index, u) for walker, u in pairs]
        starts = [u[: solution.point.x.size] for u in targets]
        descents = yield from solution.search.descend(starts, held, "profiling")
        for walker, descent in zip(active, descents, strict=True):
            _arrive(walker, descent, solution, covariance, stride)
    for walker in walkers:
        walker.failed |= walker.walking


def _next(walker: Walker, covariance: Covariance, stride: float) -> Vector:
    """The next stop, by extrapolation along the valley."""
    i, last = walker.index, walker.stops[-1]
    if len(walker.stops) == 1:
        direction, error = covariance.matrix[i] / covariance.matrix[i, i], covariance.errors[i]
    else:
        change = last - walker.stops[-2]
        direction = change / change[i]
        error = abs(change[i]) / max(walker.rises[-1] - walker.rises[-2], stride * _RISE / 2)
    step = stride * min(_RISE * error, walker.longest)
    return last + walker.side * step * np.clip(direction, -3 * _LONGEST / step, 3 * _LONGEST / step)


def _held(solution: Solution, covariance: Covariance, index: int, target: Vector) -> Constraints:
    constraints = solution.constraints
    bounds, gain_bounds = constraints.bounds.copy(), constraints.gain_bounds.copy()
    if index < bounds.shape[1]:
        bounds[:, index] = target[index]
    else:
        gain_bounds[:, index - bounds.shape[1]] = np.exp(target[index])
    return Constraints(bounds, gain_bounds, constraints.weight, covariance.unit_loss[index])


def _arrive(
    walker: Walker, descent: Descent, solution: Solution, covariance: Covariance, stride: float
) -> None:
    i, problem, point = walker.index, solution.problem, descent.best
    excess = (point.loss - solution.point.loss) / covariance.unit_loss[i]
    stop, rise = problem.coordinates(point.x, point.gains), float(np.sqrt(max(excess, 0.0)))
    if excess < -0.1 and descent.converged:
        walker.better = stop
    # A refit that has leapt from the valley may not converge, where a shorter step's will.
    if rise - walker.rises[-1] > 2 * stride * _RISE:  # too far to interpolate over
        walker.longest = abs(stop[i] - walker.stops[-1][i]) / (3 * stride)
        return
    if not descent.converged:
        walker.walking, walker.failed = False, True
        return
    walker.stops.append(stop)
    walker.rises.append(rise)
    if walker.rises[-1] >= covariance.quantiles[i]:
        relief = 2 * _BEYOND * np.abs(point.gradient) / (point.loss - solution.point.loss)
        walker.walking = False
        walker.pinned = _pinned(walker, covariance, problem.space.bounds, relief)
        stops = [stop[i] for stop in walker.stops[-2:]]
        walker.end = float(np.interp(covariance.quantiles[i], walker.rises[-2:], stops))


def _pinned(walker: Walker, covariance: Covariance, bounds: Vector, relief: Vector) -> bool:
    """Whether the loss rose because another parameter, which this one leans on, met a bound.

    `relief` is the share of the rise that each would take back if it went on. It is small where the
    model has levelled off at the bound, as a rate has that no longer depends on the voltage.
    """
    (low, high), last, i = bounds, walker.stops[-1], walker.index
    held = ((last[: low.size] <= low) | (last[: low.size] >= high)) & (relief > 0.1)
    leaning = (
        np.abs(covariance.matrix[i] / covariance.errors / covariance.errors[i])[: low.size] > 0.5
    )
    return bool(np.any(held & leaning & (np.arange(low.size) != i)))
