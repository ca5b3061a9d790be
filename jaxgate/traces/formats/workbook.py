"""Excel workbooks (xlsx), through openpyxl."""

import warnings
import zipfile
from io import BytesIO
from pathlib import Path
from typing import Any

from jaxgate.errors import InputError
from jaxgate.traces.formats.table import from_sheet
from jaxgate.traces.options import Options
from jaxgate.traces.raw import MAX_BYTES, MAX_VALUES, Recording, check_size, listed, pick
from jaxgate.traces.tables.numbers import notation
from jaxgate.traces.tables.sheet import from_rows
from jaxgate.traces.tables.text import COMMENT

NumberedRows = list[tuple[int, tuple[Any, ...]]]


def load(_: Path, data: bytes, options: Options) -> Recording:
    try:
        title, others, rows = _read(data, options.sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, the XML or openpyxl
        raise InputError(
            "it is not a whole xlsx workbook: it is truncated, damaged or another kind of "
            "archive. Save it again as xlsx or CSV."
        ) from error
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
        recording.warnings.append(
            f"read the sheet {title!r}; --sheet chooses another ({listed(others)})."
        )
    return recording


def _text(cell: Any, mark: str) -> str:
    if isinstance(cell, float):
        return repr(cell).replace(".", mark)
    return "" if cell is None else str(cell)


def _read(data: bytes, choice: str | None) -> tuple[str, list[str], NumberedRows]:
    """The sheet chosen, or else the first with a table: its title, the others', and its rows."""
    from openpyxl import load_workbook

    # zipfile never unpacks more than the size that the archive declares.
    with zipfile.ZipFile(BytesIO(data)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), MAX_BYTES, "bytes unpacked")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        sheets = load_workbook(BytesIO(data), read_only=True, data_only=True).worksheets
        titles = [sheet.title for sheet in sheets]
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        candidates = shown if choice is None else [sheets[pick(titles, choice, "--sheet")]]
        best: tuple[str, NumberedRows] = (candidates[0].title, [])
        for sheet in candidates:
            rows = _rows(sheet)
            best = max(best, (sheet.title, rows), key=lambda pair: len(pair[1]))
            if sum(sum(type(c) in (int, float) for c in row) > 1 for _, row in rows[:1000]) > 2:
                best = (sheet.title, rows)
                break
    return best[0], [title for title in titles if title != best[0]], best[1]


def _rows(sheet: Any) -> NumberedRows:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table
    rows, cells, characters = [], 0, 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row) or 15  # an empty row costs about as much as this many cells
        check_size(cells, MAX_VALUES, "cells")
        if row.count(None) < len(row):
            # Text is stored once, however many cells show it.
            characters += sum(len(cell) for cell in row if isinstance(cell, str))
            check_size(characters, MAX_BYTES, "bytes unpacked")
            rows.append((line, row))
    return rows
