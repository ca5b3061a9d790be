"""HEKA Patchmaster's ASCII export: a block for each sweep, and a time for each signal."""

import re
from dataclasses import replace

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution
from jaxgate.traces.formats.common import pick_monitor, pick_signal
from jaxgate.traces.formats.tables.blocks import Block, blocks
from jaxgate.traces.formats.tables.groups import voltages_of
from jaxgate.traces.formats.tables.labels import roles
from jaxgate.traces.formats.tables.text import to_sheet
from jaxgate.traces.options import Options
from jaxgate.traces.recording import Curve, Recording
from jaxgate.traces.units import TIME_UNITS, signal_unit, unbracketed, unit_in

_TITLE = r'^[ \t"]*(sweep[ _]?\d+(?:_\d+)+).*'  # then the time of day, which is no sample
START = re.compile(_TITLE + r"\n\W*(index|time)", re.IGNORECASE | re.MULTILINE)
_CLOCK = re.compile(r"(?im)^[ \t\"]*sweep.*?(\d\d?):(\d\d):(\d\d)[.,](\d{3})")


def load(text: str, options: Options) -> Recording:
    recording = Recording(from_sweep_start=True)
    clocks = _CLOCK.findall(text)
    text = re.sub(_TITLE, r"\1", text, flags=re.IGNORECASE | re.MULTILINE)
    sheet, recording.comments = to_sheet(text, options)
    curves = [_curve(b, options, recording.findings) for b in blocks(sheet, recording.findings)]
    if len(clocks) == len(curves):
        starts = np.array(clocks, dtype=float) @ [3_600_000, 60_000, 1000, 1]
        curves = [replace(c, start_ms=float(t)) for c, t in zip(curves, starts, strict=True)]
    series = [curve.name.rpartition("_")[0] for curve in curves]
    if len(set(series)) > 1:
        recording.findings.append(
            caution(
                "several_series", f"it holds {len(set(series))} series; --sweeps chooses sweeps."
            )
        )
    lengths = {len(c.time) for c, s in zip(curves[:-1], series, strict=False) if s == series[-1]}
    if len(lengths) == 1 and len(curves[-1].time) < min(lengths):
        defect = f"is truncated, with {len(curves[-1].time)} of {min(lengths)} samples"
        curves[-1] = replace(curves[-1], defect=defect)
    recording.curves = curves
    return recording


def _curve(block: Block, options: Options, findings: list[Finding]) -> Curve:
    labels = block.labels
    found = roles(labels)
    times = [column for column, role in enumerate(found) if role == "time"]
    columns = [c for c, role in enumerate(found) if labels[c] and role not in ("time", "index")]
    if not times or not columns or columns[0] < times[0]:
        raise InputError(
            f"line {block.sheet.lines[block.rows[0]]}: the sweep has no time and signal. "
            "Export it again, with the time of each trace."
        )
    names = [unbracketed(labels[column]) for column in columns]
    units = [signal_unit(labels[column]) for column in columns]
    place = pick_signal(names, units, options.signal, findings)
    time = max(column for column in times if column < columns[place])
    block.whole_column(columns[-1])
    monitor = pick_monitor(names, units, place)
    return Curve(
        block.above[0],
        block.whole_column(time),
        block.whole_column(columns[place]),
        unit_in(labels[time], TIME_UNITS),
        units[place] or None,
        monitor_mV=None if monitor is None else voltages_of(block, block.rows, columns[monitor]),
    )
