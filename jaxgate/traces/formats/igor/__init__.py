"""Igor Text: each wave of current, or each column of one, is a sweep."""

import re
from dataclasses import replace

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution, note
from jaxgate.traces.formats.common import CURRENT_CLAMP, in_mV, pick, without_gaps
from jaxgate.traces.formats.igor.waves import Wave, waves_of
from jaxgate.traces.options import Options
from jaxgate.traces.recording import Curve, Recording
from jaxgate.traces.units import (
    TIME_UNITS,
    VALUE_UNITS,
    VOLTAGE_UNITS,
    known_unit,
    signal_unit,
    unit_in,
)
from jaxgate.traces.voltages.names import Named, voltages_in

START = re.compile(r"\s*IGOR[ \t]*(\n|\Z)", re.IGNORECASE)


def load(text: str, options: Options) -> Recording:
    recording = Recording()
    waves = _timed(waves_of(text, options), recording.findings)
    # A current may be named after its step, as '+40 mV' is.
    units = [
        w.unit or ("" if voltages_in(w.name) != Named() else signal_unit(w.name)) for w in waves
    ]
    if all(known_unit(unit, VOLTAGE_UNITS) for unit in units):
        raise InputError(CURRENT_CLAMP)
    monitors = [
        column * in_mV(unit)
        for wave, unit in zip(waves, units, strict=True)
        if known_unit(unit, VOLTAGE_UNITS)
        for column in wave.values.T
    ]
    for wave, unit in zip(waves, units, strict=True):
        if wave.time is not None and not known_unit(unit, VOLTAGE_UNITS):
            for n, column in enumerate(wave.values.T, 1):
                name = wave.name + f" {n}" * (wave.values.shape[1] > 1)
                known = known_unit(unit, VALUE_UNITS)
                curve = Curve(name, wave.time, column, wave.time_unit, known, voltages_in(name))
                recording.curves.append(curve)
    if [each.size for each in monitors] == [curve.time.size for curve in recording.curves]:
        pairs = zip(recording.curves, monitors, strict=True)
        recording.curves = [replace(curve, monitor_mV=volts) for curve, volts in pairs]
        recording.from_sweep_start = True
    elif monitors:
        recording.findings.append(
            caution(
                "unpaired_voltages", "left out its voltages, which do not pair with the currents."
            )
        )
    if options.signal is not None:
        names = [curve.name for curve in recording.curves]
        recording.curves = [recording.curves[pick(names, options.signal, "--signal")]]
    recording.curves = without_gaps(recording.curves, recording.findings)
    return recording


def _timed(waves: list[Wave], findings: list[Finding]) -> list[Wave]:
    """The waves of values, each with its own scaling or else the last wave of times before it."""
    clocks = [wave for wave in waves if wave.is_time]
    if not clocks and len(waves) > 1 and all(wave.time is None for wave in waves):
        steps = np.diff(waves[0].values[:, 0])
        if steps.size and 0 < steps.max() < 1.05 * steps.min():
            clocks = waves[:1]
            findings.append(
                note(
                    "time_wave",
                    f"took the wave {waves[0].name!r}, which rises evenly, as the time.",
                )
            )
    clock, found = next(iter(clocks), None), []
    for wave in waves:
        if wave in clocks:
            clock = wave
            continue
        if clock and len(clock.values) >= len(wave.values) and wave.time is None:
            wave.time = clock.values[: len(wave.values), 0]
            wave.time_unit = known_unit(clock.unit, TIME_UNITS) or unit_in(clock.name, TIME_UNITS)
        if wave.time is None:
            raise InputError(
                f"the wave {wave.name!r} has no x scaling and no wave of times, or the file is "
                "truncated. In Igor, set its scaling, or save a wave named time with it."
            )
        found.append(wave)
    if not found:
        raise InputError("it holds times and no current. Save the waves of current too.")
    return found
