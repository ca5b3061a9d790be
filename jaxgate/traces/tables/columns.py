"""From the columns of a block to curves: wide, in pairs of X and Y, or long."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.names import Named, voltages_in
from jaxgate.traces.options import Options, flag
from jaxgate.traces.raw import MAX_SWEEPS, Curve, check_size, listed, pick, pick_signal
from jaxgate.traces.tables.blocks import Block
from jaxgate.traces.tables.groups import KEYS, groups, is_waveform, voltages_of
from jaxgate.traces.tables.labels import roles
from jaxgate.traces.tables.sheet import Rows
from jaxgate.traces.units import TIME_UNITS, VALUE_UNITS, unit_in, without_unit

Layout = dict[str, list[int]]  # the columns of each role


def curves(block: Block, options: Options, warnings: list[str], dropped: list[int]) -> list[Curve]:
    """The curves of a block. `dropped` gains the line of each point that lacks a number."""
    layout = _layout(block, options)
    values = _value_columns(block, layout, options, warnings)
    check_size(len(values), MAX_SWEEPS, "sweeps")
    clock = {value: _time_column(block, layout, value) for value in values}
    present = [np.isfinite(block.sheet.column(block.rows, value)) for value in values]
    first_time = block.sheet.column(block.rows, clock[values[0]])
    monitors = [
        column
        for role in ("test", "bare")
        for column in layout.get(role, [])
        if len(layout[role]) > 1 or is_waveform(first_time, block.sheet.column(block.rows, column))
    ]
    keys = {r: c for r in KEYS for c in layout.get(r, [])[::-1] if c not in monitors}
    found = []
    for place, value in enumerate(values):
        shared = list(clock.values()).count(clock[value]) > 1
        rows = _complete(block, clock[value], value, present[place], shared, dropped)
        monitor = monitors[place] if len(monitors) == len(values) else None
        name = _name(block, clock[value], value, shared, keyed=bool(keys))
        found += _split(block, rows, (clock[value], value, monitor), keys, name, warnings)
    return found


def _layout(block: Block, options: Options) -> Layout:
    sheet, labels = block.sheet, block.labels
    numeric = np.flatnonzero(~np.isnan(sheet.numbers[block.rows]).all(axis=0)).tolist()
    if len(numeric) < 2 and not any(labels):
        raise InputError("it has fewer than two columns of numbers. Give times and currents.")
    found = roles(labels)
    if "time" not in found:
        found = _by_position(block, found, numeric, options)
    else:
        _check_widths(block, numeric)
        found = [role if label else "index" for role, label in zip(found, labels, strict=True)]
    layout: Layout = {}
    for column, role in enumerate(found):
        noted = role == "value" and column not in numeric and not _announced(labels[column])
        if not noted:
            layout.setdefault(role, []).append(column)
    if sheet.aligned:
        _check_full(block, numeric)
    return layout


def _announced(label: str) -> bool:
    """Whether the label promises values, so that text in its column is a fault and no note."""
    return bool(unit_in(label[:200], VALUE_UNITS)) or voltages_in(label) != Named()


def _check_widths(block: Block, numeric: list[int]) -> None:
    first = next(column for column, label in enumerate(block.labels) if label)
    for column in numeric:
        if column > first and not block.labels[column]:
            row = block.rows[~np.isnan(block.sheet.numbers[block.rows, column])][0]
            raise block.sheet.error(
                row,
                column,
                "has no header above it. Name the column; or, if commas are decimal marks here, "
                "save the file with semicolons between its columns",
            )


def _check_full(block: Block, numeric: list[int]) -> None:
    last = max([*numeric, *(column for column, label in enumerate(block.labels) if label)])
    short = block.rows[block.sheet.cells[block.rows, last] == ""]
    if short.size:
        raise InputError(
            f"line {block.sheet.lines[short[0]]} has fewer than {last + 1} cells, and spaces do "
            "not show which is missing. Part the columns with tabs or commas."
        )


def _by_position(block: Block, found: list[str], numeric: list[int], options: Options) -> list[str]:
    """Roles where no label names the time: it comes first, for all curves or for each."""
    labels = [block.labels[column] for column in numeric]
    if len(numeric) < 2 or set(found) & set(KEYS) or unit_in(labels[0][:200], VALUE_UNITS):
        raise InputError(
            f"it has no time column among {listed([*filter(None, block.labels)])}. "
            "Name one time_ms, and fill it with numbers."
        )
    in_pairs = len(numeric) > 2 and any(labels) and not any(labels[1::2])
    if len(numeric) > 2 and not any(labels):
        count = max(np.size(options.hold_mV or 0), np.size(options.test_mV or 0))
        in_pairs = len(numeric) == 2 * count
        if not in_pairs and len(numeric) != count + 1:
            pairs = "" if len(numeric) % 2 else f", or {len(numeric) // 2} for pairs of X and Y"
            raise InputError(
                f"its {len(numeric)} columns have no header. List the voltage of each curve in "
                f"{flag('test_mV')} or --hold: {len(numeric) - 1} if they share one time{pairs}."
            )
    elif voltages_in(labels[0]) != Named() and not in_pairs:
        raise InputError("its first column is a curve, not the time. Add a time_ms column.")
    times = numeric[::2] if in_pairs else numeric[:1]
    return ["time" if c in times else r if c in numeric else "index" for c, r in enumerate(found)]


def _value_columns(
    block: Block, layout: Layout, options: Options, warnings: list[str]
) -> list[int]:
    labels, values = block.labels, layout.get("value", [])
    if not values:
        if "bare" in layout and not {"hold", "test"} & set(layout):
            pick_signal(["voltage"], ["mV"], None, warnings)
        raise InputError(
            f"it has no column of values among {listed([*filter(None, labels)])}. Add one named "
            "current_pA, current_uA_cm2, conductance_mS_cm2 or normalized."
        )
    is_long = any(len(layout.get(key, [])) == 1 for key in KEYS)
    chosen = values
    if options.signal is not None:
        names = [labels[column] for column in values]
        names = names if options.signal in names else [without_unit(name) for name in names]
        return [values[pick(names, options.signal, "--signal")]]
    if is_long and all(voltages_in(labels[column]) == Named() for column in values):
        chosen = [column for column in values if _announced(labels[column])] or values
        if len(chosen) > 1:
            raise InputError(
                f"several columns could hold the values: {listed([labels[c] for c in chosen])}. "
                "Choose one with --signal."
            )
    if ignored := [labels[c] for c in (*values, *layout.get("spread", [])) if c not in chosen]:
        warnings.append(f"ignored the columns {listed(ignored)}.")
    return chosen


def _time_column(block: Block, layout: Layout, value: int) -> int:
    """The nearest time to the left; if some times have a unit, the nearest of those."""
    times = layout["time"]
    if len(times) > len(layout["value"]):
        times = [c for c in times if unit_in(block.labels[c][:200], TIME_UNITS)] or times
    before_all = layout["value"][0] < times[0]  # as in Y, X, Y, X
    if before_all:
        return next((column for column in times if column > value), times[-1])
    return max(column for column in times if column < value)


def _complete(
    block: Block, time: int, value: int, present: np.ndarray, shared: bool, dropped: list[int]
) -> Rows:
    """The rows that hold both numbers of a point."""
    timed = np.isfinite(block.sheet.column(block.rows, time))
    lost = (timed != present) | (~present & (block.sheet.cells[block.rows, value] != ""))
    if shared:
        # Under a shared time, an empty cell is how a curve ends early or has times of its own.
        inside = np.maximum.accumulate(present) & np.maximum.accumulate(present[::-1])[::-1]
        holes = inside & ~present
        dense = holes.sum() < 0.25 * inside.sum()
        lost &= (block.sheet.cells[block.rows, value] != "") | (holes & dense)
    dropped += block.sheet.lines[block.rows[lost]].tolist()
    return block.rows[timed & present]


def _name(block: Block, time: int, value: int, shared: bool, keyed: bool) -> str:
    own = without_unit(block.labels[value])
    around = [block.above[value]]
    if not shared:
        around += [block.above[time], without_unit(block.labels[time])]
    for name in (own, *around):
        if voltages_in(name) != Named():
            return name
    if re.fullmatch(r"(?i)y?", own):
        return next(filter(None, around[:2]), "")
    return "" if keyed else own


def _split(
    block: Block,
    rows: Rows,
    columns: tuple[int, int, int | None],
    keys: dict[str, int],
    name: str,
    warnings: list[str],
) -> Iterator[Curve]:
    time, value, monitor = columns
    numbers, labels = block.sheet.numbers, block.labels
    if not rows.size:
        if labels[value]:
            warnings.append(f"left out {name or labels[value]!r}, which has no points.")
        return
    time_unit = unit_in(labels[time][:200], TIME_UNITS)
    unit = unit_in(labels[value][:200], VALUE_UNITS) or unit_in(
        block.above[value][:200], VALUE_UNITS
    )
    for sweep, stated, part in groups(block, rows, time, keys, warnings):
        full = " ".join(filter(None, (sweep, name)))
        known = {role: volts for role, volts in stated.items() if volts is not None}
        curve = Curve(full, numbers[part, time], numbers[part, value], time_unit, unit)
        yield replace(
            curve,
            voltages=voltages_in(full)._replace(**known),
            monitor_mV=None if monitor is None else voltages_of(block, part, monitor),
        )
