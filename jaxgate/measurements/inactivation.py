"""How much of the current a step inactivates and how fast, and what prepulses leave available."""

import numpy as np

from jaxgate.measurements.boltzmann import Points, fitted
from jaxgate.measurements.course import Course, Reading
from jaxgate.measurements.responses import Recording, Response
from jaxgate.measurements.results import (
    Measured,
    curve,
    midpoint,
    positive,
    quoted,
    reading_at,
    unbounded,
)
from jaxgate.parameters import Parameter

QUANTITIES = {
    "inactivated": Parameter(0.0, (0, 1), "", "share lost in {span:.3g} ms at {at:+g} mV", 0.15),
    "half_inactivation_ms": positive("ms", "time from the peak to half that loss at {at:+g} mV"),
    "inactivation_v_half": midpoint("midpoint of the peak at {at:+g} mV after prepulses"),
    "inactivation_slope": positive("mV", "slope factor of the peak at {at:+g} mV after prepulses"),
}
_LOST = 0.1  # of the peak; a smaller loss has no time and no midpoint worth quoting


def measure(recording: Recording) -> Measured:
    available = (_availability(family) for family in recording.conditioned)
    return _during_steps(recording) | next((x for x in available if x.estimates), Measured())


def _share(course: Course) -> Reading:
    peak, left = course.peak, course.final.value / course.peak.value
    error = np.linalg.norm([course.final.error, left * peak.error, (1 - left) * course.offset])
    return Reading(float(np.clip(1 - left, 0, 1)), float(error / peak.value))


def _during_steps(recording: Recording) -> Measured:
    if (top := recording.quoted) is None:
        return Measured()
    steps = [step for step in recording.steps if step.epoch.rises and step.rise.clear]
    at, freedom = top.voltage_mV, top.course.noise.freedom
    voltages, shares = [step.voltage_mV for step in steps], [_share(step.rise) for step in steps]
    span = top.sweep.time_ms[top.epoch.rows][-1] - top.epoch.start_ms
    share = reading_at(at, voltages, shares, freedom)
    lost = quoted(QUANTITIES["inactivated"], share, at=at, span=span)
    estimates = {"inactivated": unbounded(lost, high=top.peak_missed)}
    drawn = curve("Share inactivated", "Step (mV)", voltages, [each.value for each in shares])
    timed = [(step.voltage_mV, time) for step in steps if (time := step.rise.half_decay)]
    if share.value >= _LOST and at in dict(timed):
        time = reading_at(at, [x[0] for x in timed], [x[1] for x in timed], freedom)
        estimates["half_inactivation_ms"] = quoted(QUANTITIES["half_inactivation_ms"], time, at=at)
    return Measured(estimates, {"inactivated": drawn})


def _availability(family: list[Response]) -> Measured:
    """Every test pulse is read when the one after the lowest prepulse has its peak."""
    first = min(family, key=lambda each: each.before_mV)
    if not (first.epoch.rises and first.rested and first.rise.clear):
        return Measured()
    peak_ms, rows = first.rise.time_ms[first.rise.top], []
    for each in family:
        value, error, _ = each.course.between(0.85 * peak_ms, 1.15 * peak_ms)
        commanded, actual = each.force_mV(), each.force_mV(value)
        scale = first.sign * (commanded / actual if commanded and actual else 1.0)
        rows.append((each.conditioning_mV, scale * value, np.hypot(error, each.baseline_error)))
    voltage, values, errors = np.transpose(rows)
    points = Points(voltage, values, errors, np.zeros((0, voltage.size)))
    if np.ptp(values) < _LOST * values.max() or not (fit := fitted(points, True, falling=True)):
        return Measured()
    label = f"Peak at {first.voltage_mV:+g} mV ({first.traces.unit})"
    drawn = curve(label, "Prepulse (mV)", voltage, values) | {"boltzmann": fit.numbers.tolist()}
    names = {name: QUANTITIES[name] for name in ("inactivation_v_half", "inactivation_slope")}
    return Measured(fit.estimates(names, at=first.voltage_mV), {"availability": drawn})
