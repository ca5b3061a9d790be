"""Time steps through ramps and waveforms, as many as the accuracy needs, whatever the samples.

Runs of straight pieces that one polynomial follows closely are merged into a stretch, and each
stretch is cut into steps. This depends on the protocol alone, so it is done once, in NumPy, and a
result is smooth in a model's parameters.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import polynomial

from jaxgate.numerics.padding import roomy

NEVER_ms = 1e30  # the start of a piece or a step that is only padding
BLOCK = 256  # the padded number of steps is a multiple of this
_TOLERANCE_mV = 1e-3  # between a stretch's polynomial and each of its samples
_FIRST_ms = 1e-5  # the first graded step after a jump
_KINK_mV = 0.03  # after a kink, the first lasts until the new slope has made this difference


class Rule(NamedTuple):
    """What a method of integration needs of its steps."""

    nodes: tuple[float, ...]  # the shares of a step at which it takes the voltage
    degree: int  # of the voltage within a step
    span_mV: float  # the most that a step's steepest slope times its duration may be
    growth: float | None = None  # grades the steps: a step over the time since a jump or a kink


class Lines(NamedTuple):
    """The straight pieces of all sweeps, one sweep after the other."""

    sweep: Any
    start_ms: Any
    duration_ms: Any
    from_mV: Any
    to_mV: Any


class Grid(NamedTuple):
    """The steps of all sweeps, one sweep after the other, and then padding of no duration."""

    sweep: Any
    start_ms: Any
    duration_ms: Any
    voltage_mV: Any  # a column for each of the rule's nodes
    first: Any  # step of each sweep
    last: Any

    @property
    def begins_sweep(self) -> Array:
        return jnp.asarray(self.first)[self.sweep] == jnp.arange(self.sweep.size)

    def locate(self, sweep: Array, time_ms: Array) -> tuple[Array, Array]:
        """Each sample's step, and the share of it that has passed: 0 before time zero."""
        start, duration, first, last = map(jnp.asarray, (*self[1:3], self.first, self.last))
        step = bisect(start, first[sweep], last[sweep], time_ms + 1e-10, start.size)
        elapsed = time_ms - start[step]
        return step, jnp.where(elapsed < 0, 0.0, elapsed) / duration[step]


class _Stretches(NamedTuple):
    sweep: Any
    start_ms: Any
    duration_ms: Any
    series: Any  # the voltage in powers of the share that has passed, with a row for each power
    jumps: Any  # whether it begins with a jump or a sweep

    def slope(self, share: float) -> Any:
        return polynomial.polyval(share, polynomial.polyder(self.series)) / self.duration_ms


def bisect(times: Array, first: Any, last: Any, time: Array, most: int) -> Array:
    """The last index from `first` to `last` whose time is not after `time`, or else `first`.

    Those `times` rise, and are at `most` so many.
    """
    index = jnp.broadcast_to(first, jnp.shape(time))
    for power in reversed(range((most - 1).bit_length())):
        ahead = jnp.minimum(index + 2**power, last)
        index = jnp.where(times.at[ahead].get(mode="clip") <= time, ahead, index)
    return index


def grid_of(lines: Lines, rows: int, rule: Rule, fineness: float = 1.0) -> Grid:
    """With `first` and `last` padded to so many `rows`. Errors fall as `fineness` ** -5."""
    # A coarse grid passes over a waveform's noise. A finer one keeps the usual stretches, whose
    # error is known to be small, and need only show that of the steps.
    coarse = fineness < 1
    slack = fineness ** (-5 if coarse else -2)
    stretches = _merged(lines, rule.degree, _TOLERANCE_mV * max(slack, 1), spare=not coarse)
    steepest = np.abs([stretches.slope(x) for x in np.linspace(0, 1, rule.degree + 1)]).max(0)
    span_mV = rule.span_mV * fineness ** (-5 / (rule.degree + 1))
    longest = span_mV / np.maximum(steepest, 1e-20)
    if rule.growth is None:
        growth, age = 1.0, longest
    else:
        growth = rule.growth / fineness
        age = _ages(stretches, _FIRST_ms * slack / growth, _KINK_mV * slack / growth)
    owner, begin, end = _steps(stretches.duration_ms, longest, age, growth)
    shares = (begin + np.outer(rule.nodes, end - begin)) / stretches.duration_ms[owner]
    voltage = polynomial.polyval(shares, stretches.series[:, owner], tensor=False).T
    sweep = stretches.sweep[owner]
    sweeps = np.minimum(np.arange(rows), sweep[-1])
    padding = 0, roomy(sweep.size, BLOCK if sweep.size <= BLOCK else 4 * BLOCK) - sweep.size
    return Grid(
        np.pad(sweep, padding, "edge"),
        np.pad(stretches.start_ms[owner] + begin, padding, constant_values=NEVER_ms),
        np.pad(end - begin, padding),
        np.pad(voltage, (padding, (0, 0)), "edge"),
        np.searchsorted(sweep, sweeps),
        np.searchsorted(sweep, sweeps, "right") - 1,
    )


def runs(counts: Any) -> tuple[Any, Any]:
    """For runs of these lengths laid end to end: each entry's run, and its place within it."""
    run = np.repeat(np.arange(counts.size), counts)
    return run, np.arange(run.size) - (np.cumsum(counts) - counts)[run]


