"""Writing tidy CSV, which `read` takes back unchanged."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from jaxgate.findings import printable
from jaxgate.protocol import Waveform
from jaxgate.traces.model import CONDITIONS, Latencies, Source, Sweep, Traces
from jaxgate.traces.recording import Floats

KEY = "voltage_protocol"

# Where a spreadsheet may start a cell, and what would then be a formula, a comment or a guard.
_CELL_START = r'((?:^|[,;])[ "]*)'
_RISK = r"(?=[=+\-@#'])"


def text_cell(text: str) -> str:
    """Text for a CSV cell: on one line, with an apostrophe before what could be a formula.

    The result is not quoted; hand it to a CSV writer.
    """
    return re.sub(_CELL_START + _RISK, r"\1'", printable(text).strip())


def unguarded(text: str) -> str:
    """The text that `text_cell` was given."""
    return re.sub(_CELL_START + "'" + _RISK, r"\1", text)


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a count after each that is taken: a, a (2), a (3)."""
    taken: dict[str, None] = {}
    counts: Counter[str] = Counter()
    for name in names:
        free = name
        while free in taken:
            counts[name] += 1
            free = f"{name} ({counts[name] + 1})"
        taken[free] = None
    return list(taken)


def to_csv(data: Traces | Latencies) -> str:
    """The data as tidy CSV, with every digit that is needed to read the same numbers back."""
    conditions = {name: getattr(data, name, None) for name in CONDITIONS}
    if conditions["filter_kHz"] is None:
        conditions["filter_poles"] = None
    if isinstance(data, Latencies):
        columns = (data.hold_mV, data.test_mV, data.latency_ms, data.opened.astype(int))
        head = _header(data, conditions, {}) + "hold_mV,test_mV,latency_ms,opened\n"
        return head + _rows("", columns)
    names = distinct(text_cell(s.name) or f"sweep {n}" for n, s in enumerate(data.sweeps, 1))
    conditions |= asdict(data.subtraction) if data.subtraction else {}
    conditions |= {f"amplifier_{name}": value for name, value in data.amplifier.items()}
    sampled = any(map(is_sampled, data.sweeps))
    protocols = protocol_entries(data.sweeps, list(map(unguarded, names)))
    lines = [
        _header(data, conditions, protocols | _timing(data)),
        f"sweep,hold_mV,test_mV,time_ms,{'voltage_mV,' * sampled}{data.quantity}\n",
    ]
    for name, sweep in zip(names, data.sweeps, strict=True):
        start = f"{_quoted(name)},{_short(sweep.hold_mV)},{_short(sweep.test_mV)},"
        lines.append(
            _rows(start, _with_voltage(sweep) if sampled else (sweep.time_ms, sweep.values))
        )
    return "".join(lines)


def _timing(data: Traces) -> dict[str, str]:
    """The order of the sweeps and their history, where the rows alone would give others."""
    lines: dict[str, str] = {}
    if data.sweep_interval_ms and data.history != data.plain_history(data.sweep_interval_ms):
        alike: dict[str, list[str]] = {}
        for number, each in enumerate(data.history, 1):
            text = f"from {_short(float(each.hold_mV))} then {each.text()}"
            alike.setdefault(text, []).append(str(number))
        lines |= {f"voltage_history {' '.join(numbers)}": text for text, numbers in alike.items()}
    if lines or data.orders != list(range(len(data.sweeps))):
        lines = {"sweep_order": " ".join(str(order + 1) for order in data.orders)} | lines
    return lines


def _header(data: Source, numbers: dict[str, Any], protocols: dict[str, str]) -> str:
    given = {key: _short(float(value)) for key, value in numbers.items() if value is not None}
    pairs = {**data.metadata, **given, **protocols}.items()
    return "".join(f"# {text_cell(f'{key}: {value}')}\n" for key, value in pairs)


def _rows(start: str, columns: Iterable[Any]) -> str:
    cells = zip(*(map(_short, column.tolist()) for column in columns), strict=True)
    return "".join(f"{start}{','.join(row).removesuffix('nan')}\n" for row in cells)


def _short(number: float) -> str:
    return repr(number + 0).removesuffix(".0")  # adding zero takes the sign off -0.0


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if re.search('[",;|]', text) else text


def is_sampled(sweep: Sweep) -> bool:
    return any(isinstance(segment, Waveform) for segment in sweep.command.segments)


def protocol_entries(sweeps: tuple[Sweep, ...], names: list[str]) -> dict[str, str]:
    """One line for all sweeps if `test` and `hold` make them alike, and else one for each."""
    texts = {
        f"{KEY} {name}": sweep.protocol.text()
        for name, sweep in zip(names, sweeps, strict=True)
        if sweep.protocol is not None and not is_sampled(sweep)
    }
    words = [text.split() for text in texts.values()]
    if len(texts) < len(sweeps) or len(set(map(len, words))) > 1:
        return texts
    shared = []
    for place, column in enumerate(zip(*words, strict=True)):
        name = column[0] if len(set(column)) == 1 else None
        if words[0][place + 1 : place + 2] in (["for"], ["in"]):
            for role in ("hold", "test"):
                if list(map(float, column)) == [getattr(s, f"{role}_mV") for s in sweeps]:
                    name = role
        if name is None:
            return texts
        shared.append(name)
    return {KEY: " ".join(shared)}


def _with_voltage(sweep: Sweep) -> tuple[Floats, Floats, Floats]:
    """Times, voltages and values. A waveform's corners between the samples have NaN as value."""
    time, volts = sweep.time_ms, sweep.command.voltage(sweep.time_ms)
    if not is_sampled(sweep):
        return time, volts, sweep.values
    # At a corner its own voltage, since rounding in the times would show in one interpolated.
    corners, begin, _ = sweep.command.pieces()
    place = np.searchsorted(corners, time + 2e-9, "right") - 1
    volts = np.where((time >= 0) & (time - corners[place] < 2e-9), begin[place], volts)
    corners, begin, end = sweep.command.outline()
    place = np.minimum(np.searchsorted(time, corners - 2e-9), time.size - 1)
    sampled = (np.abs(time[place] - corners) < 2e-9) & (time[place] >= 0)
    corners = np.where(sampled, time[place], corners)
    jump = np.flatnonzero(begin[1:] != end[:-1])
    added = np.r_[corners[jump + 1], corners[~sampled]]
    columns = (
        np.r_[added, time],
        np.r_[end[jump], begin[~sampled], volts],
        np.r_[np.full(added.size, np.nan), sweep.values],
    )
    order = np.argsort(columns[0], kind="stable")
    return columns[0][order], columns[1][order], columns[2][order]
