"""Settling what a file says against the options: which sweeps, their units and their voltages."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.names import Named
from jaxgate.traces.options import Options, flag
from jaxgate.traces.raw import Curve, Floats, counted, listed
from jaxgate.traces.units import TIME_UNITS, VALUE_UNITS, plain


def chosen(curves: list[Curve], options: Options) -> list[int]:
    """The places of the sweeps to read, in the file's order."""
    numbers = range(1, len(curves) + 1) if options.sweeps is None else _as_list(options.sweeps)
    if max(numbers) > len(curves):
        raise InputError(
            f"it has {counted(len(curves), 'sweep')}, so there is no sweep {max(numbers)}. "
            "Correct --sweeps."
        )
    places = sorted({number - 1 for number in numbers})
    for place in places:
        if defect := curves[place].defect:
            raise InputError(f"sweep {place + 1} {defect}. Leave it out with --sweeps.")
    return places


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def voltages(
    curves: list[Curve], places: list[int], options: Options, warnings: list[str]
) -> list[Named]:
    """The holding and test potential of each chosen curve."""
    hold, test = (_given(name, places, len(curves), options) for name in ("hold_mV", "test_mV"))
    stated = [curve.voltages for curve in curves]
    if test is None or hold is None:
        stated = _from_signed_names(curves, warnings) or stated
    curves, stated = [curves[place] for place in places], [stated[place] for place in places]
    bare = [each.bare for each in stated]
    holds, tests = [each.hold for each in stated], [each.test for each in stated]
    # In a Cole-Moore family there is one test potential, and the names give the holds.
    one_test = test is not None and len(set(test)) == 1 and bare != test
    if None not in bare and set(holds) == {None} and (bare == hold or (one_test and not hold)):
        holds = bare
        if hold is None:
            warnings.append(f"with one --test, took {_shown(bare)} mV as the holding potentials.")
    else:
        tests = [b if t is None else t for t, b in zip(tests, bare, strict=True)]
    _require(curves, {"hold_mV": hold or holds, "test_mV": test or tests})
    for name, given, own in (("hold_mV", hold, holds), ("test_mV", test, tests)):
        if given and any(v not in (None, g) for v, g in zip(own, given, strict=True)):
            warnings.append(f"{flag(name)} replaced the file's own {_shown(own)} mV.")
    return [Named(*pair) for pair in zip(hold or holds, test or tests, strict=True)]


def _given(name: str, places: list[int], total: int, options: Options) -> list[float] | None:
    if getattr(options, name) is None:
        return None
    values = _as_list(getattr(options, name))
    if len(values) == total:
        return [values[place] for place in places]
    if len(values) == 1:
        return values * len(places)
    if len(values) != len(places):
        raise InputError(
            f"{flag(name)} lists {len(values)} voltages for {counted(len(places), 'sweep')}. "
            "Give one, or one for each sweep."
        )
    if _as_list(options.sweeps) != [place + 1 for place in places]:
        raise InputError(f"{flag(name)} follows the file's order. List --sweeps in rising order.")
    return values


def _from_signed_names(curves: list[Curve], warnings: list[str]) -> list[Named] | None:
    """Names such as -40, 0 and +40 are voltages, where 1, 2 and 3 may only count."""
    names = [plain(curve.name) for curve in curves]
    if any(curve.voltages.test is not None or curve.voltages.bare is not None for curve in curves):
        return None
    if not all(re.fullmatch(r"[+-]?\d{1,3}", name) for name in names):
        return None
    if not any(name[0] in "+-" for name in names):
        return None
    warnings.append(f"took the names {listed(names)} as voltages in mV.")
    return [c.voltages._replace(bare=float(name)) for c, name in zip(curves, names, strict=True)]


def _shown(voltages: list) -> str:
    return listed([f"{volts:g}" for volts in dict.fromkeys(voltages) if volts is not None])


def _require(curves: list[Curve], voltages: dict[str, list]) -> None:
    lacking = [name for name, values in voltages.items() if None in values]
    if lacking:
        what = " or ".join({"hold_mV": "holding", "test_mV": "test"}[name] for name in lacking)
        values = voltages[lacking[-1]]
        name = curves[values.index(None)].name
        where = f" for {name[:40]!r}" if name and (set(values) != {None} or "test" in what) else ""
        each = f", with one voltage or {len(curves)}" if len(curves) > 1 else ""
        raise InputError(
            f"it gives no {what} potential in mV{where}. "
            f"Give {' and '.join(map(flag, lacking))}{each}."
        )


def in_our_units(
    curves: list[Curve], options: Options, warnings: list[str]
) -> tuple[list[Curve], str]:
    """The curves in ms and in order of time, and the quantity in whose unit their values are."""
    time_units = _units([curve.time_unit for curve in curves], "time_unit", options, warnings)
    units = _units([curve.unit for curve in curves], "current_unit", options, warnings)
    wanted = {
        "times": "--time-unit (s, ms or us)" if None in time_units else None,
        "values": "--current-unit (such as pA, uA/cm2, mS/cm2 or normalized)"
        if None in units
        else None,
    }
    if lacking := {what: remedy for what, remedy in wanted.items() if remedy}:
        raise InputError(
            f"it gives no known unit for its {' or '.join(lacking)}. "
            f"Give {' and '.join(lacking.values())}."
        )
    quantities = {VALUE_UNITS[unit][0] for unit in units}
    if len(quantities) > 1:
        raise InputError(f"it mixes {' and '.join(sorted(quantities))}. Choose with --sweeps.")
    converted = []
    for curve, time_unit, unit in zip(curves, time_units, units, strict=True):
        ordered = (curve.time[1:] >= curve.time[:-1]).all()
        order = slice(None) if ordered else np.argsort(curve.time, kind="stable")
        to_ms, size = TIME_UNITS[time_unit], VALUE_UNITS[unit][1]
        converted.append(
            replace(
                curve,
                time=_scaled(curve.time[order], to_ms),
                values=_scaled(curve.values[order], size),
                monitor_mV=None if curve.monitor_mV is None else curve.monitor_mV[order],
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


def _units(stated: list[str | None], name: str, options: Options, warnings: list[str]) -> list:
    given = getattr(options, name)
    if given is None:
        return stated
    if replaced := sorted({unit for unit in stated if unit and unit != given}):
        warnings.append(f"{flag(name)} {given} replaced the file's own {listed(replaced)}.")
    return [given] * len(stated)


def _scaled(numbers: Floats, factor: float) -> Floats:
    """Times a power of ten, rounded to 14 digits so that 0.029 s is 29 ms and no hair more."""
    if factor == 1:
        return numbers
    numbers = numbers * factor
    shift = 10.0 ** np.clip(13 - np.floor(np.log10(np.abs(numbers) + 1e-300)), 0, 200)
    return np.round(numbers * shift) / shift
