"""The recorded voltage against the one that is taken as commanded."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, serious
from jaxgate.traces.checks.evidence import Evidence
from jaxgate.traces.lines import voltage_noise
from jaxgate.traces.preparation.draft import Draft
from jaxgate.traces.recording import Curve, listed
from jaxgate.traces.voltages.commands import edges
from jaxgate.traces.voltages.levels import Signal, edge, signal

_OFF_mV, _OFF_SHARE = 3.0, 0.05  # of the step; an offset or a series resistance explains less


def check(read: Evidence) -> Iterator[Finding]:
    """A table that contradicts the protocol stated for it is refused."""
    wrong: list[tuple[float, float]] = []
    late: list[tuple[float, float]] = []
    for curve, sweep in zip(read.curves, read.uncut, strict=True):
        if curve.protocol_text and not read.clocked:
            _check_column(curve, sweep)
        if curve.monitor_mV is not None and (shown := signal(curve)) is not None:
            shown = shown._replace(time=sweep.time_ms[np.isfinite(curve.monitor_mV)])
            pairs = _levels(shown, sweep)
            limit = max(_OFF_mV, _OFF_SHARE * np.ptp([taken for taken, _ in pairs] or [0]))
            wrong += [pair for pair in pairs if abs(pair[0] - pair[1]) > limit]
            late += _misplaced(shown, sweep)
    if wrong:
        taken, seen = (
            listed([f"{round(volts, 1) + 0:g}" for volts in side])
            for side in (dict(wrong), dict(wrong).values())
        )
        yield serious(
            "recorded_voltage",
            f"the recorded voltage disagrees with the protocol: it shows {seen} mV where "
            f"{taken} mV was taken.",
            "If it is right, give --hold and --test, or --protocol.",
        )
    if late:
        yield serious(
            "recorded_onset",
            f"the recorded voltage steps at {late[0][1]:g} ms on the file's clock, where the "
            f"step was taken to be at {late[0][0]:g} ms.",
            "If it is right, correct that with --onset.",
        )


def _levels(shown: Signal, sweep: Draft) -> list[tuple[float, float]]:
    """The commanded and the recorded voltage, late in the hold and in each piece."""
    starts = sweep.command.outline().start_ms
    starts = starts if starts.size < 100 else starts[:: starts.size // 50]
    end = min(sweep.end_ms, shown.time[-1])
    pairs = []
    for start, stop in pairwise([min(shown.time[0], 0), *starts[starts < end], end]):
        first, last = np.searchsorted(shown.time, [(start + stop) / 2, stop - 1e-9])
        if last - first >= 3 and stop - start >= 2:
            taken = sweep.command.voltage(shown.time[first:last])
            off = float(np.median(shown.volts[first:last] - taken))
            pairs.append((float(np.median(taken)), float(np.median(taken)) + off))
    return pairs


def _misplaced(shown: Signal, sweep: Draft) -> list[tuple[float, float]]:
    """The commanded and the recorded time of each jump at which the two differ."""
    times = np.r_[-np.inf, edges(sweep.command)[:50], sweep.end_ms].clip(*shown.time[[0, -1]])
    zero, found = 0.0 if sweep.zero_ms is None else sweep.zero_ms, []
    for before, time, after in zip(times, times[1:], times[2:], strict=False):
        near = slice(*np.searchsorted(shown.time, [(before + time) / 2, (time + after) / 2]))
        old, new = sweep.command.voltage([time - 1.5 * shown.interval, time])
        if near.stop - near.start < 6 or abs(new - old) < 8 + 15 * shown.noise:
            continue
        clock = shown.time[near]
        # Ramps on either side are taken out, so that only the jump is left.
        rest = shown.volts[near] - sweep.command.voltage(clock) + (new - old) * (clock >= time)
        share = (rest - np.median(rest[: rest.size // 20 + 3])) / (new - old)
        if 0.7 < np.median(share[-3:]) < 1.3:
            seen, half = edge(clock, share, shown.noise / abs(new - old))
            found += [(time + zero, seen + zero)] * int(
                abs(seen - time) > shown.slack_ms + half - seen
            )
    return found


def _check_column(curve: Curve, sweep: Draft) -> None:
    if curve.waveform:
        time, volts = curve.waveform
    elif curve.monitor_mV is not None:
        time, volts = curve.time, curve.monitor_mV
    else:
        return
    time = np.round(time - (0.0 if sweep.zero_ms is None else sweep.zero_ms), 9)
    # A column may be the recorded voltage, which is noisy and follows a jump with a lag.
    taken, *around = (sweep.command.voltage(time + shift) for shift in (0, -1.0, 1e-3))
    margin = 1 + 6 * voltage_noise(np.nan_to_num(volts - taken))
    low, high = np.min([taken, *around], axis=0), np.max([taken, *around], axis=0)
    for at in np.flatnonzero((volts < low - margin) | (volts > high + margin))[:1]:
        raise InputError(
            f"its voltage column contradicts the protocol of {sweep.called}: {volts[at]:g} mV at "
            f"{time[at]:g} ms, where the protocol has {taken[at]:g} mV. Correct one of them."
        )
