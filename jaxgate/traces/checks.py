"""Signs that a file is not what it was taken for, and would give a plausible but wrong fit."""

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.model import Sweep
from jaxgate.traces.options import Options, flag
from jaxgate.traces.raw import Curve, Floats, listed


def check_monitor(curve: Curve, options: Options) -> None:
    """Refuse a sweep whose recorded voltage is no step, or steps later than it is taken to."""
    if curve.monitor_mV is None:
        return
    known = np.isfinite(curve.monitor_mV)
    time, volts = curve.time[known], curve.monitor_mV[known]
    if volts.size < 20:
        return
    low, high = np.percentile(volts, [0.5, 99.5])
    if not 10 < high - low < np.inf:
        return
    # Steps dwell at a few levels; a ramp or a free membrane passes through all between.
    if (np.histogram(volts, 20, (low, high))[0] > 0.004 * volts.size).sum() > 12:
        raise InputError(
            "its recorded voltage is not a step: this is a ramp or a current-clamp recording. "
            "The fit needs voltage steps."
        )
    moved = np.argmax(np.abs(volts - np.median(volts[:3])) > (high - low) / 2)
    if options.onset_ms is None and time[moved] > 3 * np.median(np.diff(time)):
        raise InputError(
            f"its recorded voltage steps at about {time[moved]:g} ms, not at zero. "
            f"Give {flag('onset_ms')}, and --window to end at the step's end."
        )


def doubts(sweeps: list[Sweep]) -> list[str]:
    """Warnings about the sweeps as they will be fitted."""
    found = []
    if (jump := _common_jump(sweeps)) is not None:
        found.append(
            f"the current jumps at {jump:g} ms, as it does at the edge of a step. If so, leave "
            "that out of the fit with --onset, --blank or --window."
        )
    if max(sweep.time_ms[0] for sweep in sweeps) > min(sweep.time_ms[-1] for sweep in sweeps):
        found.append("one sweep begins after another ends. Each must count time from its step.")
    lone = [sweep.name for sweep in sweeps if sweep.values.size == 1]
    if lone and len(sweeps) > 1:
        found.append(f"some sweeps have a single point, as a row of totals has: {listed(lone)}.")
    span = max(sweep.time_ms[-1] for sweep in sweeps)
    if not 0.1 <= span <= 60_000:
        found.append(f"the sweeps last {span:g} ms, which is unlikely. Check --time-unit.")
    if all(sweep.hold_mV == sweep.test_mV for sweep in sweeps):
        found.append("no sweep steps away from its holding potential. Check --hold and --test.")
    return found


def _common_jump(sweeps: list[Sweep]) -> float | None:
    """A time at which most sweeps jump, far faster than noise or gating moves them."""
    least = 1e-3 * max(np.ptp(sweep.values) for sweep in sweeps)
    jumps = [(s.time_ms, _jumps(s.values, least)) for s in sweeps if s.values.size >= 200]
    times = np.concatenate([time[1:][found] for time, found in jumps] or [[]])
    moments, counts = np.unique(times, return_counts=True)
    shared = moments[counts > len(sweeps) / 2]
    return float(shared[0]) if shared.size else None


def _jumps(values: Floats, least: float) -> np.ndarray:
    change = np.abs(np.diff(values))
    return change > max(least, 0.1 * np.ptp(values), 15 * float(np.median(change)))
