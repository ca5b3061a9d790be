"""From a raw recording to what is fitted: onset, baseline, leak, window, averages, junction."""

from collections import Counter
from dataclasses import replace

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.model import UNITS, Sweep
from jaxgate.traces.options import Options, flag
from jaxgate.traces.raw import Curve, Floats, counted
from jaxgate.traces.tidy import distinct


def prepare(
    curves: list[Curve], quantity: str, options: Options, warnings: list[str]
) -> list[Sweep]:
    """Sweeps from curves that have their voltages and are in our units."""
    sweeps, ends = zip(*(_from_onset(curve, options) for curve in curves), strict=True)
    aligned = options.onset_ms is not None or curves[0].onset_ms is not None
    ready = list(sweeps)
    leaky = options.leak or options.leak_below_mV is not None or options.leak_nS is not None
    if leaky or options.baseline or options.baseline_ms:
        levels = [_baseline(sweep, options) for sweep in sweeps]
        ready = [replace(s, values=s.values - b) for s, b in zip(sweeps, levels, strict=True)]
    ready = _cut(ready, list(ends), aligned, options, warnings)
    if leaky:
        slope = _leak(ready, levels, quantity, options, warnings)
        ready = [
            replace(s, values=s.values - slope * (s.test_mV - s.hold_mV) * (s.time_ms >= 0))
            for s in ready
        ]
    if options.average:
        ready = _averaged(ready, warnings)
    return _named([_corrected(sweep, options.junction_mV) for sweep in ready])


def _from_onset(curve: Curve, options: Options) -> tuple[Sweep, float]:
    """The sweep with its times counted from the step, and when that step ends."""
    onset = curve.onset_ms if options.onset_ms is None else options.onset_ms
    # Rounded, so that the sample at the onset is at zero and not a hair before it.
    time = curve.time if onset is None else np.round(curve.time - onset, 9)
    hold, test, _ = curve.voltages
    assert hold is not None and test is not None
    return Sweep(curve.name, hold, test, time, curve.values), curve.end_ms - (onset or 0.0)


def _called(sweep: Sweep) -> str:
    return repr(sweep.name[:40]) if sweep.name else f"the step to {sweep.test_mV:g} mV"


def _baseline(sweep: Sweep, options: Options) -> float:
    start, end = options.baseline_ms or (-np.inf, 0.0)
    values = sweep.values[(sweep.time_ms >= start) & (sweep.time_ms < end)]
    if not values.size:
        span = f"from {start:g} to {end:g} ms" if options.baseline_ms else "before the step"
        raise InputError(
            f"{_called(sweep)} has no samples {span} to take a baseline from. "
            f"Check {flag('onset_ms')}, or set {flag('baseline_ms')}."
        )
    return float(values.mean())


def _cut(
    sweeps: list[Sweep], ends: list[float], aligned: bool, options: Options, warnings: list[str]
) -> list[Sweep]:
    """Only what the model describes. Where the onset is known, that begins at the step."""
    start, stop = options.window_ms or (0.0 if aligned else -np.inf, np.inf)
    left_out: Counter[str] = Counter()
    kept = []
    for sweep, end in zip(sweeps, ends, strict=True):
        time = sweep.time_ms
        reasons = {
            "before the step": time < min(start, 0.0),
            "after its end": time > end,
            "outside the window": (time < start) | (time > stop),
            "blanked": (time >= 0) & (time < (options.blank_ms or 0.0)),
        }
        keep = np.ones(time.size, dtype=bool)
        for reason, unwanted in reasons.items():
            left_out[reason] += int((keep & unwanted).sum())
            keep &= ~unwanted
        if not (time[keep] >= 0).any():
            raise InputError(
                f"no sample of {_called(sweep)} is left after the step; its times run from "
                f"{time[0]:g} to {time[-1]:g} ms. Check --onset, --window and --blank."
            )
        kept.append(replace(sweep, time_ms=time[keep], values=sweep.values[keep]))
    if left_out.total():
        parts = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items() if count)
        warnings.append(f"left out {counted(left_out.total(), 'sample')}: {parts}.")
    return kept


