"""The time to half rise, and the Cole-Moore shift: how a deeper hold delays it."""

from dataclasses import replace

import numpy as np

from jaxgate.findings import caution, note
from jaxgate.measurements.responses import Recording, Response
from jaxgate.measurements.results import (
    Measured,
    curve,
    estimate,
    positive,
    quoted,
    reading_at,
    signed,
)

QUANTITIES = {
    "half_rise_ms": positive("ms", "time to half the peak at {at:+g} mV"),
    "cole_moore_shift_ms": signed("ms", "delay at {at:+g} mV from {deep:+g}, against {near:+g} mV"),
}
_SHUT = 0.25  # of the peak; a current that starts above this had channels open at its hold
_AVAILABLE = 0.7  # of the largest peak; a hold that leaves less has inactivated channels
_SPAN_mV = 15.0


def measure(recording: Recording) -> Measured:
    return _half_rise(recording) | _shift(recording.after_prepulses)


def _half_rise(recording: Recording) -> Measured:
    timed = [(x, time) for x in recording.opened if (time := x.rise.half_rise)]
    voltages, times = [step.voltage_mV for step, _ in timed], [time for _, time in timed]
    drawn = curve("Time to half rise (ms)", "Step (mV)", voltages, [x.value for x in times])
    found = Measured(curves={"half_rise": drawn} if timed else {})
    if (top := recording.quoted) is None:
        return found
    quantity = QUANTITIES["half_rise_ms"]
    if top in recording.after_prepulses:
        quantity = replace(quantity, meaning=f"{quantity.meaning}, from {top.before_mV:+g} mV")
    if top.voltage_mV not in voltages:
        seen_ms = max(top.rise.time_ms[0], 1e-3)
        limit = estimate(quantity, seen_ms, 0.0, seen_ms, at=top.voltage_mV)
        found |= Measured({"half_rise_ms": limit})
        text = f"At {top.voltage_mV:+g} mV the current is past half its peak when it is first seen"
        if top.peak_missed:
            text += ", and already falls, so the peak conductances may be too small."
            return found | Measured(findings=[caution("peak missed", text, "Shorten --blank.")])
        return found | Measured(findings=[note("rise missed", f"{text}, so it has no half time.")])
    reading = reading_at(top.voltage_mV, voltages, times, top.course.noise.freedom)
    estimates = {"half_rise_ms": quoted(quantity, reading, at=top.voltage_mV)}
    text = (
        f"The current at {top.voltage_mV:+g} mV still rises when the step ends, so its peak and "
        "its half time are lower limits."
    )
    remedy = "Lengthen the steps, or cut a slow second current off with --window."
    findings = [caution("still rising", text, remedy)] * bool(np.isinf(reading.beyond))
    return found | Measured(estimates, findings=findings)


def _shift(family: list[Response]) -> Measured:
    largest = max((each.rise.peak.value for each in family), default=0.0)
    rising = [x for x in family if x.epoch.rises and x.rise.peak.value >= _AVAILABLE * largest]
    timed = [(x, time) for x in rising if (time := x.rise.half_rise) and x.rise.start < _SHUT]
    holds, times = [step.before_mV for step, _ in timed], [time for _, time in timed]
    if not timed or np.ptp(holds) < _SPAN_mV:
        return Measured()
    low, high, step = min(holds), max(holds), timed[0][0]
    late, early = (reading_at(x, holds, times, step.course.noise.freedom) for x in (low, high))
    shift, margin = late.value - early.value, np.hypot(late.error, early.error)
    margin += np.inf if np.isinf([late.beyond, early.beyond]).any() else 0.0
    quantity = replace(QUANTITIES["cole_moore_shift_ms"], scale=late.value / 4)
    words = {"at": step.voltage_mV, "deep": low, "near": high}
    found = estimate(quantity, shift, shift - margin, shift + margin, **words)
    label = f"Time to half rise at {step.voltage_mV:+g} mV (ms)"
    drawn = curve(label, "Hold or prepulse (mV)", holds, [time.value for time in times])
    return Measured({"cole_moore_shift_ms": found}, {"cole_moore": drawn})
