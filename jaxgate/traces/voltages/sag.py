"""A recorded voltage that falls short of its command in proportion to the current."""

from dataclasses import replace

import numpy as np

from jaxgate.findings import Finding, caution
from jaxgate.traces.recording import Curve, Floats
from jaxgate.traces.voltages.levels import LEAST_STEP_mV, Signal, signal, stretches_of

_BLOCK_ms, _BLOCKS = 0.4, 2000
_MOST = 0.15  # of the voltage's range
_SURE = 8.0  # standard errors


def without_sag(curves: list[Curve], findings: list[Finding]) -> list[Curve]:
    """The curves with the sag added back, if they have one and that makes them no less plain."""
    signals = [each for each in map(signal, curves) if each]
    currents = [_current(curve) for curve in curves]
    most = _MOST * max(np.ptp(each.volts) for each in signals)
    sweeps = zip(curves, signals, currents, strict=True)
    blocks = [_blocks(each, np.interp(each.time, c.time, x), most) for c, each, x in sweeps]
    fall, rise, current = np.concatenate(blocks, axis=1)
    if not fall @ rise > 0:
        return curves
    slope = float(fall @ rise / (rise @ rise))
    sag, error = slope * np.abs(current).max(), np.std(fall - slope * rise) / np.linalg.norm(rise)
    if not (LEAST_STEP_mV < sag < most and slope > _SURE * error):
        return curves
    pairs = zip(curves, currents, strict=True)
    mended = [replace(c, monitor_mV=np.asarray(c.monitor_mV) + slope * x) for c, x in pairs]
    plain = sum(map(_pieces, mended)) <= sum(map(_pieces, curves))
    findings.append(
        caution(
            "voltage_sag",
            f"the recorded voltage sags by up to {sag:.2g} mV as the current grows. The levels "
            f"were taken {'without that' if plain else 'as they settle'}, so the model does not "
            "feel quite what the membrane did, and the intervals do not allow for it.",
        )
    )
    return mended if plain else curves


def _blocks(each: Signal, current: Floats, most: float) -> Floats:
    """Within settled levels: the voltage's fall and the current's rise, and the current itself."""
    size = max(round(_BLOCK_ms / each.interval), current.size // _BLOCKS, 3)
    if (count := current.size // size) < 30:
        return np.zeros((3, 0))
    volts, amps = (x[: count * size].reshape(count, size).mean(1) for x in (each.volts, current))
    leaps = np.abs(np.diff(volts, prepend=volts[0])) > most / 3
    jumps = np.convolve(leaps, np.ones(4))[2 : count + 2] > 0  # with their capacitive spikes
    run = np.cumsum(np.r_[0, jumps[1:] | jumps[:-1]])
    sizes, first = np.bincount(run), np.flatnonzero(np.diff(run, prepend=-1))
    level = (np.maximum.reduceat(volts, first) - np.minimum.reduceat(volts, first) < most)[run]
    fall, rise = (x - (np.bincount(run, x) / sizes)[run] for x in (-volts, amps))
    return np.array([fall, rise, amps])[:, level & ~jumps]


def _current(curve: Curve) -> Floats:
    """Beyond that at the hold, and bridging clipped samples."""
    known = np.isfinite(curve.values)
    time, values = curve.time[known], curve.values[known]
    return np.interp(curve.time, time, values - np.median(values[:9])) if time.size else 0 * known


def _pieces(curve: Curve) -> int:
    found = (each := signal(curve)) and stretches_of(each)
    return 1000 if found is None else sum(1 + (x.from_mV != x.to_mV) for x in found)
