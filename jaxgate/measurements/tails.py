"""Tail currents: activation from their size after each step, and the time that they take."""

import numpy as np

from jaxgate.findings import detail
from jaxgate.measurements.boltzmann import Points, boltzmann, fitted
from jaxgate.measurements.responses import Recording, Response
from jaxgate.measurements.results import Measured, curve, positive, quoted, reading_at, signed

QUANTITIES = {
    "tail_v_half": signed("mV", "midpoint of the tails at {at:+g} mV"),
    "tail_slope": positive("mV", "slope factor of the tails at {at:+g} mV"),
    "half_decay_ms": positive("ms", "time to half decay of the tail at {at:+g} mV"),
}
_INACTIVATED = 0.15  # of a step's peak
_SHUT = 0.15  # what a Boltzmann curve may leave at a voltage where the channels count as shut
_REVERSED_mV = 5.0  # so near the reversal potential, what flows is not the channel's current


def measure(recording: Recording) -> Measured:
    family, tails = ([*filter(_flows, own)] for own in (recording.after_steps, recording.tails))
    return _activation(family, recording.opened) | _decay(tails, family)


def _flows(tail: Response) -> bool:
    traces = tail.traces
    if traces.quantity == "conductance_mS_cm2" or traces.reversal_mV is None:
        return True
    return abs(tail.voltage_mV - traces.reversal_mV) >= _REVERSED_mV


def _activation(family: list[Response], steps: list[Response]) -> Measured:
    """Every tail is read over the same times, in which the largest falls by half."""
    timed = [each for each in family if each.tail.half_decay and not each.epoch.rises]
    if not timed:
        return Measured()
    lost = [step.rise.lost for step in steps]
    if any(share.value - 3 * share.error > _INACTIVATED for share in lost):
        text = "The steps inactivate, so the tails after them give no midpoint of activation."
        return Measured(findings=[detail("tails inactivated", text)])
    largest = max(timed, key=lambda each: each.tail.peak.value)
    start_ms = largest.tail.time_ms[largest.tail.top]
    end_ms = start_ms + largest.tail.half_decay.value  # type: ignore[union-attr]
    early = largest.course.between(start_ms, end_ms).value
    sign = float(np.copysign(1, early - largest.course.final.value))
    points = Points.of(_size(each, sign, start_ms, end_ms) for each in family)
    # Channels that stay open at the tails' voltage lower the floor, which lower steps show.
    floor = bool(points.voltage_mV[0] < largest.voltage_mV)
    fit = fitted(points, floor)
    if fit is None or (not floor and boltzmann(largest.voltage_mV, *fit.numbers[:2]) > _SHUT):
        return Measured()
    drawn = curve(f"Tail ({largest.traces.unit})", "Step before it (mV)", *points[:2])
    names = {name: QUANTITIES[name] for name in ("tail_v_half", "tail_slope")}
    curves = {"tails": drawn | {"boltzmann": fit.numbers.tolist()}}
    return Measured(fit.estimates(names, at=largest.voltage_mV), curves)


def _size(tail: Response, sign: float, start_ms: float, end_ms: float) -> tuple[float, ...]:
    early, final = tail.course.between(start_ms, end_ms), tail.course.final
    size = tail.at_command(early.value) - tail.at_command(final.value)
    to_come = tail.previous.rise.to_come if tail.previous else 0.0
    return tail.conditioning_mV, sign * size, np.hypot(early.error, final.error), to_come


def _decay(tails: list[Response], alike: list[Response]) -> Measured:
    """Where all tails are at one voltage, those after the other high steps show the scatter."""
    timed = [(each, time) for each in tails if (time := each.tail.half_decay)]
    if not timed:
        return Measured()
    voltages, times = [each.voltage_mV for each, _ in timed], [time for _, time in timed]
    drawn = curve("Time to half decay (ms)", "Tail (mV)", voltages, [x.value for x in times])
    lowest = min(timed, key=lambda pair: pair[0].voltage_mV)[0]
    freedom, curves = lowest.course.noise.freedom, {"half_decay": drawn}
    if lowest in alike and len(set(voltages)) == 1:
        after = [(x.before_mV, time) for x in alike if (time := x.tail.half_decay)]
        steps, times = [step for step, _ in after], [time for _, time in after]
        reading, curves = reading_at(lowest.before_mV, steps, times, freedom), {}
    else:
        reading = reading_at(lowest.voltage_mV, voltages, times, freedom)
    found = quoted(QUANTITIES["half_decay_ms"], reading, at=lowest.voltage_mV)
    return Measured({"half_decay_ms": found}, curves)
