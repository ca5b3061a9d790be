"""The current after one jump of the voltage: smoothed, with its errors, its peak and its times."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from jaxgate.epochs import Epoch
from jaxgate.parameters import Vector

_BIN = 0.1  # of the time since the jump, so that a fast rise and a slow decay both show
_BLOCKS = 48  # of samples, whose means give the noise
_SMOOTH, _WIGGLES = 6, 14  # polynomials through those means: the lowest are signal, the next noise
_CLEAR = 5.0  # standard errors
_SPIKE_ms = 0.5  # within which a capacitive spike falls by half, and no outward current does
_UNFINISHED = 0.25  # the share still to come beyond which a half time has no upper limit


class Reading(NamedTuple):
    """A number from one sweep. It may lie `beyond` higher, had the step gone on."""

    value: float
    error: float
    beyond: float = 0.0


class Noise(NamedTuple):
    sample: float  # the standard deviation of one sample
    white: float  # that of the white noise which would move long means as much
    freedom: float

    def of_mean(self, count: Vector | float) -> Vector:
        return np.minimum(self.sample, self.white / np.sqrt(count))


def sample_noise(values: Vector) -> float:
    """From second differences, so far apart that a filter hardly joins them."""
    lag = max(min(values.size // _BLOCKS // 2, 25), 1)
    sizes = np.abs(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])
    limit = 6 * np.median(sizes) or np.inf  # in coarsely rounded data most are zero
    return float(np.sqrt(np.mean(sizes[sizes <= limit] ** 2) / 6))


def noise_of(time_ms: Vector, values: Vector) -> Noise:
    """From what a smooth curve leaves of the later samples.

    Filtered noise, and that of the channels, averages out more slowly than white noise. Its size
    for long means is that of the slowest wiggles that the smooth curve cannot follow.
    """
    width = max(values.size // _BLOCKS, 1)
    skipped = values.size % width + width * (values.size // width // 4)  # the fastest part
    time, blocks = (each[skipped:].reshape(-1, width) for each in (time_ms, values))
    logs = np.log(time.mean(axis=1) + time_ms[-1] / 2 + 1e-9)
    count = min(logs.size, _SMOOTH + _WIGGLES)
    polynomials = chebvander(2 * (logs - logs[0]) / (np.ptp(logs) or 1) - 1, count - 1)
    basis, smooth = np.linalg.qr(polynomials)[0], min(_SMOOTH, count - max(count // 3, 1))
    sizes = basis.T @ blocks.mean(axis=1)
    white = float(np.sqrt(width * np.mean(sizes[smooth:] ** 2)))
    if width < 3:
        return Noise(white, white, count - smooth)
    left = blocks.mean(axis=1) - basis[:, :smooth] @ sizes[:smooth]
    sample = np.sqrt(sample_noise(values[skipped:]) ** 2 + np.mean(left**2))
    return Noise(float(sample), white, count - smooth)


@dataclass(frozen=True, eq=False)
class Course:
    """Means over bins that widen with the time since the jump."""

    time_ms: Vector
    values: Vector
    counts: Vector
    noise: Noise
    offset: float = 0.0  # the error that all bins share, from the baseline and the leak

    @classmethod
    def of(cls, epoch: Epoch, time_ms: Vector, values: Vector) -> Self:
        """From the times and values of a whole sweep."""
        time_ms, values = time_ms[epoch.rows] - epoch.start_ms, values[epoch.rows]
        place = np.floor(np.log((time_ms[-1] + 1e-9) / (time_ms.clip(0) + 1e-9)) / _BIN)
        first = np.flatnonzero(np.diff(place, prepend=np.inf))
        counts = np.diff(first, append=values.size)
        cleaned = _without_spikes(values, first, counts, sample_noise(values))
        noise = noise_of(time_ms, cleaned)
        time_ms, means = (np.add.reduceat(each, first) / counts for each in (time_ms, cleaned))
        return cls(time_ms, means, counts, noise)

    @cached_property
    def errors(self) -> Vector:
        return self.noise.of_mean(self.counts)

    def mean(self, bins: Vector | slice) -> Reading:
        counts = self.counts[bins]
        value = counts @ self.values[bins] / counts.sum()
        return Reading(float(value), float(self.noise.of_mean(counts.sum())))

    def between(self, start_ms: float, end_ms: float) -> Reading:
        ends = np.abs(self.time_ms[:, None] - [start_ms, end_ms]).argmin(axis=0)
        return self.mean(slice(ends[0], ends[1] + 1))

    @cached_property
    def final(self) -> Reading:
        return self.mean(slice(-1, None))

    def direction(self, level: float = 0.0) -> float:
        """The side of `level` on which the current lies. A brief spike has little say."""
        return float(np.copysign(1, np.sqrt(self.counts) @ (self.values - level)))

    def upright(self, sign: float = 0.0, level: float = 0.0) -> Self:
        """Counted from `level`, with `sign`, or else the current's own direction, as positive."""
        return replace(self, values=(sign or self.direction(level)) * (self.values - level))

    def after_spike(self) -> Self:
        """From the end of a capacitive spike, which is a very quick fall ahead of any rise."""
        crest = int(np.argmax(self.values[:4]))  # a filter rounds the spike
        time, values = self.time_ms[crest:], self.values[crest:]
        margin = _CLEAR / 2 * self.errors[crest:]
        soon = values[time <= time[0] + _SPIKE_ms].min()
        if time[0] > 4 * _SPIKE_ms or values[0] <= 2 * max(soon, margin[0]):
            return self
        risen = values - margin > np.minimum.accumulate(values + margin)
        early = (time <= time[0] + 10 * _SPIKE_ms) & (np.cumsum(risen) == 0)
        kept = slice(crest + int(np.argmin(values[early])), None)
        return replace(
            self, time_ms=self.time_ms[kept], values=self.values[kept], counts=self.counts[kept]
        )

    @cached_property
    def top(self) -> int:
        """The bin that is surely highest, which a noisy one seldom is."""
        return int(np.argmax(self.values - 3 * self.errors))

    @cached_property
    def _summit(self) -> Vector:
        """The bins that the noise does not tell from the top."""
        drop = self.values[self.top] - self.values
        return np.flatnonzero(drop <= 2 * np.hypot(self.errors, self.errors[self.top]))

    @property
    def clear(self) -> bool:
        return bool(self.values[self.top] > _CLEAR * np.hypot(self.errors[self.top], self.offset))

    @cached_property
    def peak(self) -> Reading:
        """Where there is only noise, whose largest value would be biased, the late level."""
        if not self.clear:
            return self.between(self.time_ms[-1] / 2, self.time_ms[-1])
        return Reading(self.mean(self._summit).value, float(self.errors[self.top]))

    @cached_property
    def late_change(self) -> float:
        """Over the last third of the step, as far as it exceeds the noise."""
        before = self.between(0.65 * self.time_ms[-1], 0.7 * self.time_ms[-1])
        change = self.final.value - before.value
        excess = abs(change) - 2 * np.hypot(before.error, self.final.error)
        return float(np.sign(change) * max(excess, 0.0))

    @property
    def to_come(self) -> float:
        """The share of the peak by which a current that ends at its peak would still rise."""
        ends_high = self.clear and self.time_ms[self.top] > 0.7 * self.time_ms[-1]
        return _to_come(self.late_change / self.peak.value) if ends_high else 0.0

    @property
    def lost(self) -> Reading:
        """The share of the peak that is gone at the end."""
        peak, left = self.peak, self.final.value / self.peak.value
        error = np.linalg.norm([self.final.error, left * peak.error, (1 - left) * self.offset])
        return Reading(1 - left, float(error / peak.value))

    @property
    def start(self) -> float:
        """The share of the peak that is there before the rise, as far as that is seen."""
        return float(self.values[: self.top + 1].min() / self.peak.value)

    @property
    def rough_half_ms(self) -> float:
        """The time spent below half the peak before it. It can start a fit, whatever the noise."""
        time, values = self.time_ms[: self.top + 1], self.values[: self.top + 1]
        return _time_below(time, values, self.peak.value / 2)

    @cached_property
    def half_rise(self) -> Reading | None:
        """The time from the jump to half the peak, if the current is seen to pass that."""
        if not (self.clear and self.top) or self.start >= 0.5:
            return None
        peak, error, _ = self.peak
        bins = slice(int(np.argmax(self.values < peak / 2)), self.top + 1)
        errors = np.hypot(self.errors[bins], np.hypot(error, self.offset) / 2)
        return _half_way(self.time_ms[bins], self.values[bins] / peak, errors / peak, self.to_come)

    @cached_property
    def half_decay(self) -> Reading | None:
        """The time from the peak until half of the fall to the final level is over."""
        first = 0 if self._summit[0] == 0 else self.top
        size = self.values[first] - self.final.value
        shared = np.hypot(self.errors[first], self.final.error)
        if size <= _CLEAR * shared or size < 0.05 * abs(self.values[first]):
            return None
        time, fallen = self.time_ms[first:], self.values[first] - self.values[first:]
        errors = np.hypot(self.errors[first:], shared / 2)
        found = _half_way(time, fallen / size, errors / size, _to_come(-self.late_change / size))
        if found.value < time[1]:  # too quick for the samples, as a spike is
            return None
        flat_top = max(np.ptp(self.time_ms[self._summit]), _BIN * time[0]) if first else 0.0
        return Reading(found.value - time[0], np.hypot(found.error, flat_top / 3), found.beyond)


