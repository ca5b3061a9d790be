"""A grid of cells, each as text and as a number."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from jaxgate.errors import InputError
from jaxgate.traces.raw import MAX_SWEEPS, MAX_VALUES, Floats, check_size
from jaxgate.traces.tables.numbers import MISSING, Notation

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


def grid(rows: Iterable[tuple[int, Sequence[str]]]) -> tuple[NDArray[Any], Rows]:
    """The trimmed cells of numbered rows, and those numbers, with empty rows left out."""
    chunks, lines, count, width = [], [], 0, 1
    remaining = iter(rows)
    while chunk := list(islice(remaining, _CHUNK)):
        count, width = count + len(chunk), max(width, *(len(row) for _, row in chunk))
        check_size(width, 4 * MAX_SWEEPS, "columns")
        check_size(count * width, MAX_VALUES, "cells")
        padded = [
            row if len(row) == width else [*row, *[""] * (width - len(row))] for _, row in chunk
        ]
        cells = np.strings.strip(np.array(padded, dtype=StringDType()))
        filled = (cells != "").any(axis=1)
        chunks.append(cells[filled])
        lines.append(np.array([line for line, _ in chunk])[filled])
    if not any(len(part) for part in lines):
        raise InputError("it is empty. Give a file that holds data.")
    cells = np.zeros((sum(map(len, lines)), width), dtype=StringDType())
    end = len(cells)
    while chunks:
        part = chunks.pop()
        cells[end - len(part) : end, : part.shape[1]] = part
        end -= len(part)
    return cells, np.concatenate(lines)


def parsed(cells: NDArray[Any], lines: Rows, notation: Notation, aligned: bool = False) -> Sheet:
    numbers = np.empty(cells.shape)
    for start in range(0, len(cells), _CHUNK):
        for column, texts in enumerate(cells[start : start + _CHUNK].T.tolist()):
            numbers[start : start + _CHUNK, column] = _numbers(texts, notation)
    return Sheet(cells, numbers, lines, notation, aligned)


def _numbers(texts: list[str], notation: Notation) -> list[float]:
    # Most stretches of a column are plain numbers, which `float` reads many times faster.
    joined = "".join(texts)
    foreign = "_" + {".": ",", ",": ".", None: ".,"}[notation.mark]
    if not any(character in joined for character in foreign):
        try:
            return [float(text.replace(",", ".") or "nan") for text in texts]
        except ValueError:
            pass
    known = {text: notation.parse(text) for text in set(texts)}
    return [known[text] for text in texts]
