"""Edges in the current: where the protocol has none, and the capacitive spikes where it has."""

from collections.abc import Iterator

import numpy as np

from jaxgate.findings import Finding, caution, note
from jaxgate.traces.checks.evidence import Evidence
from jaxgate.traces.lines import middle
from jaxgate.traces.preparation.draft import Draft
from jaxgate.traces.voltages.commands import edges

_SETTLING_ms = 1.0  # a tail current and its filter may move this long after a commanded jump
_LAG_ms = 0.25  # by which an amplifier's edge may follow a time zero that no file states


def check(read: Evidence) -> Iterator[Finding]:
    if (jump := common_jump(read.sweeps, read.onset_from_file)) is not None:
        yield caution(
            "current_jump",
            f"the current jumps at {jump:g} ms, as it does at the edge of a step.",
            "If so, leave that out of the fit with --onset, --blank or --window.",
        )
    elif read.options.blank_ms is None and 2 * sum(map(_spikes, read.sweeps)) > len(read.sweeps):
        statement = "the current leaps out and back at the step, as a capacitive spike does."
        yield note("capacitive_spike", statement, "--blank leaves that out of the fit.")


def common_jump(sweeps: list[Draft], sure: bool = False) -> float | None:
    """The start of the first edge at which most sweeps jump, unless their voltage does too."""
    least = 1e-3 * max(np.ptp(sweep.values) for sweep in sweeps)
    jumps = [(s, _jumps(s, least)) for s in sweeps if s.values.size >= 200]
    jumps = [(s, found[_on_level(s, s.time_ms[found])]) for s, found in jumps]
    times = np.concatenate([sweep.time_ms[found] for sweep, found in jumps] or [[]])
    moments, counts = np.unique(times, return_counts=True)
    for moment in moments[counts > len(sweeps) / 2]:
        jumping = [sweep for sweep, found in jumps if moment in sweep.time_ms[found]]
        # The largest steps show their edge first; but one sweep may be early by chance.
        starts = sorted((_start(sweep, moment), n) for n, sweep in enumerate(jumping))
        start, n = starts[len(starts) // 5]
        if not _is_commanded(jumping[n], start, moment, sure):
            return start
    return None


def _is_commanded(sweep: Draft, start: float, moment: float, sure: bool) -> bool:
    """Whether an edge follows a jump of the voltage, or a fast current's rise that began there."""
    interval = middle(np.diff(sweep.time_ms))
    lag = _SETTLING_ms if sure or sweep.protocol else _LAG_ms
    known = edges(sweep.command) if sweep.protocol else np.zeros(1)
    if not (known := known[known <= moment]).size:
        return False
    if moment <= _SETTLING_ms:  # then it may end a spike that began at time zero
        start = min(start, sweep.time_ms[_jumps(sweep, 0.0)[0]])
    return bool(start - known[-1] <= lag + interval)


def _jumps(sweep: Draft, least: float) -> np.ndarray:
    """The samples that follow a change far faster than noise or gating."""
    change, time = np.abs(np.diff(sweep.values)), sweep.time_ms
    found = np.flatnonzero(change > max(least, 0.1 * np.ptp(sweep.values))) + 1
    if found.size:
        found = found[change[found - 1] > 15 * middle(change)]
        found = found[time[found] - time[found - 1] < 3 * middle(np.diff(time))]  # not over a gap
    return found


def _on_level(sweep: Draft, times: np.ndarray) -> np.ndarray:
    start, begin, end = sweep.command.outline()
    return (begin == end)[np.maximum(np.searchsorted(start, times) - 1, 0)]


def _spikes(sweep: Draft) -> bool:
    """Whether the current of a plain step begins by leaping out and back."""
    if sweep.protocol is not None or sweep.values.size < 200:
        return False
    found = _jumps(sweep, 0.0)
    leaps = np.diff(sweep.values)[found[sweep.time_ms[found] <= _SETTLING_ms] - 1]
    if leaps.size and abs(sweep.values[0]) > abs(leaps[0]) / 2:  # it may begin at its top
        leaps = np.append(leaps, sweep.values[0])
    return bool((leaps > 0).any() and (leaps < 0).any())


def _start(sweep: Draft, moment: float) -> float:
    """Back from the steepest part of an edge, which a filter delays, to where it begins."""
    after = int(np.searchsorted(sweep.time_ms, moment))
    change = np.diff(sweep.values[max(after - 40, 0) : after + 1])
    if change.size < 15:
        return float(sweep.time_ms[after])
    away = np.abs(change[:-1] - middle(change))
    moving = away[::-1] > 3.5 * middle(away) + 2e-3 * abs(change[-1])
    moved = int(np.argmin(moving))
    # A gradual edge began at its last quiet sample, and an abrupt one at its first new one.
    return float(sweep.time_ms[after - moved - (moved > 0)])
