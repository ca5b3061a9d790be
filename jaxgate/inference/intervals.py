"""95 % intervals of the coordinates, and of sums of them.

Where the data fix every parameter, the Jacobian gives them. Where they do not, the loss has a long
valley that the Jacobian describes badly, so the fit is repeated along it and the intervals span
everything that it passes. An end that a bound sets, not the data, is infinite.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxgate.inference.dataset import Vector
from jaxgate.inference.problem import Problem
from jaxgate.inference.profile import Walker, coordinates, limits, walk
from jaxgate.inference.search import Descent
from jaxgate.inference.solve import Solution
from jaxgate.inference.uncertainty import UNBOUNDED, Spread

# Where the valley meets a bound, a product has levelled off if it changes more slowly than this.
# A single parameter must also change slowly against its own error.
_LEVEL = 0.1
_STRIDE = 2.0  # of the profiles that nobody asked for


@dataclass(frozen=True)
class Intervals:
    problem: Problem
    best: Descent
    spread: Spread
    rivals: tuple[Vector, ...] = ()  # the offsets of other starts that fit as well
    valley: tuple[Walker, ...] = ()  # the two sides of one coordinate
    profiles: tuple[Walker, ...] = ()

    @cached_property
    def centre(self) -> Vector:
        return coordinates(self.problem, self.best.point)

    @cached_property
    def at_bound(self) -> Vector:
        low, high = limits(self.problem)
        return (self.centre <= np.maximum(low, -600) + 1e-12) | (self.centre >= high - 1e-12)

    def of_coordinate(self, index: int) -> tuple[Vector, str]:
        """The interval, and the method that gave it."""
        ends, (low, high) = self.of_sum(np.eye(self.centre.size)[index]), limits(self.problem)
        ends = np.where((ends > low[index]) & (ends < high[index]), ends, [-np.inf, np.inf])
        sides = [w for w in (*self.valley, *self.profiles) if w.index == index][-2:]
        if not sides:
            return ends, "valley" if self.valley else "jacobian"
        for i, walker in enumerate(sides):
            # A bound has no say in the end of a coordinate that levels off along the valley.
            level = np.isfinite(ends[i]) and walker not in self.valley
            is_set = walker.end is not None and (level or not walker.pinned)
            # Correlated noise scales a profile by one factor, the valley by one for each direction.
            kept = [ends[i]] if level and self.valley else []
            outer = (min, max)[i]
            ends[i] = outer([walker.end or 0.0, *kept]) if is_set else walker.side * np.inf
        return self._opened_by_rivals(np.eye(self.centre.size)[index], ends), "profile"

    def of_sum(self, weights: Vector) -> Vector:
        """The interval of `weights @ coordinates`."""
        covariance, value = self.spread.covariance, weights @ self.centre
        if self.valley:
            lean = covariance[self.valley[0].index]
            covariance = covariance - np.outer(lean, lean) / lean[self.valley[0].index]
        error = np.sqrt(max(weights @ covariance @ weights, 0.0))
        reach = self.spread.quantile * error
        if reach > self.allowance(weights) or self._leans_on_bound(weights, covariance, error):
            return np.array([-np.inf, np.inf])
        ends = value + np.array([-reach, reach])
        for walker in self.valley:
            passed = self._along(walker, weights, error)
            ends = np.array([min(ends[0], passed.min()), max(ends[1], passed.max())])
        return self._opened_by_rivals(weights, ends)

    def allowance(self, weights: Vector) -> float:
        """How far a determined interval may reach: a factor of 2, or a signed parameter's scale."""
        parameters = self.problem.space.parameters.values()
        signed = any(w and p.scale for w, p in zip(weights, parameters, strict=False))
        return max(1.0, abs(float(weights @ self.centre)) / 2) if signed else float(np.log(2))

    def determined(self, weights: Vector, ends: Vector) -> bool:
        return bool(np.all(np.abs(ends - weights @ self.centre) <= self.allowance(weights)))

    def undetermined(self) -> list[int]:
        rows = enumerate(np.eye(self.centre.size))
        return [i for i, row in rows if not self.determined(row, self.of_coordinate(i)[0])]

    def _opened_by_rivals(self, weights: Vector, ends: Vector) -> Vector:
        """An end means nothing if a fit well beyond it, in another valley, is just as good."""
        values = np.array([weights @ (self.centre + rival) for rival in self.rivals])
        margin = (
            0.5 * np.min(np.abs(ends - weights @ self.centre)) if np.isfinite(ends).any() else 0
        )
        beyond = np.any(values < ends[0] - margin), np.any(values > ends[1] + margin)
        return np.where(beyond, [-np.inf, np.inf], ends)

    def _leans_on_bound(self, weights: Vector, covariance: Vector, error: float) -> bool:
        held = self.at_bound.copy()
        held[[walker.index for walker in self.valley]] = False
        errors = np.sqrt(np.abs(np.diag(covariance)))
        return bool(np.any(held & (np.abs(covariance @ weights) > 0.9 * error * errors)))

    def _along(self, walker: Walker, weights: Vector, error: float) -> Vector:
        """The values that one side of the valley allows."""
        quantile, stops, i = self.spread.quantile, np.array(walker.stops), walker.index
        places = np.linspace(0, len(stops) - 1, 50 * len(stops))
        values, rises = (
            np.interp(places, np.arange(len(stops)), x) for x in (stops @ weights, walker.rises)
        )
        room = error * np.sqrt(quantile**2 - rises[rises <= quantile] ** 2)
        values = np.r_[values[rises <= quantile] - room, values[rises <= quantile] + room]
        change = (
            stops[-1] - stops[-2] if len(stops) > 1 else walker.side * self.spread.covariance[i]
        )
        slope = weights @ change / abs(change[i])
        level = _LEVEL if np.count_nonzero(weights) > 1 else min(_LEVEL, quantile * error / 2)
        is_open = walker.end is None or walker.pinned
        if (is_open and abs(slope) > level) or (walker.trouble == "failed" and slope):
            return np.r_[values, slope * np.inf]
        return values


def intervals_of(solution: Solution, spread: Spread, profile: bool) -> Intervals:
    search, best, problem = solution.search, solution.best, solution.search.problem
    allowed = spread.quantile**2 * spread.unit_loss.min()
    plain = Intervals(
        problem, best, spread, tuple(u for u, rise in solution.rivals if rise < allowed)
    )
    if not best.converged or np.array_equal(
        spread.covariance, UNBOUNDED * np.eye(plain.centre.size)
    ):
        return plain
    names, count = problem.space.names, best.point.x.size
    loose = {names[i]: i for i in plain.undetermined() if i < count}
    worst = max(loose.values(), key=lambda i: (plain.at_bound[i], spread.errors[i]), default=None)
    worst = loose.get("qb", worst)
    if not profile:
        valley = [] if worst is None else walk(search, best, spread, [worst], _STRIDE)
        # Any k fits where v_ref meets the only telling hold, a place that the valley may skip.
        doubtful = [names.index("k")] if "v_ref" in loose and "k" in {*names} - {*loose} else []
        walkers = tuple(walk(search, best, spread, doubtful, _STRIDE))
        return replace(plain, valley=tuple(valley), profiles=walkers)
    # Gains for each sweep are many and of little interest: they keep the other intervals.
    shared = problem.free_gains if problem.group.max() <= problem.data.sweeps.file.max() else 0
    walkers = tuple(walk(search, best, spread, range(count + shared)))
    return replace(plain, valley=tuple(w for w in walkers if w.index == worst), profiles=walkers)
