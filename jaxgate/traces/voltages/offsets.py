"""Voltages in a file that are not the membrane's: a spare input, or a command without its hold."""

from dataclasses import replace

import numpy as np

from jaxgate.findings import Finding, note
from jaxgate.traces.options import Options
from jaxgate.traces.recording import Curve, Floats
from jaxgate.traces.voltages.names import Named

_BREAKDOWN_mV = 400.0  # no membrane stays at more


def without_spare_input(curves: list[Curve], findings: list[Finding]) -> list[Curve]:
    """A signal is no membrane's if it lies far beyond, or stays put away from the hold."""
    if not (shown := [_quantiles(c.monitor_mV) for c in curves if c.monitor_mV is not None]):
        return curves
    level = float(np.median(shown))
    away = all(c.protocol and abs(level - c.protocol.hold_mV) > 10 for c in curves)
    if not (abs(level) > _BREAKDOWN_mV or (away and np.ptp(shown) < 3)):
        return curves
    found = f"left out a signal at about {level:.0f} mV, which cannot be the membrane's voltage."
    findings.append(note("spare_input", found))
    return [replace(curve, monitor_mV=None) for curve in curves]


def _quantiles(volts: Floats) -> Floats:
    return np.quantile(np.nan_to_num(volts[:: volts.size // 2000 + 1]), [0.05, 0.5, 0.95])


def at_true_hold(curves: list[Curve], options: Options, findings: list[Finding]) -> list[Curve]:
    """A command that rests at 0 mV rode on the amplifier's own hold, which --hold then gives."""
    hold = options.hold_mV
    if not isinstance(hold, float) or abs(hold) < 5:
        return curves
    own = all(c.protocol and c.protocol.hold_mV == 0 for c in curves)
    shown = _rests_at_zero(curves, hold)
    if not (own or (shown and not any(curve.protocol for curve in curves))):
        return curves
    found = f"the file's voltage rests at 0 mV, so the hold of {hold:g} mV was added to all of it."
    findings.append(note("hold_added", found))
    return [_shifted(curve, hold, shown) for curve in curves]


def _rests_at_zero(curves: list[Curve], hold_mV: float) -> bool:
    """Whether the recorded voltages do, and not only because they begin with a step to 0 mV."""
    known = [c.monitor_mV[np.isfinite(c.monitor_mV)] for c in curves if c.monitor_mV is not None]
    if len(known) < len(curves) or min(volts.size for volts in known) < 12:
        return False
    first, last = np.array([(np.median(volts[:5]), np.median(volts[-5:])) for volts in known]).T
    moves = max(map(np.ptp, known)) > 3
    return bool(moves and np.abs(first).max() < 1 and np.abs(last - hold_mV).max() > 5)


def _shifted(curve: Curve, by_mV: float, monitor_too: bool) -> Curve:
    hold, test, bare = curve.voltages
    if curve.protocol:  # else these come from names, which give true voltages
        hold, test = (None if volts is None else round(volts + by_mV, 9) for volts in (hold, test))
    volts = curve.monitor_mV
    return replace(
        curve,
        voltages=Named(hold, test, bare),
        protocol=curve.protocol and curve.protocol.shifted(by_mV),
        monitor_mV=volts + by_mV if monitor_too and volts is not None else volts,
    )
