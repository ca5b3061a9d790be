"""Axon Binary Files, versions 1 and 2, through pyabf."""

from pathlib import Path

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.formats.abf_header import Header, open_abf
from jaxgate.traces.formats.abf_protocol import Output, Step, steps
from jaxgate.traces.names import Named
from jaxgate.traces.options import Options, flag
from jaxgate.traces.raw import Curve, Floats, Recording, pick, pick_signal
from jaxgate.traces.units import VALUE_UNITS, VOLTAGE_UNITS, known_unit

_VARIABLE_LENGTH, _EPISODIC = 1, 5  # modes of acquisition


def load(path: Path, data: bytes, options: Options) -> Recording:
    abf, header = open_abf(path, data)
    warnings: list[str] = []
    sweeps, samples = abf.sweepCount, abf.sweepPointCount
    episodic = abf.nOperationMode == _EPISODIC
    if abf.nOperationMode == _VARIABLE_LENGTH:
        raise InputError("it holds events of varying length, not sweeps. Give episodic sweeps.")
    whole = not episodic or samples * abf.channelCount == header.samples_per_sweep
    if not (whole and 0 < sweeps * samples == abf.data.shape[1] and header.interval_ms > 0):
        raise InputError("it is truncated or damaged: its sweeps are not whole. Copy it again.")
    names = [name.strip("\0 ") for name in abf.adcNames]
    signal = pick_signal(names, header.units, options.signal, warnings)
    output = _output(header, names, signal, options, warnings) if episodic else None
    found = _steps(output, header, (sweeps, samples), options, warnings)
    if options.filter_kHz is None and 0 < (corner := header.filters_Hz[signal] / 1e3) < 100:
        warnings.append(
            f"the amplifier reported a {corner:g} kHz filter, which delays the current; "
            f"--filter {corner:g} applies it to the model too."
        )
    time = np.arange(samples) * header.interval_ms
    unit = known_unit(header.units[signal], VALUE_UNITS)
    traces = abf.data[signal].astype(float).reshape(sweeps, samples)
    curves = [
        _curve(f"sweep {n + 1}", time, values, unit, found[n] if found else None)
        for n, values in enumerate(traces)
    ]
    return Recording(curves, warnings=warnings, from_sweep_start=True)


def _output(
    header: Header, names: list[str], signal: int, options: Options, warnings: list[str]
) -> Output | None:
    """The output that drives the signal's cell. No field says which; rigs wire them in order."""
    outputs = header.outputs
    if options.dac is not None:
        return outputs[pick([output.name for output in outputs], options.dac, "--dac")]
    active = [output for output in outputs if output.source]
    place = sum(not known_unit(unit, VOLTAGE_UNITS) for unit in header.units[:signal])
    if not active or (len(active) > 1 and place >= len(outputs)):
        return None
    output = active[0] if len(active) == 1 else outputs[place]
    if len(active) > 1 or place:
        warnings.append(
            f"took {output.name} as the command of {names[signal]}; --dac chooses another."
        )
    return output


def _steps(
    output: Output | None,
    header: Header,
    shape: tuple[int, int],
    options: Options,
    warnings: list[str],
) -> list[Step] | None:
    """The step of each sweep in mV, or None where the options stand in for the protocol."""
    if output and known_unit(output.unit, VALUE_UNITS):
        raise InputError(
            f"it is a current-clamp recording: {output.name} commands {output.unit}. "
            "The model needs a voltage-clamp recording."
        )
    unit = known_unit(output.unit, VOLTAGE_UNITS) if output else None
    obstacle = header.obstacle or ("a stimulus file" if output and output.source > 1 else None)
    found = None
    if output and output.source and unit and not obstacle:
        found = steps(output, *shape, options.epoch, warnings)
    if output and unit and found:
        warnings += _doubts(output)
        scale = VOLTAGE_UNITS[unit]
        return [s._replace(hold=s.hold * scale, test=s.test * scale) for s in found]
    if None in (options.hold_mV, options.test_mV, options.onset_ms):
        cause = f"uses {obstacle}, which is not read" if obstacle else "has no step for this signal"
        raise InputError(
            f"its protocol {cause}. Give {flag('hold_mV')}, {flag('test_mV')} and "
            f"{flag('onset_ms')}, and --window to end at the step's end."
        )
    return None


def _doubts(output: Output) -> list[str]:
    doubts = []
    if output.has_train:
        doubts.append(
            "a conditioning train comes before each sweep; the model knows nothing of it."
        )
    if abs(output.amplifier_hold) > 1e-3:
        doubts.append(
            f"the amplifier reported a holding level of its own, {output.amplifier_hold:g} "
            f"{output.unit}, which was not added. If it should be, give --hold and --test."
        )
    return doubts


def _curve(name: str, time: Floats, values: Floats, unit: str | None, step: Step | None) -> Curve:
    if step is None:
        return Curve(name, time, values, "ms", unit)
    interval = time[-1] / max(len(time) - 1, 1)
    return Curve(
        name,
        time[step.settled :],
        values[step.settled :],
        "ms",
        unit,
        Named(step.hold, step.test),
        onset_ms=step.onset * interval,
        end_ms=(step.end - 0.5) * interval,
        defect=None if step.onset < min(step.end, len(time)) else "holds no sample of the step",
    )
