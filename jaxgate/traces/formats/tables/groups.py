"""Gathering the rows of a long table into sweeps."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgate.findings import Finding, caution, detail
from jaxgate.traces.formats.tables.blocks import Block
from jaxgate.traces.formats.tables.sheet import Rows
from jaxgate.traces.recording import Floats, check_sweeps
from jaxgate.traces.tidy import unguarded
from jaxgate.traces.units import VOLTAGE_UNITS, plain, unit_in
from jaxgate.traces.voltages.names import Named, voltages_in


def voltages_of(block: Block, rows: Rows, column: int) -> Floats | None:
    """A column in mV, if its label or each of its cells has a unit."""
    if np.isnan(block.sheet.numbers[rows[0], column]):
        cells = block.sheet.cells[rows, column].tolist()
        named = {cell: voltages_in(unguarded(cell)).bare for cell in set(cells)}
        if None not in named.values():
            return np.array([named[cell] for cell in cells])
    unit = unit_in(block.labels[column], VOLTAGE_UNITS)
    numbers = block.sheet.column(rows, column)
    if unit is None:
        return None
    return numbers if unit == "mV" else np.round(numbers * VOLTAGE_UNITS[unit], 9)


def groups(
    block: Block, rows: Rows, time: int, keys: dict[str, int], findings: list[Finding]
) -> Iterator[tuple[str, Named, Rows]]:
    """The name, voltages and rows of each sweep, in the order in which they first appear."""
    sheet = block.sheet
    columns: dict[str, Any] = {}
    unitless = set()
    for role, column in keys.items():
        if (source := _sources(block, rows, column, findings)) is None:
            continue
        if role == "sweep":
            columns[role] = _one_spelling(sheet.cells[source, column])
            continue
        if (volts := voltages_of(block, source, column)) is None:
            volts = sheet.numbers[source, column]
            unitless.add(role)
            findings.append(
                caution(
                    "unitless_column",
                    f"the column {block.labels[column]!r} has no unit, such as (mV).",
                )
            )
        for row in source[np.isnan(volts)][:1]:
            raise sheet.error(row, column, "is no voltage. Fill it in")
        columns[role] = volts
    for members in _alike(list(columns.values()), len(rows)):
        first = {role: column[members[0]] for role, column in columns.items()}
        name = unguarded(first.pop("sweep", ""))
        stated = Named(**{role: float(v) for role, v in first.items() if role not in unitless})
        for repeat in _repeats(rows[members], sheet.numbers[rows[members], time]):
            yield name, stated, repeat


def _one_spelling(names: Any) -> Any:
    """Names that differ only in the form of a space or a minus are one, spelled as the first is."""
    firsts = np.flatnonzero(np.r_[True, names[1:] != names[:-1]])
    spellings: dict[str, str] = {}
    spelled = [spellings.setdefault(plain(name), name) for name in names[firsts].tolist()]
    spelled = [re.sub(r"\s", " ", name) for name in spelled]
    return np.repeat(np.array(spelled, names.dtype), np.diff(firsts, append=names.size))


def _alike(columns: list[Any], count: int) -> list[Rows]:
    """The places of each set of rows that agree in all columns."""
    changes = np.arange(count) == 0
    for column in columns:
        changes[1:] |= column[1:] != column[:-1]
    starts = np.flatnonzero(changes)
    seen: dict[tuple[Any, ...], int] = {}
    identities = zip(*(column[starts].tolist() for column in columns), strict=True)
    codes = [seen.setdefault(identity, len(seen)) for identity in identities] or [0]
    check_sweeps(len(seen))
    code = np.repeat(codes, np.diff(starts, append=count))
    order = np.argsort(code, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(code[order])) + 1)


def _sources(block: Block, rows: Rows, column: int, findings: list[Finding]) -> Rows | None:
    """For each row, the row that holds its key: itself, or the head of its merged cells."""
    filled = ~np.isnan(block.sheet.numbers[block.rows, column])
    filled[~filled] = block.sheet.cells[block.rows[~filled], column] != ""
    if filled.all():
        return rows
    if not filled.any():
        return None
    heads = block.rows[filled]
    source = heads[np.searchsorted(heads, rows, side="right") - 1]
    if (source != rows).any():
        if not filled[0] or (filled[1:] & filled[:-1]).any():
            raise block.sheet.error(
                rows[source != rows][0], column, "leaves the sweep open. Fill it in"
            )
        findings.append(
            detail(
                "merged_cells",
                f"empty cells of {block.labels[column]!r} took the value above them.",
            )
        )
    return source


def _repeats(rows: Rows, time: Floats) -> list[Rows]:
    """Time that starts over from the same value marks a new sweep; other disorder is clicks."""
    starts = np.flatnonzero(np.diff(time) < 0) + 1
    lengths = np.diff([0, *starts, len(rows)])
    if lengths.min() < 5 or (time[starts] != time[0]).any():
        return [rows]
    check_sweeps(len(lengths))
    return np.split(rows, starts)
