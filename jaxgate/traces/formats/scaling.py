"""From a file's units to ours."""

from dataclasses import replace

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, note
from jaxgate.traces.options import Options, flag
from jaxgate.traces.recording import Curve, Floats, listed
from jaxgate.traces.units import TIME_UNITS, VALUE_UNITS


def in_our_units(
    curves: list[Curve], options: Options, findings: list[Finding]
) -> tuple[list[Curve], str]:
    """The curves in ms and in order of time, and the quantity in whose unit their values are."""
    time_units = _units([curve.time_unit for curve in curves], "time_unit", options, findings)
    units = _units([curve.unit for curve in curves], "current_unit", options, findings)
    lacking = {}
    if None in time_units:
        lacking["times"] = "--time-unit (s, ms or us)"
    if None in units:
        lacking["values"] = "--current-unit (such as pA, uA/cm2, mS/cm2 or normalized)"
    if lacking:
        raise InputError(
            f"it gives no known unit for its {' or '.join(lacking)}. "
            f"Give {' and '.join(lacking.values())}."
        )
    quantities = {VALUE_UNITS[unit][0] for unit in units}
    if len(quantities) > 1:
        raise InputError(f"it mixes {' and '.join(sorted(quantities))}. Choose with --sweeps.")
    converted = []
    for curve, time_unit, unit in zip(curves, time_units, units, strict=True):
        if not (curve.time[1:] >= curve.time[:-1]).all():
            curve = curve.only(np.argsort(curve.time, kind="stable"))
        to_ms, size = TIME_UNITS[time_unit], VALUE_UNITS[unit][1]
        converted.append(
            replace(
                curve,
                time=_scaled(curve.time, to_ms),
                values=_scaled(curve.values, size),
                limits=curve.limits and (curve.limits[0] * size, curve.limits[1] * size),
                waveform=curve.waveform and (_scaled(curve.waveform[0], to_ms), curve.waveform[1]),
            )
        )
        # From here on, NaN marks a clipped sample.
        if not np.isfinite(converted[-1].values + converted[-1].time).all():
            raise InputError(
                f"{curve.name[:40] or 'a sweep'} holds NaN or infinity. Check its units, or leave "
                "it out with --sweeps."
            )
    return converted, quantities.pop()


def _units(stated: list[str | None], name: str, options: Options, findings: list[Finding]) -> list:
    given = getattr(options, name)
    if given is None:
        return stated
    if replaced := sorted({unit for unit in stated if unit and unit != given}):
        findings.append(
            note("replaced", f"{flag(name)} {given} replaced the file's own {listed(replaced)}.")
        )
    return [given] * len(stated)


def _scaled(numbers: Floats, factor: float) -> Floats:
    """Times a power of ten, rounded to 14 digits so that 0.029 s is 29 ms and no hair more."""
    if factor == 1:
        return numbers
    numbers = numbers * factor
    shift = 10.0 ** np.clip(13 - np.floor(np.log10(np.abs(numbers) + 1e-300)), 0, 200)
    return np.round(numbers * shift) / shift
