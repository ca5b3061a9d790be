"""What a file states of its amplifier, and how that is applied and worded."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution, listed, note
from jaxgate.traces.options import SPECS, flag, number

# Those that --amplifier applies, with what each is called.
APPLIED = {
    "series_resistance_MOhm": "series resistance",
    "capacitance_pF": "capacitance",
    "filter_kHz": "filter",
    "temperature_K": "temperature",
    "sweep_interval_ms": "sweep interval",
}
CHECKS = {name: SPECS[name]["check"] for name in (*APPLIED, "filter_poles")}
# Before compensation, and the share of it that was compensated.
CHECKS["access_resistance_MOhm"] = SPECS["series_resistance_MOhm"]["check"]
CHECKS["compensation_percent"] = number(0, 100, "a percentage")


def settings(
    access_MOhm: float | None = None, compensated_MOhm: float = 0.0, **others: float | None
) -> dict[str, float]:
    """One sweep's settings, without those that a file leaves at zero or at nonsense.

    An amplifier compensates a share of the resistance that it was told, not of the true one.
    """
    found = {name: value for name, value in others.items() if value and _is_sound(name, value)}
    if access_MOhm and _is_sound("access_resistance_MOhm", access_MOhm):
        found["access_resistance_MOhm"] = access_MOhm
        if 0 <= compensated_MOhm <= access_MOhm:
            found["series_resistance_MOhm"] = access_MOhm - compensated_MOhm
            found["compensation_percent"] = 100 * compensated_MOhm / access_MOhm
    return {name: float(value) for name, value in found.items()}


def _is_sound(name: str, value: float) -> bool:
    try:
        CHECKS[name](name, value)
    except InputError:
        return False
    return True


def typical(sweeps: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """The median of each setting over the sweeps that state it."""
    stated = {name: [each[name] for each in sweeps if name in each] for name in CHECKS}
    return {name: float(f"{median(values):.5g}") for name, values in stated.items() if values}


def applied(
    stated: Mapping[str, float], given: Mapping[str, Any], findings: list[Finding]
) -> dict[str, Any]:
    """The conditions under --amplifier: those `given`, and for the rest those that are `stated`."""
    taken = {name: stated[name] for name in (*APPLIED, "filter_poles") if name in stated}
    conditions = taken | dict(given)
    if lacking := [name for name in APPLIED if name not in conditions]:
        report = caution if "series_resistance_MOhm" in lacking else note
        findings.append(
            report(
                "amplifier_lacks",
                f"the file states no {listed([APPLIED[name] for name in lacking])}.",
                f"Give {listed([flag(name) for name in lacking])} where you know the value.",
            )
        )
    return conditions


def worded(values: Mapping[str, Any]) -> list[str]:
    """A phrase for each setting among `values`."""
    phrases = []
    access, left = values.get("access_resistance_MOhm"), values.get("series_resistance_MOhm")
    if access is not None and left is not None and left < access:
        phrases.append(f"series resistance {left:.3g} MOhm left of {access:.3g} by compensation")
    elif access is not None:
        how = "uncompensated" if left is not None else "with unknown compensation"
        phrases.append(f"series resistance {access:.3g} MOhm, {how}")
    elif left is not None:
        phrases.append(f"series resistance {left:.3g} MOhm")
    if (capacitance := values.get("capacitance_pF")) is not None:
        phrases.append(f"capacitance {capacitance:.3g} pF")
    if (corner := values.get("filter_kHz")) is not None:
        phrases.append(f"filter {corner:.{2 if corner < 100 else 3}g} kHz")
    if (kelvin := values.get("temperature_K")) is not None:
        phrases.append(f"temperature {kelvin - 273.15:.1f} C")
    if (interval := values.get("sweep_interval_ms")) is not None:
        phrases.append(f"a sweep every {interval / 1e3:.3g} s")
    return phrases
