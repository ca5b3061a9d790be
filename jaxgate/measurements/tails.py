"""Tail currents: activation from their size after each step, and the time that they take."""

import numpy as np

from jaxgate.measurements.boltzmann import Points, fitted
from jaxgate.measurements.responses import Recording, Response
from jaxgate.measurements.results import Measured, curve, midpoint, positive, quoted, reading_at

QUANTITIES = {
    "tail_v_half": midpoint("midpoint of the tails at {at:+g} mV"),
    "tail_slope": positive("mV", "slope factor of the tails at {at:+g} mV"),
    "half_decay_ms": positive("ms", "time to half decay of the tail at {at:+g} mV"),
}
_REVERSED_mV = 5.0  # so near the reversal potential, what flows is not the channel's current


def measure(recording: Recording) -> Measured:
    families = [own for own in recording.conditioned if _mostly_falls(own) and _flows(own[0])]
    activation = _activation(max(families, key=len)) if families else Measured()
    return activation | _decay([each for each in recording.tails if _flows(each)])


def _mostly_falls(family: list[Response]) -> bool:
    rested = all(each.rested for each in family)
    return rested and 2 * sum(each.epoch.rises for each in family) < len(family)


def _flows(tail: Response) -> bool:
    traces = tail.traces
    if traces.quantity == "conductance_mS_cm2" or traces.reversal_mV is None:
        return True
    return abs(tail.voltage_mV - traces.reversal_mV) >= _REVERSED_mV


def _activation(family: list[Response]) -> Measured:
    """Every tail is read over the same times, in which the largest falls by half."""
    timed = [each for each in family if each.tail.half_decay and not each.epoch.rises]
    if not timed:
        return Measured()
    largest = max(timed, key=lambda each: each.tail.peak.value)
    start_ms = largest.tail.time_ms[largest.tail.top]
    end_ms = start_ms + largest.tail.half_decay.value  # type: ignore[union-attr]
    early = largest.course.between(start_ms, end_ms).value - largest.course.final.value
    rows = []
    for each in family:
        value, error, _ = each.course.between(start_ms, end_ms)
        commanded, actual = each.force_mV(), each.force_mV(value)
        scale = np.sign(early) * (commanded / actual if commanded and actual else 1.0)
        rows.append((each.conditioning_mV, scale * value, np.hypot(error, each.baseline_error)))
    voltage, values, errors = np.transpose(rows)
    if not (fit := fitted(Points(voltage, values, errors, np.zeros((0, voltage.size))), True)):
        return Measured()
    drawn = curve(f"Tail ({largest.traces.unit})", "Step before it (mV)", voltage, values)
    names = {name: QUANTITIES[name] for name in ("tail_v_half", "tail_slope")}
    curves = {"tails": drawn | {"boltzmann": fit.numbers.tolist()}}
    return Measured(fit.estimates(names, at=largest.voltage_mV), curves)


def _decay(tails: list[Response]) -> Measured:
    timed = [(each, time) for each in tails if (time := each.tail.half_decay)]
    if not timed:
        return Measured()
    voltages, times = [each.voltage_mV for each, _ in timed], [time for _, time in timed]
    reading = reading_at(min(voltages), voltages, times, timed[0][0].course.noise.freedom)
    found = quoted(QUANTITIES["half_decay_ms"], reading, at=min(voltages))
    drawn = curve("Time to half decay (ms)", "Tail (mV)", voltages, [x.value for x in times])
    return Measured({"half_decay_ms": found}, {"half_decay": drawn})
