"""Parting a sheet into blocks of numbers, each under its own header."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxgate.errors import InputError
from jaxgate.findings import Finding, note
from jaxgate.traces.formats.tables.labels import is_unit, roles
from jaxgate.traces.formats.tables.numbers import MISSING
from jaxgate.traces.formats.tables.sheet import Rows, Sheet, is_missing
from jaxgate.traces.recording import MAX_SWEEPS, Floats, check_size, check_sweeps, counted
from jaxgate.traces.voltages.names import Named, voltages_in

_PREAMBLE = 500  # rows within which the first header must stand


@dataclass(frozen=True, eq=False)
class Block:
    """`above` is the row over the labels: a title, or the names of the curves."""

    sheet: Sheet
    rows: Rows
    labels: list[str]  # all empty where there is no header
    above: list[str]

    def whole_column(self, column: int) -> Floats:
        """An amplifier leaves no cell empty, so a gap means that the file was cut."""
        numbers = self.sheet.column(self.rows, column)
        for row in self.rows[np.isnan(numbers)][:1]:
            raise self.sheet.error(row, column, "shows that the file is truncated. Export it again")
        return numbers


def blocks(sheet: Sheet, findings: list[Finding]) -> list[Block]:
    heading = _headings(sheet)
    edges = np.flatnonzero(np.diff(heading)) + 1
    check_sweeps(len(edges) // 2)
    found: list[Block] = []
    head: list[int] = []
    for run in np.split(np.arange(len(heading)), edges):
        if heading[run[0]]:
            head = run[-_PREAMBLE:].tolist()
        else:
            found.append(_block(sheet, head, run, found[-1] if found else None))
            head = []
    if not found:
        raise InputError(
            "it holds no rows of numbers. Give a table of times and currents, "
            "with units in the header only."
        )
    if head:
        findings.append(
            note(
                "trailing_text",
                f"ignored {counted(len(head), 'line')} of text after the data, "
                f"from line {sheet.lines[head[0]]}.",
            )
        )
    return found


def _is_header(row: list[str]) -> bool:
    return sum(map(bool, row)) >= 2 and bool({"time", "latency"} & set(roles(row)))


def _headings(sheet: Sheet) -> NDArray[np.bool_]:
    """Which rows are titles or headers. Some of them hold numbers: "Time (ms), -40, 0"."""
    numeric = ~np.isnan(sheet.numbers)
    counts = numeric.sum(axis=1)
    heading = counts == 0
    check_size(int(heading.sum()), 20 * MAX_SWEEPS, "lines without a number")
    heading[heading] = ~is_missing(sheet.cells[heading]).all(axis=1)
    worded = (sheet.cells[:_PREAMBLE] != "") & ~numeric[:_PREAMBLE]
    header = None
    for row in range(len(worded)):
        if worded[row].any() and _is_header(sheet.row(row)):
            if header is None or not _is_data_under(sheet, header, row):
                header = row
        elif counts[row] >= 2 and (header is not None or (counts[:row] >= 2).sum() > 5):
            break
    if header is None:
        heading[: np.argmax((counts >= 2) | numeric[:, 0])] = True
        return heading
    stray = np.flatnonzero((counts[:header] >= 2) & ~worded[:header].any(axis=1))
    if stray.size and stray[0] < header - 1:
        raise sheet.error(stray[0], 0, "stands above the header. Move the header to the top")
    heading[: header + 1] = True
    column = _clock(sheet, header)
    return heading | (sheet.cells[:, column] == sheet.cells[header, column])


def _clock(sheet: Sheet, header: int) -> int:
    return next(i for i, role in enumerate(roles(sheet.row(header))) if role in ("time", "latency"))


def _is_data_under(sheet: Sheet, header: int, row: int) -> bool:
    """Whether a row that looks like a header is a sweep that happens to be named "t" or "x"."""
    return not np.isnan(sheet.numbers[row, _clock(sheet, header)])


def _block(sheet: Sheet, head: list[int], rows: Rows, previous: Block | None) -> Block:
    texts = [sheet.row(index) for index in head]
    blank = [""] * sheet.cells.shape[1]
    units = blank
    if len(texts) > 1 and _is_units(texts[-1]) and sum(map(bool, texts[-2])) >= 2:
        units = texts.pop()
    place = next((i for i in reversed(range(len(texts))) if _is_header(texts[i])), None)
    if place is None and previous is not None:
        # Within the data, text is a section's title if it names a voltage, and else a slip.
        if len(texts) > 1 or voltages_in(" ".join(texts[0])) == Named():
            column = next(i for i, cell in enumerate(texts[0]) if cell)
            raise sheet.error(head[0], column, "is not a number. Correct it or remove the line")
        if sum(map(bool, texts[0])) == 1:
            return Block(sheet, rows, previous.labels, texts[0])
    if place is None and texts and _spans(texts[-1], sheet, rows):
        place = len(texts) - 1
    if place is None:
        return Block(sheet, rows, blank, texts[-1] if texts else blank)
    labels = texts[place]
    above = texts[place - 1] if place else blank
    for index, below in enumerate(texts[place + 1 :], place + 1):
        if voltages_in(next(filter(None, below))) == Named() and not _is_units(below):
            column = next(i for i, cell in enumerate(below) if cell)
            raise sheet.error(head[index], column, "is not a number. Correct it or remove the line")
        above = below
    labels = [_with_unit(label, unit) for label, unit in zip(labels, units, strict=True)]
    return Block(sheet, rows, labels, above)


def _spans(row: list[str], sheet: Sheet, rows: Rows) -> bool:
    """Whether text that names no time is a header all the same, and not a title."""
    used = sheet.numeric_columns(rows)
    labelled = [bool(row[column]) for column in used]
    in_pairs = len(labelled) > 2 and all(labelled[::2]) and not any(labelled[1::2])
    return in_pairs or (len(labelled) > 1 and all(labelled[1:]))


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell.lower() not in MISSING]
    return 2 * sum(map(is_unit, cells)) >= len(cells) and any(map(is_unit, cells))


def _with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit.strip('()[] ')})".strip() if unit.lower() not in MISSING else label
