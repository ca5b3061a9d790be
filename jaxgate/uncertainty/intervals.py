"""95 % intervals of the coordinates, and of sums of them.

Where the data fix every parameter, the Jacobian gives them. Where they do not, the loss has a long
valley that the Jacobian describes badly, so the fit is repeated along it and the intervals span
everything that it passes. An end that a bound sets, not the data, is infinite.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxgate.estimation.batches import Work
from jaxgate.estimation.solve import Solution
from jaxgate.parameters import Vector
from jaxgate.uncertainty.condensed import condensed
from jaxgate.uncertainty.covariance import Covariance
from jaxgate.uncertainty.profile import Walker, walk

# Where the valley meets a bound, a product has levelled off if it changes more slowly than this.
# A single parameter must also change slowly against its own error.
_LEVEL = 0.1
_STRIDE = 2.0  # of the profiles that nobody asked for

Quantity = Callable[[Vector], Vector]  # its value for each row of coordinates


@dataclass(frozen=True)
class Intervals:
    solution: Solution
    condensed: Solution  # for refits
    covariance: Covariance
    rivals: tuple[Vector, ...] = ()  # the offsets of other starts that fit as well
    valley: tuple[Walker, ...] = ()  # the two sides of one coordinate
    profiles: tuple[Walker, ...] = ()

    @cached_property
    def centre(self) -> Vector:
        return self.solution.centre

    @cached_property
    def at_bound(self) -> Vector:
        low, high = self.solution.problem.limits
        return (self.centre <= np.maximum(low, -600) + 1e-12) | (self.centre >= high - 1e-12)

    @cached_property
    def of_coordinates(self) -> list[tuple[Vector, str]]:
        """Each interval, and the method that gave it."""
        return [self._of_coordinate(i) for i in range(self.centre.size)]

    def _of_coordinate(self, index: int) -> tuple[Vector, str]:
        ends, (low, high) = (
            self.of_sum(np.eye(self.centre.size)[index]),
            self.solution.problem.limits,
        )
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
        return self._opened_by_rivals(lambda u: u[:, index], ends), "profile"

    def of_sum(self, weights: Vector, exact: Quantity | None = None, allowed: float = 0) -> Vector:
        """The interval of `weights @ coordinates`, or of an `exact` quantity with those slopes."""
        exact = exact or (lambda coordinates: coordinates @ weights)
        covariance, value = self.covariance.matrix, exact(self.centre[None])[0]
        if self.valley:
            lean = covariance[self.valley[0].index]
            covariance = covariance - np.outer(lean, lean) / lean[self.valley[0].index]
        error = np.sqrt(max(weights @ covariance @ weights, 0.0))
        reach = self.covariance.quantile(weights) * error
        if reach > (allowed or self.allowance(weights)) or self._leans_on_bound(
            weights, covariance, error
        ):
            return np.array([-np.inf, np.inf])
        ends = value + np.array([-reach, reach])
        for walker in self.valley:
            passed = self._along(walker, weights, exact, error)
            ends = np.array([min(ends[0], passed.min()), max(ends[1], passed.max())])
        if allowed or np.count_nonzero(weights) > 1:  # not one of the coordinates
            ends = self._opened_by_bounds(weights, covariance, ends)
        return self._opened_by_rivals(exact, ends)

    def allowance(self, weights: Vector) -> float:
        """How far a determined interval may reach: a factor of 2, or a signed parameter's scale."""
        parameters = self.solution.problem.space.parameters.values()
        signed = any(w and p.scale for w, p in zip(weights, parameters, strict=False))
        return max(1.0, abs(float(weights @ self.centre)) / 2) if signed else float(np.log(2))

    def determined(self, weights: Vector, ends: Vector) -> bool:
        return bool(np.all(np.abs(ends - weights @ self.centre) <= self.allowance(weights)))

    def undetermined(self) -> list[int]:
        rows = enumerate(np.eye(self.centre.size))
        return [i for i, row in rows if not self.determined(row, self.of_coordinates[i][0])]

    def _opened_by_rivals(self, exact: Quantity, ends: Vector) -> Vector:
        """An end means nothing if a fit well beyond it, in another valley, is just as good."""
        values = exact(self.centre + np.array([0 * self.centre, *self.rivals]))
        margin = 0.5 * np.min(np.abs(ends - values[0])) if np.isfinite(ends).any() else 0
        beyond = np.any(values < ends[0] - margin), np.any(values > ends[1] + margin)
        return np.where(beyond, [-np.inf, np.inf], ends)

    @cached_property
    def _held(self) -> Vector:
        """The coordinates at a bound, but for the one whose valley was walked."""
        held = self.at_bound.copy()
        held[[walker.index for walker in self.valley]] = False
        return held

    def _leans_on_bound(self, weights: Vector, covariance: Vector, error: float) -> bool:
        errors = np.sqrt(np.abs(np.diag(covariance)))
        return bool(np.any(self._held & (np.abs(covariance @ weights) > 0.9 * error * errors)))

    def _opened_by_bounds(self, weights: Vector, covariance: Vector, ends: Vector) -> Vector:
        """A quantity that would go on changing beyond its factor's bound has no end that way."""
        held = np.flatnonzero(self._held & (weights != 0))
        outward = np.where(self.centre >= self.solution.problem.limits[1] - 1e-12, 1, -1)[held]
        slopes = outward * (covariance @ weights)[held] / np.diag(covariance)[held].clip(1e-300)
        beyond = np.any(slopes < -_LEVEL), np.any(slopes > _LEVEL)
        return np.where(beyond, [-np.inf, np.inf], ends)

    def _along(self, walker: Walker, weights: Vector, exact: Quantity, error: float) -> Vector:
        """The values that one side of the valley allows."""
        stops, i = np.array(walker.stops), walker.index
        passed, quantile = exact(stops), self.covariance.quantile(weights)
        places = np.linspace(0, len(stops) - 1, 50 * len(stops))
        values, rises = (
            np.interp(places, np.arange(len(stops)), x) for x in (passed, walker.rises)
        )
        shares = rises / self.covariance.quantiles[i]
        room = error * quantile * np.sqrt(1 - shares[shares <= 1] ** 2)
        values = np.r_[values[shares <= 1] - room, values[shares <= 1] + room]
        slope = walker.side * weights @ self.covariance.matrix[i] / self.covariance.matrix[i, i]
        if len(stops) > 1:
            slope = (passed[-1] - passed[-2]) / abs(stops[-1, i] - stops[-2, i])
        level = _LEVEL if np.count_nonzero(weights) > 1 else min(_LEVEL, quantile * error / 2)
        is_open = walker.end is None or walker.pinned
        if (is_open and abs(slope) > level) or (walker.failed and slope):
            return np.r_[values, slope * np.inf]
        return values


