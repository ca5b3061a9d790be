"""Edges in the current at which the protocol has none."""

import numpy as np

from jaxgate.traces.commands import edges
from jaxgate.traces.draft import Draft
from jaxgate.traces.lines import middle
from jaxgate.traces.raw import Floats

_SETTLING_ms = 1.0  # a tail current and its filter may move this long after a commanded jump


def common_jump(sweeps: list[Draft]) -> float | None:
    """The start of an edge at which most sweeps jump, far faster than noise or gating."""
    least = 1e-3 * max(np.ptp(sweep.values) for sweep in sweeps)
    jumps = [(s, _jumps(s, least)) for s in sweeps if s.values.size >= 200]
    times = np.concatenate([sweep.time_ms[found] for sweep, found in jumps] or [[]])
    moments, counts = np.unique(times, return_counts=True)
    if not (shared := moments[counts > len(sweeps) / 2]).size:
        return None
    starts = [_start(s, int(np.searchsorted(s.time_ms, shared[0]))) for s, found in jumps
              if shared[0] in s.time_ms[found]]  # fmt: skip
    # The largest steps show their edge first; but one sweep may be early by chance.
    return sorted(starts)[len(starts) // 5]


def _jumps(sweep: Draft, least: float) -> np.ndarray:
    """The samples that follow a jump."""
    change, time = np.abs(np.diff(sweep.values)), sweep.time_ms
    found = np.flatnonzero(change > max(least, 0.1 * np.ptp(sweep.values))) + 1
    if found.size:
        found = found[change[found - 1] > 15 * middle(change)]
        found = found[time[found] - time[found - 1] < 3 * middle(np.diff(time))]  # not over a gap
    if found.size and sweep.protocol is not None:
        known: Floats = np.r_[-np.inf, edges(sweep.protocol)]
        latest = known[np.searchsorted(known, time[found], "right") - 1]
        start, begin, end = sweep.protocol.outline()
        level = (begin == end)[np.maximum(np.searchsorted(start, time[found]) - 1, 0)]
        found = found[(time[found - 1] - latest > _SETTLING_ms) & level]
    return found


def _start(sweep: Draft, after: int) -> float:
    """Back from the steepest part of an edge, which a filter delays, to where it begins."""
    change = np.diff(sweep.values[max(after - 40, 0) : after + 1])
    if change.size < 15:
        return float(sweep.time_ms[after])
    away = np.abs(change[:-1] - middle(change))
    moving = away[::-1] > 3.5 * middle(away) + 2e-3 * abs(change[-1])
    moved = int(np.argmin(moving))
    # A gradual edge began at its last quiet sample, and an abrupt one at its first new one.
    return float(sweep.time_ms[after - moved - (moved > 0)])
