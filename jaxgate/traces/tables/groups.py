"""Gathering the rows of a long table into sweeps."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgate.traces.raw import MAX_SWEEPS, Floats, check_size
from jaxgate.traces.tables.blocks import Block
from jaxgate.traces.tables.sheet import Rows
from jaxgate.traces.tidy import unguarded
from jaxgate.traces.units import VOLTAGE_UNITS, unit_in

KEYS = ("sweep", "hold", "test", "bare")


def is_waveform(time: Floats, voltage: Floats) -> bool:
    """Whether a voltage changes while time runs evenly on: a recorded signal, not a label."""
    steps, changes = np.diff(time), np.abs(np.diff(voltage)) > 0
    if not changes.any() or not (steps > 0).any():
        return False
    even = np.isclose(steps, np.median(steps[steps > 0]), rtol=0.05, atol=0)
    return bool(even.mean() > 0.9 and even[changes].mean() >= 0.5)


def voltages_of(block: Block, rows: Rows, column: int) -> Floats | None:
    """A column in mV, if its label has a unit."""
    unit = unit_in(block.labels[column][:200], VOLTAGE_UNITS)
    numbers = block.sheet.column(rows, column)
    if unit is None:
        return None
    return numbers if unit == "mV" else np.round(numbers * VOLTAGE_UNITS[unit], 9)


def groups(
    block: Block, rows: Rows, time: int, keys: dict[str, int], warnings: list[str]
) -> Iterator[tuple[str, dict[str, float | None], Rows]]:
    """The name, voltages and rows of each sweep, in the order in which they first appear."""
    sheet = block.sheet
    sources = {role: _sources(block, rows, column, warnings) for role, column in keys.items()}
    columns: dict[str, Any] = {}
    for role, source in sources.items():
        if source is not None and role == "sweep":
            columns[role] = sheet.cells[source, keys[role]]
        elif source is not None:
            columns[role] = sheet.column(source, keys[role])
            for row in source[np.isnan(columns[role])][:1]:
                raise sheet.error(row, keys[role], "is no voltage. Fill it in")
    changes = np.zeros(len(rows), dtype=bool)
    changes[0] = True
    for column in columns.values():
        changes[1:] |= column[1:] != column[:-1]
    starts = np.flatnonzero(changes)
    seen: dict[tuple[Any, ...], int] = {}
    identities = zip(*(column[starts].tolist() for column in columns.values()), strict=True)
    codes = [seen.setdefault(identity, len(seen)) for identity in identities] or [0]
    check_size(len(seen), MAX_SWEEPS, "sweeps")
    code = np.repeat(codes, np.diff(starts, append=len(rows)))
    order = np.argsort(code, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(code[order])) + 1):
        name = unguarded(columns["sweep"][members[0]]) if "sweep" in columns else ""
        stated = {
            role: _first(voltages_of(block, source[members[:1]], keys[role]))
            for role, source in sources.items()
            if role != "sweep" and source is not None
        }
        part = rows[members]
        for repeat in [part] if "sweep" in columns else _repeats(part, sheet.numbers[part, time]):
            yield name, stated, repeat


def _first(values: Floats | None) -> float | None:
    return None if values is None else float(values[0])


def _sources(block: Block, rows: Rows, column: int, warnings: list[str]) -> Rows | None:
    """For each row, the row that holds its key: itself, or the head of its merged cells."""
    filled = block.sheet.cells[block.rows, column] != ""
    if not filled.any():
        return None
    heads = block.rows[filled]
    source = heads[np.searchsorted(heads, rows, side="right") - 1]
    if (source != rows).any():
        if not filled[0] or (filled[1:] & filled[:-1]).any():
            raise block.sheet.error(
                rows[source != rows][0], column, "leaves the sweep open. Fill it in"
            )
        warnings.append(f"empty cells of {block.labels[column]!r} took the value above them.")
    return source


def _repeats(rows: Rows, time: Floats) -> list[Rows]:
    """Time that starts over from the same value marks a new sweep; other disorder is clicks."""
    starts = np.flatnonzero(np.diff(time) < 0) + 1
    lengths = np.diff([0, *starts, len(rows)])
    if lengths.min() < 5 or (time[starts] != time[0]).any():
        return [rows]
    check_size(len(lengths), MAX_SWEEPS, "sweeps")
    return np.split(rows, starts)
