"""The size of a cell's current, against its noise and its leak."""

from collections.abc import Iterator

import numpy as np

from jaxgate.findings import Finding, caution, note
from jaxgate.measurements.course import sample_noise
from jaxgate.measurements.responses import Recording
from jaxgate.measurements.results import Measured
from jaxgate.traces.amplifier import WHOLE_CELL_pA
from jaxgate.traces.model import Traces

_SMALL = 10.0  # times the noise
_LEAKY = 1.0  # the leak at the quoted step, over the channel's current there
_LEFT = 0.05  # the same, for a leak that was not subtracted
_SHUT_mV = -70.0
_OFF_mV = 5.0


def measure(recording: Recording) -> Measured:
    traces, subtracted = recording.traces, recording.traces.subtraction
    if steps := recording.steps:
        size = max(abs(step.rise.peak.value) for step in steps)
        noises = [step.course.noise.sample for step in steps]
    else:
        sweeps = {each.sweep for each in recording.responses} or traces.sweeps  # of this repetition
        size = max(np.quantile(np.abs(sweep.values), 0.99) for sweep in sweeps)
        noises = [sample_noise(sweep.values) for sweep in sweeps if sweep.values.size >= 8]
    found = {"size": size, "noise": np.median(noises) if noises else None}
    if subtracted:
        found |= {"leak": subtracted.leak_nS, "holding": subtracted.holding_pA}
    quality = {name: float(value) for name, value in found.items() if value is not None}
    return Measured(quality=quality, findings=[*_doubts(recording, quality)])


def _doubts(recording: Recording, quality: dict[str, float]) -> Iterator[Finding]:
    unit, step = recording.traces.unit, recording.quoted
    size, noise = quality["size"], quality.get("noise", 0.0)
    if recording.steps and size <= _SMALL * noise:
        text = f"The largest current is only {size:.3g} {unit}, in noise of {noise:.3g}."
        yield caution("small current", text)
    if step is None or recording.traces.quantity == "conductance_mS_cm2":
        return
    at, peak = f"at {step.voltage_mV:+g} mV", step.rise.peak.value
    if "leak" in quality:
        ratio = abs(quality["leak"] * (step.voltage_mV - step.sweep.hold_mV)) / peak
        if ratio > _LEAKY:
            yield caution(
                "large leak", f"The leak {at} is {ratio:.2g} times the channel's current."
            )
    elif (share := _leftover(recording, step.voltage_mV) / peak) > _LEFT:
        text = (
            f"A current flows where the channels should be shut, enough for {100 * share:.0f} % of "
            f"the peak {at}."
        )
        yield caution("leak left", text, "Add --leak, or --baseline.")


def _leftover(recording: Recording, voltage_mV: float) -> float:
    """The most that a straight line through the shut levels surely reaches, up to that voltage."""
    shut = [x for x in recording.steps if x.voltage_mV <= _SHUT_mV]
    if not shut:
        return 0.0
    voltages = np.array([each.voltage_mV for each in shut])
    levels, errors, _ = np.transpose([each.course.final for each in shut])
    terms = 1 + (np.ptp(voltages) >= 10)
    ends = np.vander([voltages.min(), voltage_mV], terms)
    weights = ends @ np.linalg.pinv(np.vander(voltages, terms))
    return float(np.max(np.abs(weights @ levels) - 4 * np.sqrt(weights**2 @ errors**2)))


def about_resistance(traces: Traces, size: float) -> Iterator[Finding]:
    """What a series resistance does to the measurements. A fit says this in its own words."""
    stated = traces.amplifier.get("series_resistance_MOhm")
    if traces.quantity != "current_pA" or traces.series_resistance_MOhm == 0:
        return
    if traces.series_resistance_MOhm:
        text = (
            "Midpoints and conductances use the voltage behind the series resistance. Times and "
            "shares are as recorded."
        )
        yield note("behind a resistance", text)
    elif stated is not None and (error := stated * size / 1000) > _OFF_mV:
        text = f"By the file's own series resistance, the voltage was off by up to {error:.2g} mV."
        yield caution("doubt: voltage error", text, "Add --amplifier.")
    elif stated is None and WHOLE_CELL_pA[0] < size < WHOLE_CELL_pA[1]:
        text = f"It passes {size / 1000:.3g} nA, so a series resistance would shift its midpoint."
        yield caution("doubt: voltage error", text, "Give --series-resistance.")