def _merged(lines: Lines, degree: int, tolerance_mV: float, spare: bool) -> _Stretches:
    """From whole runs between jumps, each is split in two until a polynomial follows it.

    For accuracy to `spare` it is split once more, so that little but the samples' corners is lost.
    """
    sweep, start, duration, begin, end = lines
    begins_sweep = np.diff(sweep, prepend=-1) > 0
    jumps = begins_sweep | (np.abs(begin - np.roll(end, 1)) > 1e-9)
    kinks = np.abs(np.diff((end - begin) / duration, prepend=0.0))
    clock, area = (np.r_[0.0, np.cumsum(x)] for x in (duration, duration * (begin + end) / 2))

    def fitted(low: Any, high: Any) -> Any:
        """The polynomials that have the voltage's mean over each of `degree` + 1 parts.

        What they miss thus averages out, and a slow gate hardly feels it.
        """
        edges = (1 - np.cos(np.linspace(0, np.pi, degree + 2)))[1:] / 2
        length = clock[high] - clock[low]
        times = clock[low] + edges[:, None] * length
        piece = np.clip(np.searchsorted(clock, times) - 1, low, high - 1)
        passed = times - clock[piece]
        mean = begin[piece] + (end[piece] - begin[piece]) * passed / duration[piece] / 2
        integrals = (area[piece] - area[low] + passed * mean) / length
        powers = np.arange(1, degree + 2)
        return np.linalg.inv(edges[:, None] ** powers / powers) @ integrals

    series = np.zeros((degree + 1, sweep.size))
    series[:2] = begin, end - begin
    leads = jumps | np.roll(begins_sweep, -1)  # the level that ends a sweep stays exactly level
    low = np.flatnonzero(leads)
    high = np.r_[low[1:], sweep.size]
    ripe = np.full(low.size, not spare)  # whether the run that it came from was close already
    while (several := high - low > 1).any():
        low, high, ripe = low[several], high[several], ripe[several]
        with np.errstate(all="ignore"):  # a run too short for the clock is split like a bad one
            found = fitted(low, high)
            close = _furthest(found, low, high, clock, lines) <= tolerance_mV
        done = close & ripe
        series[:, low[done]] = found[:, done]
        low, high, ripe = low[~done], high[~done], np.tile(close[~done] | (not spare), 2)
        split = _corners(kinks, low, high)
        leads[split] = True
        low, high = np.r_[low, split], np.r_[split, high]
    lead = np.flatnonzero(leads)
    lengths = np.add.reduceat(duration, lead)
    return _Stretches(sweep[lead], start[lead], lengths, series[:, lead], jumps[lead])


def _furthest(series: Any, low: Any, high: Any, clock: Any, lines: Lines) -> Any:
    """How far each run of pieces, from `low` to before `high`, strays from its polynomial."""
    counts = high - low
    piece, heads = _members(low, counts)
    share = clock[piece] - np.repeat(clock[low], counts)
    share /= np.repeat(clock[high] - clock[low], counts)
    fitted = np.zeros(piece.size)
    for term in series[::-1]:
        fitted = fitted * share + np.repeat(term, counts)
    within = np.maximum.reduceat(np.abs(fitted - lines.from_mV[piece]), heads)
    return np.maximum(within, np.abs(series.sum(0) - lines.to_mV[high - 1]))


def _corners(kinks: Any, low: Any, high: Any) -> Any:
    """Where to split each run: at a corner if it has one, and otherwise near its middle."""
    counts = high - low
    piece, heads = _members(low, counts)
    central = (piece - np.repeat(low, counts)) * (np.repeat(high, counts) - piece)
    appeal = (kinks[piece] + 1e-9) * central
    best = np.flatnonzero(appeal == np.repeat(np.maximum.reduceat(appeal, heads), counts))
    return piece[best[np.searchsorted(best, heads)]]


def _members(low: Any, counts: Any) -> tuple[Any, Any]:
    """The pieces of all runs, and where among them each run begins."""
    heads = np.cumsum(counts) - counts
    return np.arange(counts.sum()) + np.repeat(low - heads, counts), heads


def _ages(stretches: _Stretches, after_jump_ms: float, after_kink_mV: float) -> Any:
    """The time since the last disturbance. A gentle kink counts as one that is long past."""
    kinks = np.abs(stretches.slope(0.0) - np.roll(stretches.slope(1.0), 1))
    own = np.where(stretches.jumps, 0.0, after_kink_mV / (kinks + 1e-12))
    clock = np.r_[0.0, np.cumsum(stretches.duration_ms[:-1])]
    return clock - np.maximum.accumulate(clock - own) + after_jump_ms


def _steps(duration: Any, longest: Any, age: Any, growth: float) -> tuple[Any, Any, Any]:
    """Each step's stretch and its two ends in it. They grow with age, until they are `longest`."""
    growing = np.clip(longest / growth - age, 0, duration)
    early = np.log1p(growing / age) / growth
    wanted = early + (duration - growing) / longest
    counts = np.maximum(np.ceil(wanted - 1e-9), 1).astype(int)
    i, place = runs(counts)
    passed = place * (wanted / counts)[i]
    begin = age[i] * np.expm1(growth * np.minimum(passed, early[i]))
    begin += np.maximum(passed - early[i], 0) * longest[i]
    return i, begin, np.where(place + 1 < counts[i], np.roll(begin, -1), duration[i])
