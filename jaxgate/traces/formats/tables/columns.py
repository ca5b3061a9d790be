"""From the columns of a block to curves: wide, in pairs of X and Y, or long."""

from collections import Counter

import numpy as np

from jaxgate.findings import Finding, caution, note
from jaxgate.traces.formats.tables.blocks import Block
from jaxgate.traces.formats.tables.groups import groups, voltages_of
from jaxgate.traces.formats.tables.layout import (
    key_columns,
    layout_of,
    time_columns,
    value_columns,
    waveform_column,
)
from jaxgate.traces.formats.tables.sheet import Rows
from jaxgate.traces.options import Options
from jaxgate.traces.recording import Curve, Floats, check_sweeps
from jaxgate.traces.units import TIME_UNITS, VALUE_UNITS, unit_in, without_unit
from jaxgate.traces.voltages.names import Named, voltages_in


def curves(
    block: Block, options: Options, findings: list[Finding], dropped: list[int]
) -> list[Curve]:
    """The curves of a block. `dropped` gains the line of each point that lacks a number."""
    layout, labels = layout_of(block, options, findings), block.labels
    numbers = block.sheet.numbers
    values = value_columns(block, layout, options, findings)
    times = time_columns(block, layout, values)
    keys, monitors = key_columns(block, layout, times[0])
    if options.signal is not None and len(monitors) == len(layout["value"]):
        monitors = [monitors[layout["value"].index(values[0])]]
    commanded = waveform_column(block, layout, times[0])
    uses = Counter(times)
    found: list[Curve] = []
    for place, (time, value) in enumerate(zip(times, values, strict=True)):
        rows = _complete(block, time, value, uses[time] > 1, commanded, dropped)
        name = _name(block, time, value, uses[time] > 1)
        if not rows.size:
            findings.append(
                caution("empty_curve", f"left out {name or labels[value]!r}, which has no points.")
            )
            continue
        unit = unit_in(labels[value], VALUE_UNITS)
        if unit is None and voltages_in(name) != Named():
            unit = unit_in(name, VALUE_UNITS)
        units = unit_in(labels[time], TIME_UNITS), unit
        named, shown = voltages_in(name), "" if keys and len(values) == 1 else without_unit(name)
        for sweep, stated, part in groups(block, rows, time, keys, findings):
            waveform = None if commanded is None else _waveform(block, part, time, commanded)
            if waveform and not (part := part[~np.isnan(numbers[part, value])]).size:
                continue
            monitor = None
            if len(monitors) == len(values):
                monitor = _monitor(block, part, monitors[place], findings)
            voltages = _overlaid(named, voltages_in(sweep), stated)
            points = numbers[part, time], numbers[part, value]
            full = f"{sweep} {shown}".strip()
            found.append(
                Curve(full, *points, *units, voltages, monitor_mV=monitor, waveform=waveform)
            )
        check_sweeps(len(found))
    return found


def _monitor(block: Block, rows: Rows, column: int, findings: list[Finding]) -> Floats | None:
    """A recorded voltage. Without a unit it is in mV if it is too large to be in volts."""
    if (volts := voltages_of(block, rows, column)) is not None:
        return volts
    if not 5 <= np.nanmax(np.abs(block.sheet.numbers[block.rows, column]), initial=0) <= 250:
        return None
    findings.append(
        note("voltage_unit", "took the columns of voltage, which have no unit, to be in mV.")
    )
    return block.sheet.numbers[rows, column]


def _waveform(block: Block, rows: Rows, time: int, column: int) -> tuple[Floats, Floats] | None:
    """A sweep's voltage column, which is linear across its empty cells."""
    rows = rows[~np.isnan(block.sheet.column(rows, column))]
    rows = rows[np.argsort(block.sheet.numbers[rows, time], kind="stable")]
    return (
        (block.sheet.numbers[rows, time], block.sheet.numbers[rows, column]) if rows.size else None
    )


def _overlaid(*layers: Named) -> Named:
    """Each voltage from the last layer that gives it."""
    given = (pair for layer in layers for pair in layer._asdict().items())
    return Named(**{role: volts for role, volts in given if volts is not None})


def _complete(
    block: Block, time: int, value: int, shared: bool, commanded: int | None, dropped: list[int]
) -> Rows:
    """The rows that hold both numbers of a point, or a corner of a waveform."""
    timed, present = (np.isfinite(block.sheet.column(block.rows, c)) for c in (time, value))
    written = present.copy()
    written[~present] = block.sheet.cells[block.rows[~present], value] != ""
    expected = timed
    if shared:
        # Under a shared time, empty cells are how a curve ends early or has times of its own.
        inside = np.maximum.accumulate(present) & np.maximum.accumulate(present[::-1])[::-1]
        expected = timed & inside & (present.sum() > 0.75 * inside.sum())
    whole = timed & present
    if commanded is not None:
        whole |= timed & ~written & np.isfinite(block.sheet.numbers[block.rows, commanded])
    dropped += block.sheet.lines[block.rows[(written | expected) & ~whole]].tolist()
    return block.rows[whole]


def _name(block: Block, time: int, value: int, shared: bool) -> str:
    """The label of the values, unless the text around it says more."""
    own = without_unit(block.labels[value])
    around = [block.above[value]]
    if not shared:
        around += [block.above[time], without_unit(block.labels[time])]
    for name in (own, *around):
        if voltages_in(name) != Named():
            return name
    return next(filter(None, around[:2]), "") if own.lower() in ("", "y") else own
