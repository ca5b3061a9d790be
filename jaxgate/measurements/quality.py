"""The size of a cell's current, against its noise and its leak."""

import numpy as np

from jaxgate.findings import Finding, caution, note
from jaxgate.measurements.course import sample_noise
from jaxgate.measurements.responses import Recording
from jaxgate.measurements.results import Measured

_SMALL = 10.0  # times the noise
_LEAKY = 1.0  # the leak at the highest step, over the channel's current there
_UNSUBTRACTED = 0.1  # the current where channels are shut, over the largest


def measure(recording: Recording) -> Measured:
    traces, subtracted = recording.traces, recording.traces.subtraction
    if steps := recording.steps:
        size = max(step.rise.peak.value for step in steps)
        noises = [step.course.noise.sample for step in steps]
    else:
        size = max(np.quantile(np.abs(sweep.values), 0.99) for sweep in traces.sweeps)
        long = [sweep for sweep in traces.sweeps if sweep.values.size >= 8]
        noises = [sample_noise(sweep.values) for sweep in long]
    found = {"size": size, "noise": np.median(noises) if noises else None}
    if subtracted:
        found |= {"leak": subtracted.leak_nS, "holding": subtracted.holding_pA}
    quality = {name: float(value) for name, value in found.items() if value is not None}
    return Measured(quality=quality, findings=_findings(recording, quality))


def _findings(recording: Recording, quality: dict[str, float]) -> list[Finding]:
    traces, top, size, findings = recording.traces, recording.quoted, quality["size"], []
    if recording.steps and size <= _SMALL * quality["noise"]:
        text = (
            f"The largest current is {size:.3g} {traces.unit}, in noise of {quality['noise']:.3g}."
        )
        findings.append(caution("small current", text))
    if top is None:
        return findings
    leak = abs(quality.get("leak", 0.0) * (top.voltage_mV - top.sweep.hold_mV))
    if (ratio := leak / top.rise.peak.value) > _LEAKY:
        text = f"The leak at {top.voltage_mV:+g} mV is {ratio:.2g} times the channel's current."
        findings.append(caution("large leak", text))
    if traces.series_resistance_MOhm and traces.quantity == "current_pA":
        text = (
            "The measured midpoints and conductances use the voltage behind the series resistance. "
            "The measured times and shares are as recorded."
        )
        findings.append(note("measured behind resistance", text))
    return findings