def intervals_of(solution: Solution, covariance: Covariance, profile: bool) -> Work[Intervals]:
    problem, allowed = solution.problem, np.min(covariance.quantiles**2 * covariance.unit_loss)
    rivals = tuple(offset for offset, rise in solution.rivals if rise < allowed)
    means = (yield from condensed(solution)) if solution.converged else solution
    plain = Intervals(solution, means, covariance, rivals)
    if not solution.converged or not covariance.known or not allowed > 0:
        return plain
    names, gains = problem.space.names, problem.likelihood.gains
    loose = {names[i]: i for i in plain.undetermined() if i < len(names)}
    worst = max(
        loose.values(), key=lambda i: (plain.at_bound[i], covariance.errors[i]), default=None
    )
    worst = next((loose[name] for name in problem.model.guide.ridges if name in loose), worst)
    if profile:
        # Gains for each sweep are many and of little interest: they keep the other intervals.
        shared = gains.free if gains.free <= len(problem.likelihood.files) else 0
        walkers = yield from walk(solution, means, covariance, range(len(names) + shared))
    else:
        # Latencies fix two numbers well. With more, a narrow curvature may belie a flat loss.
        many = names if len(names) > 2 and not problem.likelihood.has_gain else ()
        doubtful = {*problem.model.guide.needs_profile(loose), *many} & {*names} - {*loose}
        chosen = [worst] * (worst is not None) + [names.index(name) for name in sorted(doubtful)]
        walkers = yield from walk(solution, means, covariance, chosen, _STRIDE)  # type: ignore[arg-type]
    valley = tuple(walker for walker in walkers if walker.index == worst)
    return replace(plain, valley=valley, profiles=tuple(walkers[0 if profile else len(valley) :]))
