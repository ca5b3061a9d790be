"""What a file states of its amplifier, and how that is applied and worded."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution, listed, note
from jaxgate.traces.options import SPECS, Options, number

# Those that --amplifier applies, with what each is called.
APPLIED = {
    "series_resistance_MOhm": "series resistance",
    "capacitance_pF": "capacitance",
    "filter_kHz": "filter",
    "temperature_K": "temperature",
    "sweep_interval_ms": "sweep interval",
}
# A current in this range is a whole cell's. Larger ones are an oocyte's, under two electrodes.
WHOLE_CELL_pA = 5e3, 2e5
CHECKS = {name: SPECS[name]["check"] for name in APPLIED}
# Before compensation, and the share of it that was compensated.
CHECKS["access_resistance_MOhm"] = SPECS["series_resistance_MOhm"]["check"]
CHECKS["compensation_percent"] = number(0, 100, "a percentage")


def settings(
    access_MOhm: float = 0.0, compensated_MOhm: float | None = None, **others: float
) -> dict[str, float]:
    """One sweep's settings, without those that a file leaves at zero or at nonsense.

    An amplifier compensates a share of the resistance that it was told, which may differ from the
    one last measured. None is a compensation that the file does not state.
    """
    found = {name: value for name, value in others.items() if value and _is_sound(name, value)}
    if access_MOhm and _is_sound("access_resistance_MOhm", access_MOhm):
        found["access_resistance_MOhm"] = found["series_resistance_MOhm"] = access_MOhm
        if compensated_MOhm is not None and compensated_MOhm >= 0:
            found["series_resistance_MOhm"] = max(access_MOhm - compensated_MOhm, 0.0)
            found["compensation_percent"] = min(100 * compensated_MOhm / access_MOhm, 100.0)
    if found.get("filter_kHz", 0) >= 100:  # how files mark a filter that is bypassed
        del found["filter_kHz"]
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


def conditions(
    sweeps: Sequence[Mapping[str, float]],
    given: dict[str, Any],
    options: Options,
    findings: list[Finding],
) -> dict[str, Any]:
    """Those that are `given`, and under --amplifier for the rest those that the sweeps state."""
    stated = typical(sweeps)
    taken = {name: stated[name] for name in APPLIED if name in stated and name not in given}
    if not options.amplifier:
        if corner := taken.get("filter_kHz"):
            reported = f"the amplifier reported a {corner:.4g} kHz filter, which delays the current"
            remedy = f"--filter {corner:.4g} or --amplifier applies it to the model too."
            findings.append(note("amplifier_filter", f"{reported};", remedy))
        return given
    if lacking := [name for name in APPLIED if name not in taken | given]:
        report = caution if "series_resistance_MOhm" in lacking else note
        statement = f"--amplifier found no {listed([APPLIED[name] for name in lacking])}."
        remedy = f"Give {listed([SPECS[name]['flag'] for name in lacking])} if you can."
        findings.append(report("amplifier_lacks", statement, remedy))
    if "series_resistance_MOhm" in taken:
        findings += _doubts(sweeps, stated)
    return taken | given


def _doubts(sweeps: Sequence[Mapping[str, float]], stated: Mapping[str, float]) -> list[Finding]:
    """About a series resistance that was taken from the file."""
    used, remedy = stated["series_resistance_MOhm"], "give what is left with --series-resistance."
    if "compensation_percent" not in stated:
        statement = f"the file states no compensation, so all of its {used:.3g} MOhm was applied."
        return [caution("unknown_compensation", statement, f"If you compensated, {remedy}")]
    each = [sweep.get("series_resistance_MOhm", used) for sweep in sweeps]
    if max(each) - min(each) <= 0.4 * used + 0.2:
        return []
    statement = (
        f"the series resistance that is left ranges from {min(each):.2g} to {max(each):.2g} MOhm "
        f"among these sweeps, and their median of {used:.2g} was applied to all."
    )
    return [caution("resistance_varies", statement, "Choose fewer with --series or --sweeps.")]


def worded(values: Mapping[str, Any]) -> list[str]:
    """A phrase for each setting among `values`."""
    phrases = []
    if (left := values.get("series_resistance_MOhm")) is not None:
        phrases.append(f"series resistance {left:.3g} MOhm")
        if (access := values.get("access_resistance_MOhm")) is not None:
            share = values.get("compensation_percent")
            how = f"{access:.3g}, {share:.0f} % compensated" if share else "not compensated"
            phrases[-1] += f" ({'compensation not stated' if share is None else how})"
    if (capacitance := values.get("capacitance_pF")) is not None:
        phrases.append(f"capacitance {capacitance:.3g} pF")
    if (corner := values.get("filter_kHz")) is not None:
        phrases.append(f"filter {corner:.3g} kHz")
    if (kelvin := values.get("temperature_K")) is not None:
        phrases.append(f"temperature {kelvin - 273.15:.1f} C")
    if (interval := values.get("sweep_interval_ms")) is not None:
        phrases.append(f"a sweep every {interval / 1e3:.3g} s")
    return phrases
