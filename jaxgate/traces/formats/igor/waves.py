"""The waves of an Igor Text file, with what its SetScale commands say. No command is run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.formats.tables.labels import role
from jaxgate.traces.formats.tables.numbers import notation
from jaxgate.traces.formats.tables.sheet import from_rows
from jaxgate.traces.options import Options
from jaxgate.traces.recording import MAX_SWEEPS, MAX_VALUES, Floats, check_size
from jaxgate.traces.units import TIME_UNITS, VALUE_UNITS, VOLTAGE_UNITS, known_unit

_WAVES = re.compile(r"(?i)WAVES((?:\s*/\w+(?:\s*=\s*(?:\([^)]*\)|\w+))?)*)(.*)")
_SCALE = re.compile(
    r"(?i)\bSetScale\s*(?:/([PI]))?\s+([xyd])[\s,]+([^\s,]+)\s*,\s*([^\s,]+)\s*,"
    r"""\s*(?:"([^"]*)"[\s,]*)?((?:'[^']*'|[^;'/])*)"""
)
_NAME = re.compile(r"'([^']*)'|([^\s,']+)")


@dataclass(eq=False)
class Wave:
    name: str
    values: Floats  # a column for each sweep
    unit: str = ""
    time: Floats | None = None
    time_unit: str | None = None

    @property
    def is_time(self) -> bool:
        timed = known_unit(self.unit, TIME_UNITS) or role(self.name.removesuffix("Wave")) == "time"
        return bool(timed) and not known_unit(self.unit, VALUE_UNITS | VOLTAGE_UNITS)


def waves_of(text: str, options: Options) -> list[Wave]:
    check_size(text.count("\n") + text.count("\t"), 2 * MAX_VALUES, "cells and lines")
    waves: list[Wave] = []
    latest: dict[str, Wave] = {}
    lines, cells, columns = enumerate(text.split("\n"), 1), 0, 0
    for number, line in lines:
        if found := _WAVES.match(line.strip()):
            block = _block(found[1].upper(), _names(found[2]), _body(lines, number), options)
            waves += block
            latest |= {wave.name.lower(): wave for wave in block}
            check_size(cells := cells + sum(w.values.size for w in block), MAX_VALUES, "cells")
            columns += sum(wave.values.shape[1] for wave in block)
            check_size(columns, 2 * MAX_SWEEPS, "waves")
        elif re.match(r"(?i)\s*X\s+(?!//)", line):
            for scale in _SCALE.finditer(line):
                for name in _names(scale[6]):
                    if name.lower() in latest:
                        _rescale(latest[name.lower()], scale, number)
    if not waves:
        raise InputError("it is empty or truncated: it holds no waves of numbers. Save it again.")
    return waves


def _names(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in _NAME.findall(text)]


def _body(lines: Iterator[tuple[int, str]], first: int) -> list[tuple[int, str]]:
    body: list[tuple[int, str]] = []
    for number, line in lines:
        if (word := line.strip().upper()) == "END":
            return body
        if word and word != "BEGIN":
            body.append((number, line))
    raise InputError(f"it is truncated: the waves of line {first} have no END. Save it again.")


def _block(
    flags: str, names: list[str], body: list[tuple[int, str]], options: Options
) -> list[Wave]:
    if re.search("/[TC]", flags) or not body or not names:  # text, or complex numbers
        return []
    shape = [int(size) for size in re.findall(r"\d{1,9}", flags.partition("/N")[2].split("/")[0])]
    width = shape[1] if len(shape) > 1 else len(names)
    rows = [(number, _cells(line, width)) for number, line in body]
    found = notation((cell for _, row in rows[:1000] for cell in row), options.decimal, ".")
    sheet = from_rows(rows, len(rows), found)
    if len(shape) > 2 or sheet.cells.shape[1] != width or (shape[1:] and names[1:]):
        raise InputError(
            f"line {body[0][0]}: the columns do not match the waves that are announced. "
            "Save waves of one or two dimensions as Igor Text."
        )
    every = np.arange(len(sheet.lines))
    table = np.column_stack([sheet.column(every, column) for column in range(width)])
    if shape[1:]:
        return [Wave(names[0], table)]
    # Waves of one block may differ in length.
    lengths = (len(table) - np.argmax(sheet.cells[::-1] != "", axis=0)).tolist()
    return [Wave(name, table[: lengths[n], n : n + 1]) for n, name in enumerate(names)]


def _cells(line: str, width: int) -> list[str]:
    """Igor puts a tab before each cell, even an empty one. Others use spaces or commas."""
    cells = line.rstrip().removeprefix("\t").split("\t")
    if len(cells) == 1 and width > 1:
        cells = line.split() if len(line.split()) == width else line.split(",")
    return [cell.strip().rstrip(",") for cell in cells]


def _rescale(wave: Wave, scale: re.Match[str], line: int) -> None:
    mode, axis, unit = (scale[1] or "").upper(), scale[2].lower(), scale[5] or ""
    if axis == "d" or (axis == "y" and wave.values.shape[1] == 1):
        wave.unit = unit or wave.unit
    elif axis == "x":
        try:
            start, second, count = float(scale[3]), float(scale[4]), len(wave.values)
        except ValueError:
            raise InputError(f"line {line}: SetScale needs two numbers. Correct it.") from None
        # /P gives the interval, /I the last point, and neither the point after the last.
        step = second if mode == "P" else (second - start) / max(count - (mode == "I"), 1)
        if (start, step, unit) != (0, 1, ""):  # which Igor writes for a wave with no scaling
            wave.time = np.round(start + step * np.arange(count, dtype=float), 12)
            wave.time_unit = known_unit(unit, TIME_UNITS)