def _without_spikes(values: Vector, first: Vector, counts: Vector, noise: float) -> Vector:
    """A sample that neither the noise nor the trend explains gives way to its bin's median."""
    bins = np.repeat(np.arange(first.size), counts)
    lifted = bins * (np.ptp(values) or 1.0) * 2  # so that one sort orders every bin
    medians = (np.sort(values + lifted) - lifted)[first + counts // 2]
    steps = np.abs(np.diff(medians, prepend=medians[0], append=medians[-1]))
    allowed = _CLEAR * noise + 2 * np.maximum(steps[:-1], steps[1:])
    return np.where(np.abs(values - medians[bins]) > allowed[bins], medians[bins], values)


def _to_come(late: float) -> float:
    """Of an exponential, from the change in its last third; both as shares of the change so far."""
    spans = np.linspace(12, 0.7, 40)  # in time constants
    done = -np.expm1(-spans)
    return float(np.interp(late, 1 + np.expm1(-0.7 * spans) / done, 1 / done - 1, left=0.0))


def _half_way(time_ms: Vector, shares: Vector, errors: Vector, to_come: float) -> Reading:
    """When a share passes one half. The error includes that of a straight line between bins."""
    early, time, late = (_time_below(time_ms, shares, level) for level in (0.4, 0.5, 0.6))
    pace = (late - early) / (0.6 - np.clip(shares[0], 0.4, 0.5))
    gap = np.interp(time, time_ms[1:], np.diff(time_ms))
    bend = gap**2 / (4 * max(pace, gap))  # the most by which a chord misses an exponential
    error = np.hypot(pace * np.interp(time, time_ms, errors), bend)
    later = _time_below(time_ms, shares, (1 + to_come) / 2)
    return Reading(time, float(error), later - time if to_come < _UNFINISHED else np.inf)


def _time_below(time_ms: Vector, shares: Vector, level: float) -> float:
    """Noise moves the time spent below a level less than it moves the first crossing."""
    before, after = shares[:-1] - level, shares[1:] - level
    below = -(before.clip(max=0) + after.clip(max=0)) / (abs(before) + abs(after)).clip(1e-300)
    return float(time_ms[0] + np.diff(time_ms) @ below)
