"""How much of the current a step inactivates and how fast, and what prepulses leave available."""

import numpy as np

from jaxgate.measurements.boltzmann import Points, fitted
from jaxgate.measurements.responses import Recording, Response
from jaxgate.measurements.results import (
    Measured,
    curve,
    positive,
    quoted,
    reading_at,
    signed,
    unbounded,
)
from jaxgate.parameters import Parameter

QUANTITIES = {
    "inactivated": Parameter(0.0, (0, 1), "", "share lost in {span:g} ms at {at:+g} mV", 0.15),
    "half_inactivation_ms": positive("ms", "time from the peak to half that loss at {at:+g} mV"),
    "inactivation_v_half": signed("mV", "midpoint of the peak at {at:+g} mV after prepulses"),
    "inactivation_slope": positive("mV", "slope factor of the peak at {at:+g} mV after prepulses"),
}
_LOST = 0.1  # of the peak; a smaller loss has no time and no midpoint worth quoting


def measure(recording: Recording) -> Measured:
    return _during_steps(recording) | _availability(recording.after_prepulses)


def _during_steps(recording: Recording) -> Measured:
    if (top := recording.quoted) is None:
        return Measured()
    steps = recording.opened
    at, freedom = top.voltage_mV, top.course.noise.freedom
    voltages, shares = [step.voltage_mV for step in steps], [step.rise.lost for step in steps]
    span = top.sweep.time_ms[top.epoch.rows][-1] - top.epoch.start_ms
    share = reading_at(at, voltages, shares, freedom)
    share = share._replace(value=float(np.clip(share.value, 0, 1)))
    lost = quoted(QUANTITIES["inactivated"], share, at=at, span=float(f"{span:.3g}"))
    estimates = {"inactivated": unbounded(lost, high=top.peak_missed)}
    drawn = curve(
        "Share inactivated", "Step (mV)", voltages, np.clip([x.value for x in shares], 0, 1)
    )
    timed = [(step.voltage_mV, time) for step in steps if (time := step.rise.half_decay)]
    if share.value >= _LOST and at in dict(timed):
        time = reading_at(at, [x[0] for x in timed], [x[1] for x in timed], freedom)
        estimates["half_inactivation_ms"] = quoted(QUANTITIES["half_inactivation_ms"], time, at=at)
    return Measured(estimates, {"inactivated": drawn})


def _available(test: Response, peak_ms: float) -> tuple[float, ...]:
    """A row of `Points`. A peak that the noise hides is read when the largest one comes."""
    peak = test.rise.peak if test.rise.clear else test.rise.between(0.8 * peak_ms, 1.2 * peak_ms)
    size = test.sign * test.at_command(test.sign * peak.value)
    return (
        test.conditioning_mV,
        size,
        np.hypot(peak.error, test.baseline_error),
        0.0,
        peak.error / 2,
    )


def _availability(family: list[Response]) -> Measured:
    first = min(family, key=lambda each: each.before_mV, default=None)
    if not (first and first.epoch.rises and first.rise.clear):
        return Measured()
    points = Points.of(_available(test, first.rise.time_ms[first.rise.top]) for test in family)
    voltage, values = points[:2]
    if np.ptp(values) < _LOST * values.max() or not (fit := fitted(points, True, falling=True)):
        return Measured()
    label = f"Peak at {first.voltage_mV:+g} mV ({first.traces.unit})"
    drawn = curve(label, "Prepulse (mV)", voltage, values) | {"boltzmann": fit.numbers.tolist()}
    names = {name: QUANTITIES[name] for name in ("inactivation_v_half", "inactivation_slope")}
    return Measured(fit.estimates(names, at=first.voltage_mV), {"availability": drawn})
