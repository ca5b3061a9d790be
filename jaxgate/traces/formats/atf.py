"""Axon Text Files, as Clampfit exports them. They hold no protocol."""

import re

from jaxgate.errors import InputError
from jaxgate.traces.formats.common import pick_signal
from jaxgate.traces.formats.tables.blocks import Block, blocks
from jaxgate.traces.formats.tables.groups import voltages_of
from jaxgate.traces.formats.tables.text import to_sheet
from jaxgate.traces.options import Options
from jaxgate.traces.recording import Curve, Recording
from jaxgate.traces.units import TIME_UNITS, signal_unit, unit_in, without_unit
from jaxgate.traces.voltages.names import voltages_in

# The second line counts the optional records and the columns.
START = re.compile(r'\s*"?ATF\b[^\n]*\n\W*\d{1,9}\W+(\d{1,9})[^\n]*', re.IGNORECASE)
_STARTS = re.compile(r"SweepStartTimesMS=([\d., ]*)")


def load(text: str, options: Options) -> Recording:
    recording = Recording(from_sweep_start=True)
    start = START.match(text)
    assert start is not None
    sheet, recording.comments = to_sheet("\n" * start[0].count("\n") + text[start.end() :], options)
    block, *more = blocks(sheet, recording.findings)
    labels = [label for label in block.labels if label]
    if more or len(labels) != int(start[1]) or len(labels) < 2:
        raise InputError(
            f"it announces one table of {start[1]} columns, and holds something else. "
            "Export it again from Clampfit."
        )
    time, *traces = (block.whole_column(column) for column in range(len(labels)))
    units = [signal_unit(label) for label in labels[1:]]
    signals = _signals(block, len(traces)) or [unit or "signal" for unit in units]
    names = list(dict.fromkeys(signals))
    place = pick_signal(
        names, [units[signals.index(name)] for name in names], options.signal, recording.findings
    )
    chosen = [i for i, signal in enumerate(signals) if signal == names[place]]
    # A signal in volts may be anything; one in mV is the membrane's voltage.
    monitors = [i for i, unit in enumerate(units) if unit == "mV"]
    listed = _STARTS.search(text[:100_000])
    starts = re.findall(r"\d+(?:\.\d*)?", listed[1]) if listed else []
    for sweep, index in enumerate(chosen):
        name = without_unit(labels[index + 1])
        paired = len(monitors) == len(chosen)
        recording.curves.append(
            Curve(
                name,
                time,
                traces[index],
                unit_in(labels[0], TIME_UNITS),
                units[index] or None,
                voltages_in(name),
                monitor_mV=voltages_of(block, block.rows, monitors[sweep] + 1) if paired else None,
                start_ms=float(starts[sweep]) if len(starts) == len(chosen) else None,
            )
        )
    return recording


def _signals(block: Block, count: int) -> list[str]:
    for row in range(block.rows[0]):
        first, *names = block.sheet.row(row)
        if first.lower().replace(" ", "") == "signals=" and all(names[:count]):
            return names[:count]
    return []
