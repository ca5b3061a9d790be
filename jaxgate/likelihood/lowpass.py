"""An amplifier's Bessel low-pass filter, as a weighted sum of the model at earlier times.

The current jumps with the voltage, so the integral over the impulse response is split at the
latest jumps, and each part gets a Gauss rule of its own. Long after a jump four times suffice.
"""

from collections.abc import Sequence
from functools import cache, partial
from math import factorial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Polynomial

from jaxgate.errors import InputError
from jaxgate.kinetics.clamp import Course, NEVER_ms, latest
from jaxgate.numerics.padding import roomy
from jaxgate.numerics.spectral import gauss
from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol

_NODES = 20
_TABLE = 2048
_DEEPEST = 8  # jumps within the filter's memory
_SHARP_mV = 20.0  # a ramp counts as a jump if it moves the voltage by this in an 8th of that
_CALM = 4  # memories after a jump, from which on the current is a cubic within one
_FEW = np.array([0.1, 0.25, 0.4, 0.55])  # the shares of the memory at which it is then taken
_GENTLE_mV = 1.0  # within the memory; a sweep with a steeper ramp is never calm


class Filter(NamedTuple):
    """The filters of all sweeps. A sweep without one has no memory."""

    memory_ms: Any
    jumps_ms: Any  # a row for each sweep, from a jump that lies in the far past
    responses: Any  # tables over the memory
    table: Any  # of each sweep
    splits: Any  # where the memory is split when there are no jumps in it, as shares
    few_weights: Any  # at `_FEW`, for each of the responses
    calm_ms: Any  # of each sweep, the time after a jump from which on those serve

    def quick(self, course: Course, sweep: Array, time_ms: Array) -> Array:
        """For a short run of points. It takes longer to compile than `apply` alone."""
        since = time_ms - self.jumps_ms.ravel()[latest(self.jumps_ms, sweep, time_ms)]
        rules = (partial(rule, course, sweep) for rule in (self._calm, self.apply))
        return lax.cond(jnp.all(since > jnp.asarray(self.calm_ms)[sweep]), *rules, time_ms)

    def _calm(self, course: Course, sweep: Array, time_ms: Array) -> Array:
        earlier = course(sweep, time_ms - self.memory_ms[sweep] * _FEW[:, None])
        return jnp.sum(self.few_weights[self.table[sweep]].T * earlier, axis=0)

    def apply(self, course: Course, sweep: Array, time_ms: Array) -> Array:
        memory, depth = self.memory_ms[sweep], np.arange(self.splits.size)[:, None]
        first = sweep * self.jumps_ms.shape[1]
        jumps = self.jumps_ms.ravel()[
            jnp.maximum(latest(self.jumps_ms, sweep, time_ms) - depth, first)
        ]
        shares = (time_ms - jumps) / jnp.where(memory > 0, memory, 1.0)
        edges = jnp.where(shares < 1, shares, self.splits[:, None])
        edges = jnp.sort(edges, axis=0) if depth.size > 1 else edges
        edges = jnp.pad(edges, ((1, 1), (0, 0)), constant_values=((0, 1), (0, 0)))
        nodes, weights = (x[:, None, None] for x in gauss(_NODES))
        widths = jnp.diff(edges, axis=0)
        lags = edges[:-1] + nodes * widths
        cell = jnp.minimum(jnp.floor(lags * _TABLE), _TABLE - 1)
        index = self.table[sweep] * (_TABLE + 1) + cell.astype(int)
        low, high = (self.responses.ravel()[index + i] for i in (0, 1))
        weights = weights * widths * (low + (lags * _TABLE - cell) * (high - low))
        total = jnp.sum(weights * course(sweep, time_ms - memory * lags), axis=(0, 1))
        return total / jnp.sum(weights, axis=(0, 1))


def filter_of(
    protocols: Sequence[Protocol], corners_kHz: Sequence[float | None], poles: Sequence[int]
) -> Filter | None:
    """Each argument has an entry for each sweep."""
    if all(corner is None for corner in corners_kHz):
        return None
    orders, table = np.unique(poles, return_inverse=True)
    pairs = zip(corners_kHz, poles, strict=True)
    memory = np.array([0.0 if f is None else _response(n)[0] / (2 * np.pi * f) for f, n in pairs])
    rows = [_breaks(*pair) for pair in zip(protocols, memory, strict=True)]
    jumps = np.full((len(rows), roomy(1 + max(map(len, rows)), 4)), NEVER_ms)
    depth = 1
    for row, times, span in zip(jumps, rows, memory, strict=True):
        row[: times.size + 1] = -NEVER_ms, *times
        depth = np.max(np.searchsorted(times, times + span) - np.arange(times.size), initial=depth)
    if depth > _DEEPEST:
        raise InputError(
            f"the voltage jumps {depth} times within the filter's memory, and the model's filter "
            f"follows {_DEEPEST}: check --filter, or smooth the waveform."
        )
    responses = np.array([_response(n)[1] for n in orders.tolist()])
    splits = 0.7 * np.arange(1, depth + 1) / (depth + 1)
    powers = np.vander(np.linspace(0, 1, _TABLE + 1), _FEW.size, increasing=True)
    moments = responses @ powers / responses.sum(axis=1, keepdims=True)
    few = moments @ np.linalg.inv(np.vander(_FEW, increasing=True))
    outlines = (each.outline() for each in protocols)
    steepest = [np.max(np.abs(b - a) / np.diff(t, append=np.inf)) for t, a, b in outlines]
    calm = np.where(memory * steepest <= _GENTLE_mV, _CALM * memory, np.inf)
    return Filter(memory, jumps, responses, table, splits, few, calm)


def _breaks(protocol: Protocol, memory_ms: float) -> Vector:
    """The jumps, and both ends of each ramp that is nearly as sharp."""
    start, begin, end = protocol.outline()
    reach = np.minimum(1, memory_ms / 8 / np.diff(start, append=np.inf))
    steep = np.r_[False, np.abs(end - begin) * reach > _SHARP_mV]
    return np.union1d(protocol.jumps(), start[steep[1:] != steep[:-1]])


@cache
def _response(n: int) -> tuple[float, Vector]:
    """The memory for a corner of 1 rad/ms, and the impulse response over it."""
    terms = [
        factorial(2 * n - k) / 2 ** (n - k) / factorial(k) / factorial(n - k) for k in range(n + 1)
    ]
    bessel, frequency = Polynomial(terms), np.linspace(0, 10, 10_001)
    corner = np.interp(np.sqrt(2), np.abs(bessel(1j * frequency) / bessel(0)), frequency)
    roots = bessel.roots().astype(complex)
    length = max(2.4, 11 / np.min(-roots.real))  # the response has fallen by e^-11; its delay is 1
    time = np.linspace(0, length, _TABLE + 1)
    response = (np.exp(np.outer(time, roots)) @ (1 / bessel.deriv()(roots))).real
    return float(corner * length), response / response.max()