def _leak(
    sweeps: list[Sweep], levels: list[float], quantity: str, options: Options, warnings: list[str]
) -> float:
    """The leak's slope, in the data's unit for each mV."""
    if quantity == "conductance_mS_cm2":
        raise InputError("a leak is a current, and these are conductances. Leave out --leak.")
    if options.leak_nS is not None:
        if quantity != "current_pA":
            raise InputError(f"{flag('leak_nS')} needs currents. Measure the leak with --leak.")
        return options.leak_nS
    below = options.leak_below_mV
    quiet = [
        sweep
        for sweep in sweeps
        if (sweep.test_mV < sweep.hold_mV if below is None else sweep.test_mV <= below)
        and sweep.test_mV != sweep.hold_mV
    ]
    holds = np.array([sweep.hold_mV for sweep in sweeps])
    if quiet:
        steps = np.array([sweep.test_mV - sweep.hold_mV for sweep in quiet])
        slope = _slope(steps, np.array([_plateau(sweep) for sweep in quiet]))
        basis = counted(len(quiet), "step")
    elif below is None and np.ptp(holds) >= 10:
        slope, basis = _slope(holds - holds.mean(), np.array(levels)), "the holding currents"
    else:
        which = "hyperpolarising step" if below is None else f"step to {below:g} mV or below"
        raise InputError(
            f"it has no {which} to measure the leak on. Give {flag('leak_below_mV')} a voltage "
            f"at which no channel opens, or give {flag('leak_nS')}."
        )
    unit = "nS" if quantity == "current_pA" else f"{UNITS[quantity]} per mV"
    doubt = " No real leak is negative: check the baseline and the voltages." if slope < 0 else ""
    warnings.append(f"subtracted a leak of {slope:.4g} {unit}, measured on {basis}.{doubt}")
    return slope


def _slope(x: Floats, y: Floats) -> float:
    return float(x @ y / (x @ x))


def _plateau(sweep: Sweep) -> float:
    """The mean over the later half of the step, long after the capacitive spike."""
    return float(sweep.values[sweep.time_ms >= sweep.time_ms[-1] / 2].mean())


def _averaged(sweeps: list[Sweep], warnings: list[str]) -> list[Sweep]:
    families: dict[tuple[float, float], list[Sweep]] = {}
    for sweep in sweeps:
        families.setdefault((sweep.hold_mV, sweep.test_mV), []).append(sweep)
    if len(families) == len(sweeps):
        warnings.append("--average found no two sweeps with the same voltages.")
    means = [_mean(repeats) for repeats in families.values()]
    shared = zip(means, families.values(), strict=True)
    if lost := sum(s.values.size - mean.values.size for mean, repeats in shared for s in repeats):
        warnings.append(f"left out {counted(lost, 'sample')} past the end of the shortest repeat.")
    return means


def _mean(repeats: list[Sweep]) -> Sweep:
    if len(repeats) == 1:
        return repeats[0]
    time = min((sweep.time_ms for sweep in repeats), key=len)
    for sweep in repeats:
        if not np.allclose(sweep.time_ms[: time.size], time, rtol=1e-6, atol=1e-6):
            raise InputError(
                f"the steps to {sweep.test_mV:g} mV were sampled at different times, so they have "
                "no average. Leave out --average: the fit takes repeats as they are."
            )
    values = np.mean([sweep.values[: time.size] for sweep in repeats], axis=0)
    return replace(repeats[0], name="", time_ms=time, values=values)


def _corrected(sweep: Sweep, junction_mV: float | None) -> Sweep:
    if not junction_mV:
        return sweep
    hold, test = (round(volts - junction_mV, 9) for volts in (sweep.hold_mV, sweep.test_mV))
    return replace(sweep, hold_mV=hold, test_mV=test)


def _named(sweeps: list[Sweep]) -> list[Sweep]:
    """Each with a name of its own; one that has none is named after its voltages."""
    several = len({sweep.hold_mV for sweep in sweeps}) > 1
    names = distinct(
        s.name or (f"{s.hold_mV:+g} to " if several else "") + f"{s.test_mV:+g} mV" for s in sweeps
    )
    return [replace(sweep, name=name) for sweep, name in zip(sweeps, names, strict=True)]
