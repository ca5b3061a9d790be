"""The protocols of many sweeps as arrays, padded so that new values compile nothing again."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.kinetics.grid import Grid, Lines, NEVER_ms, Rule, bisect, grid_of
from jaxgate.numerics.padding import roomy
from jaxgate.protocol import Protocol

# A solved model, read at any samples: from each one's sweep and time to its value.
Course = Callable[[Array, Array], Array]

_LONG = 4096  # pieces of a sweep, beyond which a spare sweep costs more than a compilation
_GATES = Rule(nodes=(0.0, 0.5, 1.0), degree=2, span_mV=0.5)


class Levels(NamedTuple):
    """The distinct pairs of a voltage and a temperature, so that a model solves each once."""

    voltage_mV: Any
    temperature_K: Any
    of_hold: Any  # the row of each sweep's hold
    of_piece: Any  # of each level piece; for a ramp, that of its sweep's hold


class Clamp(NamedTuple):
    """A row for each sweep, and a column for each straight piece of its protocol.

    A sweep's last piece is level, and its duration reaches to the last time that will be read.
    The pieces after it have no duration, and never start.
    """

    hold_mV: Any
    temperature_K: Any
    start_ms: Any
    duration_ms: Any
    from_mV: Any
    to_mV: Any  # None if no sweep has a ramp
    levels: Levels
    grid: Any = None  # among ramps, the `Grid` of the gates
    graded: Any = None  # and that of a Markov scheme, which has to ask for it

    def gridded(self, sweeps: int, rule: Rule, fineness: float) -> Grid:
        """Time steps through the first so many rows, the others being padding. It is not traced."""
        real = np.nonzero(self.start_ms[:sweeps] < NEVER_ms)
        pieces = (x[real] for x in (self.start_ms, self.duration_ms, self.from_mV, self.to_mV))
        return grid_of(Lines(real[0], *pieces), self.hold_mV.size, rule, fineness)

    def locate(self, sweep: Array, time_ms: Array) -> tuple[Array, Array]:
        """Each sample's piece, as a flat index, and the time since it began: 0 before time zero."""
        piece = latest(self.start_ms, sweep, time_ms + 1e-10)
        elapsed = time_ms - jnp.ravel(self.start_ms)[piece]
        return piece, jnp.where(elapsed < 0, 0.0, elapsed)

    def within(self, piece: Array, elapsed_ms: Array) -> Array:
        """The voltage at a time within a piece."""
        begin = jnp.ravel(self.from_mV)[piece]
        if self.to_mV is None:
            return begin
        end, length = (jnp.ravel(x)[piece] for x in (self.to_mV, self.duration_ms))
        return begin + elapsed_ms * (end - begin) / jnp.where(length > 0, length, 1.0)

    def voltage(self, sweep: Array, time_ms: Array) -> Array:
        after = self.within(*self.locate(sweep, time_ms))
        return jnp.where(time_ms < 0, jnp.asarray(self.hold_mV)[sweep], after)


def latest(times: Any, row: Array, time: Array) -> Array:
    """The flat index of the last of a row's rising `times` not after `time`, or of its first."""
    width = times.shape[1]
    return bisect(jnp.ravel(times), row * width, row * width + width - 1, time, width)


def clamp_of(
    protocols: Sequence[Protocol],
    temperatures_K: Any,
    ends_ms: Any,
    fineness: float = 1.0,
) -> Clamp:
    """Each protocol up to its end. `fineness` is that of the time steps through ramps."""
    ends = np.broadcast_to(ends_ms, len(protocols))
    outlines = [p.outline(end) for p, end in zip(protocols, ends, strict=True)]
    longest = max(each.start_ms.size for each in outlines)
    count = roomy(len(protocols), 4 if longest <= _LONG else 1)
    rows = np.minimum(np.arange(count), len(protocols) - 1)
    shape = len(protocols), 1 if longest == 1 else roomy(longest, 4)
    start, duration, begin, end = np.full(shape, NEVER_ms), *np.zeros((3, *shape))
    for i, (times, first, last) in enumerate(outlines):
        begin[i] = end[i] = last[-1]
        start[i, : times.size], begin[i, : times.size], end[i, : times.size] = times, first, last
        duration[i, : times.size] = np.diff(times, append=max(ends[i], times[-1] + 1e-6))
    hold = np.array([protocol.hold_mV for protocol in protocols], dtype=float)[rows]
    temperature = np.broadcast_to(np.asarray(temperatures_K, float), len(protocols))[rows]
    start, duration, begin, end = start[rows], duration[rows], begin[rows], end[rows]
    level = np.c_[hold, np.where(begin == end, begin, hold[:, None])]
    voltages, temperatures, row = distinct(level, temperature[:, None])
    levels = Levels(voltages, temperatures, row[:, 0], row[:, 1:])
    if np.all(begin == end):
        return Clamp(hold, temperature, start, duration, begin, None, levels)
    clamp = Clamp(hold, temperature, start, duration, begin, end, levels)
    return clamp._replace(grid=clamp.gridded(len(protocols), _GATES, fineness))


def distinct(voltage_mV: Any, temperature_K: Any) -> tuple[Any, Any, Any]:
    """The distinct pairs, padded, and the row of each pair that was given."""
    given = np.ravel(voltage_mV.round(9) + 1j * temperature_K)
    pairs = np.unique(given[np.r_[True, given[1:] != given[:-1]]])  # a waveform has long runs
    row = np.searchsorted(pairs, given)
    pairs = pairs[np.minimum(np.arange(roomy(pairs.size, 4)), pairs.size - 1)]
    return pairs.real.copy(), pairs.imag.copy(), row.reshape(voltage_mV.shape)
