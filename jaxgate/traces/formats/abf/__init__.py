"""Axon Binary Files, versions 1 and 2."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution, note
from jaxgate.traces.formats.abf import version1, version2
from jaxgate.traces.formats.abf.epochs import Output, Played, hold_varies, play
from jaxgate.traces.formats.abf.header import EPISODIC, GAP_FREE, VARIABLE_LENGTH, Header
from jaxgate.traces.formats.abf.protocol import protocol, unreadable
from jaxgate.traces.formats.abf.step import NO_STEP, stepped
from jaxgate.traces.formats.common import (
    UnreadProtocol,
    in_mV,
    or_damaged,
    pick,
    pick_monitor,
    pick_signal,
    require_voltages,
)
from jaxgate.traces.options import Options
from jaxgate.traces.recording import Curve, Floats, Recording, check_sweeps
from jaxgate.traces.units import VALUE_UNITS, VOLTAGE_UNITS, known_unit


def load(path: Path, data: bytes, options: Options) -> Recording:
    findings: list[Finding] = []
    with or_damaged("ABF", "Copy it again, or export it from Clampfit as ATF"):
        old = data.startswith(b"ABF ")
        header = version1.header(data) if old else version2.header(path, data)
        names, units = ([getattr(each, key) for each in header.inputs] for key in ("name", "unit"))
        signal = pick_signal(names, units, options.signal, findings)
        curves = _curves(header, signal, pick_monitor(names, units, signal))
    try:
        output = _output(header, signal, options, findings)
        curves = _commanded(curves, header, output, options, findings)
    except UnreadProtocol as cause:
        require_voltages(curves, str(cause), options)
    return Recording(curves, findings=findings, from_sweep_start=True)


def _curves(header: Header, signal: int, monitor: int | None) -> list[Curve]:
    if header.mode == VARIABLE_LENGTH:
        raise InputError("it holds events of varying length, not sweeps. Give episodic sweeps.")
    sweeps = 1 if header.mode == GAP_FREE else header.sweeps or 1
    check_sweeps(sweeps)
    samples, over = divmod(header.stored.size, sweeps * len(header.inputs))
    whole = header.mode != EPISODIC or samples * len(header.inputs) == header.samples_per_sweep
    if over or not (whole and samples > 0 and 0 < header.interval_ms < np.inf):
        raise InputError("it is truncated or damaged: its sweeps are not whole. Copy it again.")
    values, limits = header.signal(signal)
    time = np.round(np.arange(samples) * header.interval_ms, 9)
    starts = header.starts_ms if len(header.starts_ms) == sweeps else [None] * sweeps
    telegraph = header.inputs[signal].telegraph
    amplifier = telegraph.settings() if telegraph else {}
    unit = known_unit(header.inputs[signal].unit, VALUE_UNITS)
    alike = Curve("", time, values, "ms", unit, limits=limits, amplifier=amplifier)
    volts: list[Floats | None] = [None] * sweeps
    if monitor is not None:
        scale = in_mV(header.inputs[monitor].unit)
        volts = list(scale * header.signal(monitor)[0].reshape(sweeps, -1))
    return [
        replace(alike, name=f"sweep {n + 1}", values=each, monitor_mV=volts[n], start_ms=starts[n])
        for n, each in enumerate(values.reshape(sweeps, -1))
    ]


def _output(header: Header, signal: int, options: Options, findings: list[Finding]) -> Output:
    """The output that drives the signal's cell. No field says which; rigs wire them in order."""
    if header.mode != EPISODIC:
        raise UnreadProtocol(NO_STEP)
    outputs = header.outputs
    if options.dac is not None:
        return outputs[pick([output.name for output in outputs], options.dac, "--dac")]
    active = [output for output in outputs if output.source]
    place = sum(not known_unit(each.unit, VOLTAGE_UNITS) for each in header.inputs[:signal])
    if not active or (len(active) > 1 and place >= len(outputs)):
        raise UnreadProtocol(NO_STEP)
    output = active[0] if len(active) == 1 else outputs[place]
    if len(active) > 1 or place:
        findings.append(
            note(
                "command",
                f"took {output.name} as the command of {header.inputs[signal].name}; "
                "--dac chooses another.",
            )
        )
    return output


def _commanded(
    curves: list[Curve], header: Header, output: Output, options: Options, findings: list[Finding]
) -> list[Curve]:
    """The curves with their protocols and steps."""
    samples, interval = len(curves[0].time), header.interval_ms
    _check(output, header.outputs)
    played = play(output, len(curves), samples, in_mV(output.unit))
    if (obstacle := unreadable(played)) and options.whole:
        raise UnreadProtocol.using(obstacle)
    hold = round(round(output.hold, 4) * in_mV(output.unit), 9) + 0.0
    try:
        said = [] if options.whole else findings
        found = stepped(curves, played, interval, hold, options.epoch, said)
    except InputError:
        if not options.whole or options.epoch is not None:
            raise
    else:
        named = (replace(c, voltages=each.voltages) for c, each in zip(curves, found, strict=True))
        curves = list(named) if options.whole else found
    if not obstacle:
        rest, start = None if output.keeps_last else hold, round(played[0].end[0] * interval, 9)
        protocols = (protocol(played, n, rest, samples, interval) for n in range(len(curves)))
        curves = [
            replace(curve, protocol=each, protocol_start_ms=float(start))
            for curve, each in zip(curves, protocols, strict=True)
        ]
    findings += _doubts(output, header.planned_sweeps, played, options)
    return curves


def _check(output: Output, outputs: list[Output]) -> None:
    """That the output commands a voltage, and that its epochs say all of it."""
    if known_unit(output.unit, VALUE_UNITS):
        raise InputError(
            f"it is a current-clamp recording: {output.name} commands {output.unit}. "
            "The model needs a voltage-clamp recording."
        )
    if output.source > 1:
        raise UnreadProtocol("is in a stimulus file, not in this one")
    if output.obstacle or hold_varies(output, outputs):
        raise UnreadProtocol.using(output.obstacle or "a user list of holding levels")
    if not (output.source and known_unit(output.unit, VOLTAGE_UNITS)):
        raise UnreadProtocol(NO_STEP)


def _doubts(
    output: Output, planned: int, played: list[Played], options: Options
) -> Iterator[Finding]:
    if output.after_train:
        yield caution(
            "conditioning_train",
            "a conditioning train comes before each sweep; the model knows nothing of it.",
        )
    if abs(output.amplifier_hold) > 1e-3 and options.hold_mV is None:
        yield caution(
            "amplifier_hold",
            f"the amplifier reported a holding level of its own, {output.amplifier_hold:g} "
            f"{output.unit}, which was not added.",
            "If it should be, give --hold and --test.",
        )
    if 0 < planned < len(played[0].level) and any(np.ptp(each.level) for each in played):
        yield caution(
            "extra_sweeps",
            f"its protocol ends with sweep {planned}, so the voltages of later sweeps are in "
            "doubt.",
            "Leave them out with --sweeps, or give --test.",
        )
