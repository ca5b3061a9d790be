"""Whether the repetitions of a protocol agree."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from jaxgate.findings import Finding, Weight, listed
from jaxgate.measurements.results import Measured, estimate, quantile, unbounded
from jaxgate.parameters import Parameter, Vector
from jaxgate.stored import Estimate

_APART_mV = 5.0  # between midpoints; twice this is serious
_RATIO = 1.4  # between sizes, or any other positive values


def compared(
    whole: Measured, repeats: Sequence[Measured], quantities: Mapping[str, Parameter], unit: str
) -> Measured:
    """Each interval is widened by what the repetitions' own values differ by."""
    if not repeats:
        return whole
    estimates, findings = dict(whole.estimates), {}
    sizes = np.array([each.quality["size"] for each in repeats])
    quality = {"repetitions": float(len(repeats)), "size_range": float(np.ptp(sizes))}
    if sizes.max() > _RATIO * sizes.min() and np.ptp(sizes) > 5 * whole.quality.get("noise", 0.0):
        findings["size"] = _told("largest current", sizes, unit, Weight.CAUTION)
    for name, found in whole.estimates.items():
        own = [x for each in repeats if (x := each.estimates.get(name))]
        own = [each for each in own if each.meaning == found.meaning]
        if len(own) < 2:
            continue
        values = np.array([each.value for each in own])
        apart = _disagree(found.unit == "mV" and bool(quantities[name].scale), values, own)
        estimates[name] = _widened(quantities[name], found, values, apart)
        if name == "v_half":
            quality["v_half_range"] = float(np.ptp(values))
        if apart:
            grave = name == "v_half" and np.ptp(values) > 2 * _APART_mV
            findings[name] = _told(found.meaning, values, found.unit, Weight(1 + grave))
    telling = [findings[name] for name in ("v_half", "size", "half_rise_ms") if name in findings]
    # Whatever else seems wrong with the mixture may follow from the disagreement.
    others = [each for each in whole.findings if not telling or each not in whole.doubts]
    return Measured(estimates, whole.curves, whole.quality | quality, telling[:1] + others)


def _disagree(midpoints: bool, values: Vector, own: list[Estimate]) -> bool:
    """By enough to matter, and by more than the two furthest apart of so many would by chance."""
    least, most = own[values.argmin()], own[values.argmax()]
    matters = np.ptp(values) > _APART_mV if midpoints else values.max() > _RATIO * values.min()
    chance = 1.5 + np.sqrt(2 * np.log(values.size))
    return matters and np.ptp(values) > chance * np.hypot(least.stderr or 0.0, most.stderr or 0.0)


def _widened(quantity: Parameter, found: Estimate, values: Vector, apart: bool) -> Estimate:
    """To all the values; or, if they agree and are many, to the interval of their mean."""
    reach = np.inf if apart else quantile(values.size - 1) * values.std(ddof=1) / values.size**0.5
    low, high = found.interval or (None, None)
    ends = np.clip([values.min(), values.max()], values.mean() - reach, values.mean() + reach)
    held = [*ends, *(end for end in (low, found.value, high) if end is not None)]
    wide = estimate(quantity, found.value or 0.0, min(held), max(held))
    determined = bool(found.identifiable and wide.identifiable)
    wide = replace(found, interval=wide.interval, stderr=wide.stderr, identifiable=determined)
    return unbounded(wide, low is None, high is None)


def _told(what: str, values: Vector, unit: str, weight: Weight) -> Finding:
    shown = listed([f"{float(f'{value:.3g}'):g}" for value in values])
    text = f"The repetitions disagree in the {what}: {shown} {unit}."
    remedy = "Do not average them: choose a steady one with --series or --sweeps."
    return Finding("repetitions", weight, text, remedy)
