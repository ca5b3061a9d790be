"""Tables of first latencies."""

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.formats.tables.blocks import Block
from jaxgate.traces.formats.tables.groups import voltages_of
from jaxgate.traces.formats.tables.labels import roles
from jaxgate.traces.options import Options, flag
from jaxgate.traces.recording import Floats
from jaxgate.traces.units import TIME_UNITS, unit_in

_OPENED = {"1": 1.0, "true": 1.0, "yes": 1.0, "0": 0.0, "false": 0.0, "no": 0.0}


def holds_latencies(block: Block) -> bool:
    found = roles(block.labels)
    return "latency" in found and ("opened" in found or "time" not in found)


def latencies(block: Block, options: Options) -> dict[str, Floats]:
    """The columns, by the names of the fields. No row is dropped, which would bias the fit."""
    columns = {role: column for column, role in reversed([*enumerate(roles(block.labels))])}
    if "bare" in columns:
        columns.setdefault("test", columns["bare"])
    if "opened" not in columns:
        raise InputError("it has no column opened. Add it: 1, or 0 for a sweep without opening.")
    for role in {"latency", "hold", "test"} & set(columns):
        for row in block.rows[np.isnan(block.sheet.column(block.rows, columns[role]))][:1]:
            raise block.sheet.error(row, columns[role], "is not a number. Fill it in")
    unit = options.time_unit or unit_in(block.labels[columns["latency"]], TIME_UNITS)
    if unit is None:
        raise InputError("it does not say the unit of its latencies. Give --time-unit.")
    latency = block.sheet.column(block.rows, columns["latency"]) * TIME_UNITS[unit]
    latency -= options.onset_ms or 0.0
    for row in block.rows[latency < 0][:1]:
        raise block.sheet.error(row, columns["latency"], "is before the step. Check --onset")
    return {
        "hold_mV": _voltages(block, columns.get("hold"), "hold_mV", options),
        "test_mV": _voltages(block, columns.get("test"), "test_mV", options),
        "latency_ms": latency,
        "opened": _opened(block, columns["opened"]),
    }


def _voltages(block: Block, column: int | None, name: str, options: Options) -> Floats:
    given = getattr(options, name)
    if given is not None and np.size(given) not in (1, len(block.rows)):
        raise InputError(f"{flag(name)} fits no rows of latencies. Give one, or one for each row.")
    if given is None and column is not None:
        given = voltages_of(block, block.rows, column)
    if given is None:
        raise InputError(f"it has no column {name}. Add it, or give {flag(name)}.")
    return np.broadcast_to(given, len(block.rows)) - (options.junction_mV or 0.0)


def _opened(block: Block, column: int) -> Floats:
    words = [_OPENED.get(cell.lower(), np.nan) for cell in block.sheet.cells[block.rows, column]]
    numbers = block.sheet.numbers[block.rows, column]
    opened = np.where(np.isnan(numbers), words, numbers)
    for row in block.rows[(opened != 0) & (opened != 1)][:1]:
        raise block.sheet.error(row, column, "does not say if the channel opened. Write 1 or 0")
    return opened
