"""The peak conductance against the voltage of the step."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxgate.findings import Finding, caution, note
from jaxgate.measurements.boltzmann import Boltzmann, Points, fitted
from jaxgate.measurements.course import Course, Reading
from jaxgate.measurements.responses import Recording, Response
from jaxgate.measurements.results import Measured, curve, positive, signed
from jaxgate.parameters import Vector

QUANTITIES = {
    "v_half": signed("mV", "midpoint of the peak conductance"),
    "slope": positive("mV", "slope factor of the peak conductance"),
    "g_max": positive("nS", "largest peak conductance"),
}
_UNITS = {"current_pA": "nS", "normalized": "1/mV"}  # any other is in mS/cm2
_AT_ONCE_ms = 1.0
_UNSETTLED_mV = 2.0
_FALLEN = 0.9  # of the largest conductance
_MISFIT = 0.08  # of the largest conductance
_LOOSE_mV = 10.0  # where the midpoint is less sure than this, half that misfit is a doubt


def measure(recording: Recording) -> Measured:
    traces, steps = recording.traces, recording.steps
    peaks = _peaks([step for step in steps if step.epoch.rises and step.force_mV()])
    rows = sorted((row, x.voltage_mV) for x, peak in peaks if (row := _conductance(x, peak)))
    if not rows:
        lacking = traces.reversal_mV is None and len({step.voltage_mV for step in steps}) > 3
        text = "Without a reversal potential, the peaks give no conductance and no midpoint."
        return Measured(findings=[note("no reversal", text, "Give --reversal.")] * lacking)
    points = Points.of(row for row, _ in rows)
    voltage, values = points[:2]
    unit = _UNITS.get(traces.quantity, "mS/cm2")
    drawn = curve(f"Peak conductance ({unit})", "Step (mV)", voltage, values)
    if traces.series_resistance_MOhm:
        drawn |= {"axis": "Membrane at the peak (mV)", "command_mV": [x for _, x in rows]}
    kept = _before_fall(voltage, values)
    if (fit := fitted(points.only(kept))) is None:
        text = "The peak conductance does not rise clearly with the voltage."
        remedy = "Check the voltages, the leak and the reversal potential."
        enough = np.unique(voltage.round()).size > 3 and np.ptp(voltage) >= 20
        findings = [caution("no activation", text, remedy)] * bool(enough)
        return Measured(curves={"conductance": drawn | {"boltzmann": None}}, findings=findings)
    quantities = QUANTITIES | {"g_max": replace(QUANTITIES["g_max"], unit=unit)}
    curves = {"conductance": drawn | {"boltzmann": fit.numbers.tolist()}}
    return Measured(fit.estimates(quantities), curves, {}, _findings(fit, voltage, kept))


def _conductance(step: Response, peak: Reading) -> tuple[float, ...] | None:
    """A row of `Points`. All share the leak's error, and the bias of a noisy curve's top."""
    current = step.sign * peak.value
    if not (force := step.force_mV(current)):
        return None
    error = np.hypot(peak.error, step.baseline_error) / abs(force)
    bias = peak.error / abs(force) / 2
    voltage, shared = step.membrane_mV(current), (step.leak_shift / force, bias)
    return voltage, current / force, error, step.rise.to_come, *shared


def _peaks(steps: list[Response]) -> Iterator[tuple[Response, Reading]]:
    """A current that peaks at once, before a higher step's has half risen, is a capacitive one.

    The channel's is then read just after the peak of that higher step.
    """
    higher: Course | None = None
    for step in sorted(steps, key=lambda each: -each.voltage_mV):
        own = step.rise
        peak_ms = own.time_ms[own.top]
        if higher and peak_ms < min(higher.rough_half_ms, own.time_ms[0] + _AT_ONCE_ms):
            later_ms = higher.time_ms[higher.top]
            yield step, own.between(later_ms, 2 * later_ms)
        else:
            higher = own if own.half_rise else higher
            yield step, own.peak


def _before_fall(voltage_mV: Vector, values: Vector) -> Vector:
    """Without the highest steps, where block, rectification or rundown make it fall for good."""
    place = np.unique(voltage_mV.round(), return_inverse=True)[1]
    means = np.bincount(place, values) / np.bincount(place)
    top = np.minimum(means[1:], means[:-1]).max(initial=0.0)  # one stray sweep sets no top
    return place <= np.flatnonzero(means >= _FALLEN * top).max(initial=0) if top else place >= 0


def _findings(fit: Boltzmann, voltage_mV: Vector, kept: Vector) -> list[Finding]:
    findings, highest = [], voltage_mV[kept].max()
    if not kept.all():
        text = (
            f"The peak conductance falls again above {highest:+.0f} mV, so its Boltzmann curve "
            "leaves the higher steps out."
        )
        findings.append(note("conductance falls", text))
    if fit.settling[0] < -_UNSETTLED_mV:
        text = (
            "Near the midpoint the currents still rise when the steps end. Longer steps would "
            f"lower the measured midpoint by about {-fit.settling[0]:.0f} mV."
        )
        findings.append(note("short steps", text))
    if not (fit.reaches_top and fit.reaches_foot):
        end, side = (voltage_mV.min(), "lower") if fit.reaches_top else (highest, "higher")
        text = (
            f"The peak conductance has not levelled off at {end:+.0f} mV, so the sweeps do not "
            "show its midpoint."
        )
        remedy = f"Check the leak, or record {side} steps."
        findings.append(caution("not levelled off", text, remedy))
    elif fit.misfit > (_MISFIT if fit.margins[0] < _LOOSE_mV else _MISFIT / 2):
        text = f"The peak conductance strays {100 * fit.misfit:.0f} % from a Boltzmann curve."
        remedy = "Look for a second current or an unsteady seal."
        findings.append(caution("no Boltzmann", text, remedy))
    return findings
