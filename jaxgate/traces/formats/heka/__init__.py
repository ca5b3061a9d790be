"""HEKA Patchmaster's bundles."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding
from jaxgate.traces.amplifier import settings
from jaxgate.traces.formats.common import (
    CURRENT_CLAMP,
    UnreadProtocol,
    in_mV,
    or_damaged,
    pick_monitor,
    pick_series,
    pick_signal,
    require_voltages,
)
from jaxgate.traces.formats.heka.stimulus import commanded, output_of
from jaxgate.traces.formats.heka.tree import trees
from jaxgate.traces.options import Options
from jaxgate.traces.recording import MAX_VALUES, Curve, Floats, Recording, check_size, check_sweeps
from jaxgate.traces.units import VALUE_UNITS, known_unit

_TYPES = ("i2", "i4", "f4", "f8")  # by TrDataFormat
_LEAK = 2  # the bit of TrDataKind for the response to leak pulses
_CURRENT_CLAMP = 4  # TrRecordingMode
_NO_THERMOMETER = (0.0, 20.0)  # Patchmaster then stores exactly 20 C


def load(_: Path, data: bytes, options: Options) -> Recording:
    findings: list[Finding] = []
    with or_damaged("HEKA bundle", "Copy it again, or export it from Patchmaster as ASCII"):
        groups, stimuli = trees(data)
        sweeps = pick_series(_series(groups), options.series)
        check_sweeps(len(sweeps))
        traces = [[each for each in sweep if not each.field("H", 64) & _LEAK] for sweep in sweeps]
        check_size(sum(abs(t.field("i", 44)) for own in traces for t in own), MAX_VALUES, "samples")
        names, units = ([t.field(*at) for t in traces[0]] for at in (("32s", 4), ("8s", 96)))
        signal = pick_signal(names, units, options.signal, findings)
        if traces[0][signal].field("b", 68) == _CURRENT_CLAMP:
            raise InputError(CURRENT_CLAMP)
        outputs = [output_of(trace, stimuli) for trace in traces[0]]
        # A voltage that follows another output is that of another amplifier.
        foreign = [
            None not in (each, outputs[signal]) and each != outputs[signal] for each in outputs
        ]
        own_units = ["" if other else unit for unit, other in zip(units, foreign, strict=True)]
        monitor = pick_monitor(names, own_units, signal)
        curves = [_curve(data, n, own, signal, monitor) for n, own in enumerate(traces, 1)]
        try:
            curves = commanded(curves, [own[signal] for own in traces], stimuli, options, findings)
        except UnreadProtocol as cause:
            require_voltages(curves, str(cause), options)
    return Recording(curves, findings=findings, from_sweep_start=True)


def _series(groups: Any) -> list[tuple[str, list[Any]]]:
    found = []
    for group in groups:
        prefix = f"{group.field('32s', 4)}/" if len(groups) > 1 else ""
        for series in group:
            sweeps = [sweep for sweep in series if len(sweep) and sweep[0].field("i", 44)]
            found.append((prefix + series.field("32s", 4), sweeps))
    return found


def _curve(data: bytes, number: int, traces: list[Any], signal: int, monitor: int | None) -> Curve:
    trace = traces[signal]
    values, interval = _values(data, trace), 1e3 * trace.field("d", 104)
    if not interval > 0 or trace.field("8s", 120) != "s":
        raise ValueError("no sampling interval")
    volts = None
    if monitor is not None and traces[monitor].field("i", 44) == values.size:
        volts = _values(data, traces[monitor]) * in_mV(traces[monitor].field("8s", 96))
    reach = 2**15 * trace.field("d", 72)
    return Curve(
        f"sweep {number}",
        np.round(np.arange(values.size) * interval, 9),
        values,
        "ms",
        known_unit(trace.field("8s", 96), VALUE_UNITS),
        monitor_mV=volts,
        limits=(-reach, reach) if trace.field("b", 70) == 0 else None,
        start_ms=1e3 * trace.parent().field("d", 48),
        amplifier=_settings(trace),
    )


def _settings(trace: Any) -> dict[str, float]:
    """From TrGSeries, TrRsValue (the ohms compensated), TrCSlow, TrBandwidth and SwTemperature."""
    conductance, celsius = trace.field("d", 184), trace.parent().field("d", 96)
    return settings(
        1e-6 / conductance if conductance else 0.0,
        trace.field("d", 192) / 1e6,
        capacitance_pF=trace.field("d", 176) * 1e12,
        filter_kHz=trace.field("d", 144) / 1e3,
        temperature_K=0.0 if celsius in _NO_THERMOMETER else celsius + 273.15,
    )


def _values(data: bytes, trace: Any) -> Floats:
    """As they were recorded: Patchmaster's zero offset is for its display."""
    kind = np.dtype(trace.order + _TYPES[trace.field("B", 70)])
    start, size = trace.field("i", 40), trace.field("i", 44) * kind.itemsize
    block, skip = trace.field("i", 292), trace.field("i", 296)
    if not 0 < block <= skip:  # else the trace lies in blocks, in turn with the others
        block = skip = size
    blocks = range(start, start + -(-size // block) * skip, skip)
    stored = b"".join(data[at : at + block] for at in blocks)[:size]
    if start < 0 or size <= 0 or len(stored) < size:
        raise ValueError("samples beyond the file")
    return np.frombuffer(stored, kind).astype(float) * trace.field("d", 72)
