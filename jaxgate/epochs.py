"""The level stretches of a sweep."""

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


def peak(values: Vector) -> tuple[int, float]:
    """Where a running mean is largest in size, and its value there. Quick, for a fit's start."""
    width, sums = max(values.size // 25, 1), np.cumsum(np.r_[0.0, values])
    means = (sums[width:] - sums[:-width]) / width
    place = int(np.argmax(np.abs(means)))
    return place + width - 1, float(means[place])
