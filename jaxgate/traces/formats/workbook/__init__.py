"""Workbooks: xlsx through openpyxl, and xls and ods through calamine.

calamine reads xlsx too, but lays a sheet out whole before its size can be checked, and turns
error cells into empty ones.
"""

import json
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

from jaxgate.errors import InputError
from jaxgate.findings import note
from jaxgate.traces.formats.common import or_damaged, pick
from jaxgate.traces.formats.tables import from_sheet
from jaxgate.traces.formats.tables.numbers import notation
from jaxgate.traces.formats.tables.sheet import from_rows
from jaxgate.traces.formats.tables.text import COMMENT
from jaxgate.traces.formats.workbook.ods import check_repeats
from jaxgate.traces.options import Options
from jaxgate.traces.recording import MAX_BYTES, MAX_VALUES, Recording, check_size, listed

NumberedRows = list[tuple[int, tuple[Any, ...]]]
_PATIENCE_s, _BYTES_PER_s = 20, 500_000
_BASE_MEMORY = 500_000_000
_MOST_EMPTY = 3_000_000  # cells beyond those that the filled ones explain


class _Page(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Iterable[tuple[Any, ...]]]


def load(_: Path, data: bytes, options: Options) -> Recording:
    remedy = "Save it as xlsx or CSV, without a password"
    with or_damaged("workbook", remedy), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        title, others, rows = _chosen(_pages(data), options.sheet)
    notes = {line: row for line, row in rows if COMMENT.match(str(row[0]))}
    comments = [",".join(str(c) for c in row if c is not None) for row in notes.values()]
    rows = [(line, row) for line, row in rows if line not in notes]
    # Only numbers stored as text have a notation; the others are written out to match it.
    typed = (cell for _, row in rows for cell in row if isinstance(cell, str))
    found = notation(typed, options.decimal, ".")
    texts = ((line, [_text(cell, found.mark or ".") for cell in row]) for line, row in rows)
    sheet = from_rows(texts, len(rows), found)
    recording = from_sheet(sheet, [text.lstrip('#" ') for text in comments], options)
    if others and options.sheet is None:
        recording.findings.append(
            note("sheet", f"read the sheet {title!r}; --sheet chooses another ({listed(others)}).")
        )
    return recording


def _text(cell: Any, mark: str) -> str:
    if isinstance(cell, float):
        return repr(cell).replace(".", mark)
    return "" if cell is None else str(cell)


def _pages(data: bytes) -> list[_Page]:
    if not data.startswith(b"PK"):
        return _by_calamine(data, len(data))
    # zipfile never unpacks more than the size that the archive declares.
    with zipfile.ZipFile(BytesIO(data)) as archive:
        size, names = sum(part.file_size for part in archive.infolist()), archive.namelist()
        check_size(size, MAX_BYTES, "bytes unpacked")
        if "content.xml" in names:
            check_repeats(archive.open("content.xml"))
    if "content.xml" in names or "xl/workbook.bin" in names:
        return _by_calamine(data, size)
    if names and "[Content_Types].xml" not in names:
        raise InputError("it is an archive, not a workbook. Unpack it, and give a file from it.")
    from openpyxl import load_workbook

    sheets = load_workbook(BytesIO(data), read_only=True, data_only=True).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table
    return [
        _Page(s.title, s.sheet_state == "visible", partial(s.iter_rows, values_only=True))
        for s in sheets
    ]


def _by_calamine(data: bytes, size: int) -> list[_Page]:
    script = Path(__file__).with_name("calamine_child.py")
    memory, most = _BASE_MEMORY + 20 * size, min(MAX_VALUES, _MOST_EMPTY + size)
    done = subprocess.run(
        [sys.executable, "-P", script, *map(str, (most, MAX_BYTES, memory))],
        input=data,
        capture_output=True,
        check=True,
        timeout=_PATIENCE_s + size / _BYTES_PER_s,
    )
    book = json.loads(done.stdout)
    check_size(book["cells"], most, "cells")
    check_size(book["characters"], MAX_BYTES, "bytes unpacked")
    return [
        _Page(title, shown, partial(map, _typed, rows)) for title, shown, rows in book["sheets"]
    ]


def _typed(row: list[Any]) -> tuple[Any, ...]:
    """Cells as openpyxl gives them, so that a column headed -40 is not called -40.0."""
    return tuple(
        int(c) if isinstance(c, float) and c.is_integer() else None if c == "" else c for c in row
    )


def _chosen(pages: list[_Page], choice: str | None) -> tuple[str, list[str], NumberedRows]:
    """The sheet chosen, or else the first with a table: its title, the others', and its rows."""
    titles = [page.title for page in pages]
    shown = [page for page in pages if page.visible]
    candidates = shown if choice is None else [pages[pick(titles, choice, "--sheet")]]
    best: tuple[str, NumberedRows] = (candidates[0].title, [])
    for page in candidates:
        rows = _rows(page)
        best = max(best, (page.title, rows), key=lambda pair: len(pair[1]))
        if sum(sum(type(c) in (int, float) for c in row) > 1 for _, row in rows[:1000]) > 2:
            best = (page.title, rows)
            break
    return best[0], [title for title in titles if title != best[0]], best[1]


def _rows(page: _Page) -> NumberedRows:
    rows, cells, filled, characters = [], 0, 0, 0
    for line, row in enumerate(page.rows(), 1):
        cells += len(row) or 2
        filled += len(row) - row.count(None)
        check_size(cells, MAX_VALUES, "cells")
        check_size(cells - filled, _MOST_EMPTY + 20 * filled, "empty cells")
        if row.count(None) < len(row):
            # Text is stored once, however many cells show it.
            characters += sum(len(cell) for cell in row if isinstance(cell, str))
            check_size(characters, MAX_BYTES, "bytes unpacked")
            rows.append((line, row))
    return rows
