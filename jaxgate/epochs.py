"""The level stretches of a sweep, and what can be read off them without a model."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol

_LEAST = 4  # samples


class Epoch(NamedTuple):
    """A level that the voltage jumped to."""

    rows: slice  # its samples
    voltage_mV: float
    before_mV: float
    start_ms: float
    highest_mV: float  # of all that came before it

    @property
    def rises(self) -> bool:
        return self.voltage_mV > self.before_mV


def epochs_of(protocol: Protocol, time_ms: Vector, settle_ms: float = 0.0) -> list[Epoch]:
    """Those with enough samples to show a course, from `settle_ms` after the jump on."""
    start, begin, end = protocol.outline()
    before = np.r_[protocol.hold_mV, end[:-1]]
    first = np.searchsorted(time_ms, start + settle_ms - 1e-10)
    last = np.r_[np.searchsorted(time_ms, start[1:] - 1e-10), time_ms.size]
    usable = (begin == end) & (begin != before) & (last - first >= _LEAST)
    highest = np.maximum.accumulate(np.maximum(before, np.r_[protocol.hold_mV, begin[:-1]]))
    rows = np.c_[begin, before, start, highest]
    return [Epoch(slice(first[i], last[i]), *rows[i].tolist()) for i in np.flatnonzero(usable)]


def matching_jumps(times_ms: Sequence[Sequence[float]]) -> list[dict[int, float]]:
    """From the times of each sweep's jumps, those that belong together, as times by sweep.

    They come at a time that most sweeps share, or else take the same place among the others, as
    the second pulse of a recovery protocol does.
    """
    counts = Counter(round(time, 6) for times in times_ms for time in times)
    groups: dict[tuple[bool, float], dict[int, float]] = defaultdict(dict)
    for sweep, times in enumerate(times_ms):
        place = 0
        for time in times:
            shared = 2 * counts[round(time, 6)] > len(times_ms)
            place += not shared
            groups[shared, round(time, 6) if shared else place][sweep] = time
    return sorted(groups.values(), key=lambda group: min(group.values()))


def _running_mean(values: Vector, width: int) -> Vector:
    sums = np.cumsum(np.r_[0.0, values])
    return (sums[width:] - sums[:-width]) / width


def peak(values: Vector) -> tuple[int, float]:
    """Where a running mean is largest in size, and its value there."""
    width = max(values.size // 25, 1)
    means = _running_mean(values, width)
    place = int(np.argmax(np.abs(means)))
    return place + width - 1, float(means[place])


def half_time(epoch: Epoch, time_ms: Vector, values: Vector) -> float:
    """From the jump to half the peak if it depolarises; else from the tail's peak to half of it."""
    time, values = time_ms[epoch.rows] - epoch.start_ms, values[epoch.rows]
    if epoch.rises:
        place, level = peak(values)
        return _time_below_half(time[: place + 1], values[: place + 1], level)
    return _decay(time, values)[0]


def _decay(time_ms: Vector, values: Vector) -> tuple[float, float]:
    """Its half time and its size. The peak may come late, after a filter's lag or a transient."""
    excess = values - _final(time_ms, values)
    excess, width = excess * np.sign(np.trapezoid(excess, time_ms)), 1
    for _ in range(2):  # the second time, averaged over a tenth of the half time
        means = _running_mean(excess, width)
        first = int(np.argmax(means))
        size, start = float(means[first]), first + width // 2
        reached = _time_below_half(time_ms[start:], size - excess[start:], size)
        width = int(np.searchsorted(time_ms[start:], reached)) // 20 * 2 + 1
    return reached - float(time_ms[start]), size


def change(epoch: Epoch, time_ms: Vector, values: Vector) -> float:
    """The size of the rise or the decay that `half_time` times; 0 if there is none to time."""
    time, values = time_ms[epoch.rows], values[epoch.rows]
    if not epoch.rises:
        return _decay(time, values)[1]
    level = peak(values)[1]
    return abs(level) if values[0] * level < level**2 / 2 else 0.0


def half_rise(time_ms: Vector, values: Vector) -> float:
    """The time to half the final level."""
    return _time_below_half(time_ms, values, _final(time_ms, values))


def _final(time_ms: Vector, values: Vector) -> float:
    return float(np.mean(values[time_ms >= time_ms[-1] - 0.1 * np.ptp(time_ms)]))


def _time_below_half(time_ms: Vector, values: Vector, level: float) -> float:
    """Noise moves the time spent below half the level less than it moves a first crossing."""
    if not level:
        return np.nan
    before, after = values[:-1] / level - 0.5, values[1:] / level - 0.5
    below = -(before.clip(max=0) + after.clip(max=0)) / (abs(before) + abs(after)).clip(1e-300)
    return float(time_ms[0] + np.diff(time_ms) @ below)
