"""Delimited text: tidy CSV, other long and wide tables, and the exports of digitizers."""

from dataclasses import replace

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import caution
from jaxgate.traces.formats.tables.blocks import blocks
from jaxgate.traces.formats.tables.columns import curves
from jaxgate.traces.formats.tables.latencies import holds_latencies, latencies
from jaxgate.traces.formats.tables.quick import plain_tidy
from jaxgate.traces.formats.tables.sheet import Sheet
from jaxgate.traces.formats.tables.text import to_sheet
from jaxgate.traces.options import Options
from jaxgate.traces.recording import Curve, Recording, check_sweeps, counted


def load(text: str, options: Options) -> Recording:
    return plain_tidy(text, options) or from_sheet(*to_sheet(text, options), options)


def from_sheet(sheet: Sheet, comments: list[str], options: Options) -> Recording:
    recording = Recording(comments=comments)
    found = blocks(sheet, recording.findings)
    if len({holds_latencies(block) for block in found}) > 1:
        raise InputError("it mixes sweeps and latencies. Put each in a file of its own.")
    if holds_latencies(found[0]):
        parts = [latencies(block, options) for block in found]
        recording.latencies = {key: np.concatenate([p[key] for p in parts]) for key in parts[0]}
        return recording
    dropped: list[int] = []
    for block in found:
        _extend(recording.curves, curves(block, options, recording.findings, dropped))
        check_sweeps(len(recording.curves))
    if dropped:
        recording.findings.append(
            caution(
                "dropped_points",
                f"dropped {counted(len(dropped), 'point')} without a time or a value, "
                f"the first on line {min(dropped)}.",
            )
        )
    return recording


def _extend(known: list[Curve], new: list[Curve]) -> None:
    """Add a block's curves. One that runs on from under a repeated header joins its start."""
    recent = range(max(len(known) - len(new), 0), len(known))
    places = {_identity(known[place]): place for place in recent}
    for curve in new:
        place = places.get(_identity(curve))
        if place is None or curve.time.min() <= known[place].time.max():
            known.append(curve)
        else:
            known[place] = _joined(known[place], curve)


def _joined(start: Curve, rest: Curve) -> Curve:
    time, values = np.r_[start.time, rest.time], np.r_[start.values, rest.values]
    joined = replace(rest, time=time, values=values, monitor_mV=None)
    if start.monitor_mV is not None and rest.monitor_mV is not None:
        joined = replace(joined, monitor_mV=np.r_[start.monitor_mV, rest.monitor_mV])
    if start.waveform and rest.waveform:
        times, volts = np.concatenate([start.waveform, rest.waveform], axis=1)
        joined = replace(joined, waveform=(times, volts))
    return joined


def _identity(curve: Curve) -> tuple[object, ...]:
    return curve.name, curve.voltages, curve.time_unit, curve.unit
