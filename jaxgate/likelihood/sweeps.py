"""Recorded sweeps on the device: the onset, the filter, the baseline, rundown and the gains."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgate.likelihood.base import ONSET, Constraints, Point
from jaxgate.likelihood.lowpass import Filter
from jaxgate.likelihood.weights import whitened
from jaxgate.models.conditions import Conditions
from jaxgate.models.model import SweepModel, Values
from jaxgate.parameters import Vector

_CHUNK = 2**15  # points that are computed at once without a filter, which bounds the memory
_RUN = 128  # points of a long recording that share a rule for the filter


def sweep_sums(sweep: Array, count: int, rows: Array) -> Array:
    return jax.ops.segment_sum(rows.T, sweep, count).T


def _added_up(sums: Callable[..., Array], points: tuple[Array, ...]) -> Array:
    """Sums over the last axis. Many points are taken in chunks, which stay in the cache."""
    size = points[0].shape[-1]
    if size <= _CHUNK:
        return sums(*points)
    chunk = min(_CHUNK // 4, size & -size)

    def of_chunk(first: Array) -> Array:
        return sums(*(lax.dynamic_slice_in_dim(x, first, chunk, -1) for x in points))

    return lax.map(of_chunk, jnp.arange(0, size, chunk)).sum(axis=0)


class SweepSamples(NamedTuple):
    conditions: Conditions
    filter: Filter | None
    zeroed: Any  # 1 for each sweep whose holding current went with its baseline; None if none did
    orders: dict[str, Any]  # of each sweep in its recording, by the name of its rundown
    freedom: Any
    count: Any
    sweep: Any
    time_ms: Any
    value: Any
    group: Any  # the gain of each point
    size_effect: Any = None

    def predict(self, model: SweepModel, values: Values) -> Array:
        """The model at a gain of 1 at each point."""
        course = model.course(values, self.conditions)

        points, size = (self.sweep, self.time_ms - values[ONSET]), self.sweep.size
        reader, chunk = course, _CHUNK
        if self.filter is not None:
            many = size > _CHUNK // 2
            reader = partial(self.filter.quick if many else self.filter.apply, course)
            chunk = _RUN if many else _CHUNK // 32

        chunk = min(chunk, size & -size)
        if size <= (_CHUNK if self.filter is None else chunk):
            prediction = reader(*points)
        else:
            chunks = [x.reshape(-1, chunk) for x in points]
            prediction = lax.map(lambda each: reader(*each), chunks).ravel()
        if self.zeroed is not None:
            held = course(jnp.arange(self.zeroed.size), jnp.full(self.zeroed.size, -1.0))
            prediction -= (self.zeroed * held)[self.sweep]
        for name, order in self.orders.items():
            prediction *= jnp.exp(-values[name] * order)[self.sweep]
        return prediction

    def score(self, x: Array, linear: Array, constraints: Constraints) -> Point:
        """Least squares, with each gain at its best."""
        weight, count = constraints.weight, constraints.gain_bounds.shape[1]
        by_sweep = partial(sweep_sums, self.sweep, len(self.conditions.reversal_mV))
        value, linear = (
            whitened(rows, self.size_effect, weight, self.sweep, by_sweep)
            for rows in (self.value[None], linear)
        )
        points = value, linear, weight, self.group

        def along_shape(value: Array, linear: Array, weight: Array, group: Array) -> Array:
            rows, pull = jnp.concatenate([value, linear]), weight * linear[0]
            if count == 1:
                return (rows @ pull)[:, None]
            return jax.ops.segment_sum((rows * pull).T, group, count, True).T

        sums = _added_up(along_shape, points)
        shares = sums / jnp.where(sums[1] > 1e-200, sums[1], jnp.inf)
        gains = jnp.clip(shares[0], *constraints.gain_bounds)
        taken_up = jnp.where(gains == shares[0], shares[2:], 0.0)  # by a gain that no bound holds

        def products_of(value: Array, linear: Array, weight: Array, group: Array) -> Array:
            own = slice(None) if count == 1 else group
            slopes = gains[own] * (linear[1:] - taken_up[:, own] * linear[0])
            rows = jnp.concatenate([gains[own] * linear[0] - value, slopes])
            return (weight * rows) @ rows.T

        products = _added_up(products_of, points)
        return Point(x, products[0, 0], gains, products[0, 1:], products[1:, 1:])

    def resolution(self, loss: Any) -> Any:
        # The weighted data have a mean square of about 1.
        rounding = 1e-12 * (loss * self.count) ** 0.5 + 1e-20 * self.count
        return 1e-6 * loss / self.freedom + rounding

    def at(self, sweep: Vector, time_ms: Vector) -> Self:
        return self._replace(sweep=sweep, time_ms=time_ms)
