"""A recorded voltage that falls short of its command in proportion to the current."""

import numpy as np

from jaxgate.traces.raw import Curve
from jaxgate.traces.stretches import LEAST_STEP_mV, Signal, signal, stretches_of

_BLOCKS = 60
_MOST = 0.15  # of the voltage's range


def without_sag(curves: list[Curve], warnings: list[str]) -> list[Signal]:
    """The recorded voltages, with the sag added back if that leaves fewer levels and ramps."""
    signals = [each for each in map(signal, curves) if each]
    currents = [_current(curve, each) for curve, each in zip(curves, signals, strict=True)]
    top = int(np.argmax([np.std(current) for current in currents]))
    own, current = signals[top], currents[top]
    if current.size < 3 * _BLOCKS:
        return signals
    means = np.array([x.mean(axis=0) for x in np.array_split(np.c_[own.volts, current], _BLOCKS)])
    most = _MOST * max(np.ptp(each.volts) for each in signals)
    level = np.abs(np.diff(means[:, 0])) < most / 2
    level[1:] &= level[:-1]  # the block after a jump holds its end, and a capacitive spike
    run = np.cumsum(np.r_[0, ~level])
    volts, amps = (x - (np.bincount(run, x) / np.bincount(run))[run] for x in means.T)
    slope = -(volts @ amps) / max(amps @ amps, 1e-300)
    sag = slope * np.ptp(means[:, 1])
    if not LEAST_STEP_mV / 2 < sag < most:
        return signals
    mended = [x._replace(volts=x.volts + slope * i) for x, i in zip(signals, currents, strict=True)]
    if sum(map(_pieces, mended)) >= sum(map(_pieces, signals)):
        return signals
    warnings.append(
        f"the recorded voltage sags by up to {sag:.2g} mV as the current grows. The levels were "
        "taken without that, so the membrane felt less than the model does."
    )
    return mended


def _current(curve: Curve, each: Signal) -> np.ndarray:
    """At the voltage's times, and bridging clipped samples."""
    known = np.isfinite(curve.values)
    time, values = curve.time[known], curve.values[known]
    return np.interp(each.time, time, values - values[0]) if known.any() else 0 * each.time


def _pieces(each: Signal) -> int:
    found = stretches_of(each)
    return 1000 if found is None else sum(1 + (x.from_mV != x.to_mV) for x in found)
