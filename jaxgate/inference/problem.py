"""A model, its free parameters and the data, as seen from the host."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from jaxgate.inference.dataset import Dataset, Vector
from jaxgate.inference.loop import Best, run_lbfgs, standstill
from jaxgate.inference.models.interface import Model
from jaxgate.inference.objective import Member, Objective, objective_of, padded, round_up
from jaxgate.inference.space import Space


class Point(NamedTuple):
    """The fit at one set of coordinates, with the best gains for them."""

    x: Vector
    loss: float
    gains: Vector
    linear: Vector  # the prediction at a gain of 1, and its derivatives
    gradient: Vector  # of half the loss
    curvature: Vector  # its Gauss-Newton matrix, with the free gains following


@dataclass(frozen=True)
class Problem:
    model: Model
    space: Space
    fixed: dict[str, float | None]
    data: Dataset
    group: Vector  # the gain of each sweep
    gain_bounds: tuple[float, float]  # equal for a fixed gain
    latencies: bool
    batch: int  # fits that run side by side

    @cached_property
    def objective(self) -> Objective:
        return self._objective(self.data)

    @property
    def member(self) -> Member:
        gain_bounds = np.repeat(np.array(self.gain_bounds)[:, None], self.group.max() + 1, axis=1)
        return Member(self.space.bounds, gain_bounds, self.data.weight)

    @property
    def free_gains(self) -> int:
        return int(self.group.max() + 1) if self.gain_bounds[0] < self.gain_bounds[1] else 0

    @property
    def degrees_of_freedom(self) -> int:
        return self.data.sweep.size - len(self.space.names) - self.free_gains

    def stacked(self, members: list[Member]) -> Member:
        """One batch of members, padded for the device."""
        bounds, gain_bounds, weight = (np.array(part) for part in zip(*members, strict=True))
        gain_bounds = padded(gain_bounds, round_up(gain_bounds.shape[-1], 16))
        return jax.device_put(
            Member(bounds, gain_bounds, padded(weight, self.objective.group.size))
        )

    def point(self, x: Vector, linear: Vector, member: Member) -> Point:
        linear, weight = linear[:, : self.data.sweep.size], member.weight
        shape, slopes = linear[0], linear[1:]
        if self.latencies:
            information = (weight * slopes) @ slopes.T
            return Point(x, -2 * weight @ shape, np.ones(1), linear, -slopes @ weight, information)
        group = self.group[self.data.sweep]
        power = np.bincount(group, weight * shape**2)
        power[~(power > 1e-200)] = np.inf
        best = np.bincount(group, weight * shape * self.data.value) / power
        gains = np.clip(best, *member.gain_bounds)
        residual, slopes = gains[group] * shape - self.data.value, gains[group] * slopes
        for row in slopes:  # what a free gain cannot take up
            row -= ((gains == best) * np.bincount(group, weight * shape * row) / power)[
                group
            ] * shape
        pull = weight * slopes
        return Point(x, weight @ residual**2, gains, linear, pull @ residual, pull @ slopes.T)

    def fitted(self, point: Point) -> Vector:
        return point.gains[self.group[self.data.sweep]] * point.linear[0]

    def resolution(self, point: Point) -> float:
        """The change of the loss that a thousandth of a standard error makes, or rounding does."""
        if self.latencies:
            return 1e-6
        size = self.data.sweep.size  # the weighted data have a mean square of about 1
        rounding = 1e-12 * np.sqrt(point.loss * size) + 1e-20 * size
        return 1e-6 * point.loss / max(self.degrees_of_freedom, 1) + rounding

    def evaluate(self, xs: list[Vector], objective: Objective) -> Best:
        """The loss and the prediction for up to a batch of coordinates, by the compiled loop."""
        x, members = padded(np.array(xs).T, self.batch, "edge").T, [self.member] * self.batch
        best, _ = run_lbfgs(objective, standstill(x), self.stacked(members), np.int64(1))
        return jax.device_get(best)

    def linearize_at(self, x: Vector, data: Dataset) -> Vector:
        """The prediction and its derivatives at other points, without a new compilation."""
        size, parts = self.objective.group.size, []
        for first in range(0, data.sweep.size, size):
            part = data.at(data.sweep[first : first + size], data.time_ms[first : first + size])
            parts.append(self.evaluate([x], self._objective(part, size)).linear[0])
        return np.concatenate(parts, axis=1)[:, : data.sweep.size]

    def _objective(self, data: Dataset, size: int | None = None) -> Objective:
        return objective_of(
            self.model, self.space, self.fixed, data, self.group, self.latencies, size
        )
