"""Whether the repetitions of a protocol agree."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from jaxgate.findings import caution, listed, serious
from jaxgate.measurements.results import Measured, estimate, unbounded
from jaxgate.parameters import Parameter
from jaxgate.stored import Estimate

_APART_mV = 5.0  # between midpoints
_RATIO = 1.4  # between sizes, or times to half rise
_REMEDY = "Do not average them: choose a steady one with --series or --sweeps."


def compared(
    whole: Measured, repeats: Sequence[Measured], quantities: Mapping[str, Parameter], unit: str
) -> Measured:
    """Each interval is widened to hold every repetition's own value."""
    if not repeats:
        return whole
    estimates, findings = dict(whole.estimates), []
    sizes = [each.quality["size"] for each in repeats]
    quality = {"repetitions": float(len(repeats)), "size_range": max(sizes) - min(sizes)}
    for name, found in whole.estimates.items():
        own = [x for each in repeats if (x := each.estimates.get(name))]
        if len(own := [each for each in own if each.meaning == found.meaning]) < 2:
            continue
        values = np.array([each.value for each in own])
        estimates[name] = _widened(quantities[name], found, values.min(), values.max())
        if name == "v_half":
            quality["v_half_range"] = float(np.ptp(values))
        if name in ("v_half", "half_rise_ms") and _disagree(quantities[name], own):
            weight = serious if name == "v_half" and np.ptp(values) > 2 * _APART_mV else caution
            text = _told(f"the {found.meaning}", values.tolist(), found.unit)
            findings.append(weight("repetitions", text, _REMEDY))
    if max(sizes) > max(_RATIO * min(sizes), 10 * whole.quality.get("noise", 0.0)):
        text = _told("the largest current", sizes, unit)
        findings.insert(int("v_half_range" in quality), caution("repetitions", text, _REMEDY))
    # Whatever else seems wrong with the mixture may follow from the disagreement.
    others = [each for each in whole.findings if not findings or each not in whole.doubts]
    return Measured(estimates, whole.curves, whole.quality | quality, findings[:1] + others)


def _widened(quantity: Parameter, found: Estimate, least: float, most: float) -> Estimate:
    low, high = found.interval or (None, None)
    ends = least if low is None else min(low, least), most if high is None else max(high, most)
    wide = estimate(quantity, found.value or 0.0, *ends)
    determined = bool(found.identifiable and wide.identifiable)
    wide = replace(found, interval=wide.interval, stderr=wide.stderr, identifiable=determined)
    return unbounded(wide, low is None, high is None)


def _disagree(quantity: Parameter, own: list[Estimate]) -> bool:
    """By enough to matter, and by more than the errors of the two that lie furthest apart."""
    least, *_, most = sorted(own, key=lambda each: each.value or 0.0)
    low, high = least.value or 0.0, most.value or 0.0
    matters = high - low > _APART_mV if quantity.scale else high > _RATIO * low
    return matters and high - low > 2.5 * np.hypot(least.stderr or 0.0, most.stderr or 0.0)


def _told(what: str, values: Sequence[float], unit: str) -> str:
    shown = (
        f"{listed([f'{value:.4g}' if value >= 999 else f'{value:.3g}' for value in values])} {unit}"
    )
    return f"The repetitions disagree: {what} is {shown.strip()}."
