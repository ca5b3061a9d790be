"""A grid of cells, each as text and as a number."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from jaxgate.errors import InputError
from jaxgate.traces.formats.tables.numbers import MISSING, Notation
from jaxgate.traces.recording import MAX_SWEEPS, MAX_VALUES, Floats, check_size

Rows = NDArray[np.intp]
_CHUNK = 512  # rows; so few that Python's collector never has many lists to walk


@dataclass(frozen=True, eq=False)
class Sheet:
    """`numbers` is NaN for a cell that holds no number. `lines` count from 1, as editors do."""

    cells: NDArray[Any]
    numbers: Floats
    lines: Rows
    notation: Notation
    aligned: bool = False  # columns are parted by spaces, so an empty cell leaves no trace

    def row(self, index: int) -> list[str]:
        return [" ".join(cell.split()) for cell in self.cells[index].tolist()]

    def numeric_columns(self, rows: Rows) -> list[int]:
        return np.flatnonzero(~np.isnan(self.numbers[rows]).all(axis=0)).tolist()

    def error(self, row: int, column: int, complaint: str) -> InputError:
        cell = self.cells[row, column]
        shown = repr(cell[:40]) if cell else "the empty cell"
        return InputError(f"line {self.lines[row]}, column {column + 1}: {shown} {complaint}.")

    def column(self, rows: Rows, column: int) -> Floats:
        """Numbers, with NaN for a cell that is empty or marked as missing. Text is an error."""
        numbers = self.numbers[rows, column]
        others = rows[~np.isfinite(numbers)]
        bad = others[~is_missing(self.cells[others, column])]
        if bad.size:
            raise self.error(bad[0], column, self.notation.complaint(self.cells[bad[0], column]))
        return numbers


def is_missing(cells: NDArray[Any]) -> NDArray[np.bool_]:
    missing = cells == ""
    missing[~missing] = [cell.lower() in MISSING for cell in cells[~missing].tolist()]
    return missing


def from_rows(
    rows: Iterable[tuple[int, Sequence[str]]], most: int, notation: Notation, aligned: bool = False
) -> Sheet:
    """A sheet from at most `most` numbered rows, with cells trimmed and empty rows left out."""
    cells: NDArray[Any] = np.zeros((most, 0), dtype=StringDType())
    numbers: Floats = np.zeros((most, 0))
    lines, end = np.zeros(most, dtype=np.intp), 0
    remaining = (item for item in rows if any(map(str.strip, item[1])))
    while chunk := list(islice(remaining, _CHUNK)):
        span, end = slice(end, end + len(chunk)), end + len(chunk)
        lines[span], texts = zip(*chunk, strict=True)
        if (width := max(map(len, texts))) > cells.shape[1]:
            cells, numbers = _widened(cells, numbers, span.start, width)
        for index, column in enumerate(zip_longest(*texts, fillvalue="")):
            # In a long table most columns stay the same for thousands of rows.
            same = column.count(column[0]) == len(column)
            trimmed = list(map(str.strip, column[:1] if same else column))
            cells[span, index], numbers[span, index] = trimmed, _numbers(trimmed, notation)
    if not end:
        raise InputError("it is empty. Give a file that holds data.")
    return Sheet(cells[:end], numbers[:end], lines[:end], notation, aligned)


def _widened(
    cells: NDArray[Any], numbers: Floats, filled: int, width: int
) -> tuple[NDArray[Any], Floats]:
    check_size(width, 4 * MAX_SWEEPS, "columns")
    check_size(len(cells) * width, MAX_VALUES, "cells")
    wider = np.zeros((len(cells), width), dtype=StringDType()), np.full((len(cells), width), np.nan)
    for new, old in zip(wider, (cells, numbers), strict=True):
        new[:filled, : old.shape[1]] = old[:filled]
    return wider


def _numbers(texts: list[str], notation: Notation) -> list[float]:
    # Most stretches of a column are plain numbers, which `float` reads many times faster.
    joined = "".join(texts)
    foreign = "_" + {".": ",", ",": ".", None: ".,"}[notation.mark]
    if not any(character in joined for character in foreign):
        pointed = [text.replace(",", ".") for text in texts] if "," in joined else texts
        with suppress(ValueError):
            return list(map(float, [text or "nan" for text in pointed]))
    known = {text: notation.parse(text) for text in set(texts)}
    return [known[text] for text in texts]
