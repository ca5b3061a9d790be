"""A noisy signal as straight lines, by least squares: split where it pays, then join again."""

from typing import NamedTuple

import numpy as np

from jaxgate.traces.recording import Floats


class Line(NamedTuple):
    """The best line through the samples from `first` up to `stop`."""

    first: int
    stop: int
    centre_ms: float
    mean: float
    slope: float

    def at(self, time_ms: float | Floats) -> Floats:
        return self.mean + self.slope * (np.asarray(time_ms) - self.centre_ms)


def noise(values: Floats, lag: int = 1) -> float:
    """The standard deviation of white noise, from second differences, which trends hardly move."""
    if values.size <= 2 * lag:
        return 0.0
    stride = values.size // 500 + 1
    bends = values[2 * lag :: stride] - 2 * values[lag:-lag:stride] + values[: -2 * lag : stride]
    return middle(np.abs(bends)) / (0.6745 * 6**0.5)


def voltage_noise(volts: Floats) -> float:
    """In mV. A few samples, or a wrong column, must not pass their own error off as noise."""
    return min(noise(volts), 3.0) if volts.size >= 8 else 0.5


def middle(values: Floats) -> float:
    """The upper median, several times faster than NumPy's on short arrays."""
    return float(np.partition(values, values.size // 2)[values.size // 2])


def fitted(time: Floats, values: Floats, first: int, stop: int) -> Line:
    t, v = time[first:stop], values[first:stop]
    centre, mean = float(t.mean()), float(v.mean())
    spread = float(((t - centre) ** 2).sum())
    slope = float(((t - centre) * (v - mean)).sum()) / spread if spread else 0.0
    return Line(first, stop, centre, mean, slope)


def lines(time: Floats, values: Floats, penalty: float, most: int) -> list[Line] | None:
    """Lines that each lower the sum of squares by `penalty`; None if over `most` are needed."""
    found: list[Line] = []
    pending = [(0, time.size)]
    while pending:
        if len(found) + len(pending) > most:
            return None
        first, stop = pending.pop()
        place, gain = _best_split(time[first:stop], values[first:stop])
        if gain > penalty:
            pending += [(first + place, stop), (first, first + place)]
            continue
        # An early split may fall within a line, since it had only two for a signal of many.
        while found and _joins(time, values, found[-1].first, first, stop, penalty):
            first = found.pop().first
        found.append(fitted(time, values, first, stop))
    return found


def _joins(time: Floats, values: Floats, first: int, cut: int, stop: int, penalty: float) -> bool:
    left, right, both = (
        np.sum((values[a:b] - fitted(time, values, a, b).at(time[a:b])) ** 2)
        for a, b in ((first, cut), (cut, stop), (first, stop))
    )
    return bool(both - left - right <= penalty)


def _best_split(time: Floats, values: Floats) -> tuple[int, float]:
    if time.size < 3:
        return 0, 0.0
    rest = values - fitted(time, values, 0, time.size).at(time)
    gains = _explained(time, rest)[:-1] + _explained(time[::-1], rest[::-1])[-2::-1]
    return int(gains.argmax()) + 1, float(gains.max())


def _explained(time: Floats, values: Floats) -> Floats:
    """The sum of squares that a line explains in the first one, two, three... samples."""
    t, count = time - time[0], np.arange(1, time.size + 1)
    sum_t, sum_v = t.cumsum(), values.cumsum()
    spread = (t * t).cumsum() - sum_t**2 / count
    product = (t * values).cumsum() - sum_t * sum_v / count
    return sum_v**2 / count + product**2 / np.where(spread > 0, spread, np.inf)
