"""Which columns of a block hold times, values and the keys of sweeps."""

import re

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, note
from jaxgate.traces.formats.common import NO_CURRENT, pick
from jaxgate.traces.formats.tables.blocks import Block
from jaxgate.traces.formats.tables.labels import roles
from jaxgate.traces.lines import middle
from jaxgate.traces.options import Options, flag
from jaxgate.traces.recording import Floats, listed
from jaxgate.traces.units import TIME_UNITS, VALUE_UNITS, unit_in, without_unit
from jaxgate.traces.voltages.names import Named, voltages_in

Layout = dict[str, list[int]]  # the columns of each role
KEYS = ("sweep", "hold", "test", "bare")


def layout_of(block: Block, options: Options, findings: list[Finding]) -> Layout:
    sheet, labels = block.sheet, block.labels
    numeric = sheet.numeric_columns(block.rows)
    if len(numeric) < 2 and not any(labels):
        raise InputError("it has fewer than two columns of numbers. Give times and currents.")
    found = roles(labels)
    if "time" not in found:
        found = _by_position(block, found, numeric, options)
    else:
        _check_widths(block, numeric)
        found = [role if label else "index" for role, label in zip(found, labels, strict=True)]
    for column in _voltages_among(block, [c for c in numeric if found[c] == "value"]):
        found[column] = "bare"
        findings.append(
            note(
                "voltage_columns",
                "took every other column as a voltage, since each holds a few levels.",
            )
        )
    layout: Layout = {}
    worded = set(range(len(found))).difference(numeric)
    for column, role in enumerate(found):
        if role != "value" or column not in worded or _announced(labels[column]):
            layout.setdefault(role, []).append(column)
    if sheet.aligned:
        _check_full(block, numeric)
    return layout


def _voltages_among(block: Block, values: list[int]) -> list[int]:
    """Columns that no label explains, which alternate with currents and only hold a few levels."""
    labels = [block.labels[column] for column in values]
    if len(values) < 2 or len(values) % 2 or block.rows.size < 12 or not any(labels):
        return []
    for volts, others in (values[::2], values[1::2]), (values[1::2], values[::2]):
        if not any(_announced(block.labels[column]) for column in volts):
            levels = [np.unique(block.sheet.numbers[block.rows, c]) for c in volts + others]
            few = [each.size <= 4 for each in levels]
            peak = max(np.nanmax(np.abs(each), initial=0) for each in levels[: len(volts)])
            if all(few[: len(volts)]) and not all(few[len(volts) :]) and 5 <= peak <= 250:
                return volts
    return []


def _announced(label: str) -> bool:
    """Whether the label promises values, so that text in its column is a fault and no note."""
    return bool(unit_in(label, VALUE_UNITS)) or voltages_in(label) != Named()


def _check_widths(block: Block, numeric: list[int]) -> None:
    first = next(column for column, label in enumerate(block.labels) if label)
    for column in numeric:
        if column > first and not block.labels[column]:
            row = block.rows[~np.isnan(block.sheet.numbers[block.rows, column])][0]
            raise block.sheet.error(
                row,
                column,
                "has no header above it. Name the column; or, if commas are decimal marks here, "
                "save the file with semicolons between its columns",
            )


def _check_full(block: Block, numeric: list[int]) -> None:
    last = max([*numeric, *(column for column, label in enumerate(block.labels) if label)])
    short = block.rows[block.sheet.cells[block.rows, last] == ""]
    if short.size:
        raise InputError(
            f"line {block.sheet.lines[short[0]]} has fewer than {last + 1} cells, and spaces do "
            "not show which is missing. Part the columns with tabs or commas."
        )


def _by_position(block: Block, found: list[str], numeric: list[int], options: Options) -> list[str]:
    """Roles where no label names the time: it comes first, for all curves or for each."""
    labels = [block.labels[column] for column in numeric]
    if len(numeric) < 2 or set(found) & set(KEYS) or unit_in(labels[0], VALUE_UNITS):
        raise InputError(
            f"it has no time column among {listed([*filter(None, block.labels)])}. "
            "Name one time_ms, and fill it with numbers."
        )
    in_pairs = len(numeric) > 2 and any(labels) and not any(labels[1::2])
    if len(numeric) > 2 and not any(labels):
        count = max(np.size(options.hold_mV or 0), np.size(options.test_mV or 0))
        in_pairs = len(numeric) == 2 * count
        if not in_pairs and len(numeric) != count + 1:
            pairs = "" if len(numeric) % 2 else f", or {len(numeric) // 2} for pairs of X and Y"
            raise InputError(
                f"its {len(numeric)} columns have no header. List the voltage of each curve in "
                f"{flag('test_mV')} or --hold: {len(numeric) - 1} if they share one time{pairs}."
            )
    elif voltages_in(labels[0]) != Named() and not in_pairs:
        raise InputError("its first column is a curve, not the time. Add a time_ms column.")
    if reason := why_no_time(block.sheet.numbers[block.rows, numeric[0]]):
        raise InputError(
            f"its first column cannot be the time: its numbers {reason}. Add a time_ms column."
        )
    placed = {column: found[column] for column in numeric}
    placed |= dict.fromkeys(numeric[::2] if in_pairs else numeric[:1], "time")
    return [placed.get(column, "index") for column in range(len(found))]


def value_columns(
    block: Block, layout: Layout, options: Options, findings: list[Finding]
) -> list[int]:
    labels, values = block.labels, layout.get("value", [])
    if not values:
        if "bare" in layout and not {"hold", "test"} & set(layout):
            raise InputError(NO_CURRENT)
        raise InputError(
            f"it has no column of values among {listed([*filter(None, labels)])}. Add one named "
            "current_pA, current_uA_cm2, conductance_mS_cm2 or normalized."
        )
    is_long = any(len(layout.get(key, [])) == 1 for key in KEYS)
    chosen = values
    if options.signal is not None:
        names = [labels[column] for column in values]
        names = names if options.signal in names else [without_unit(name) for name in names]
        return [values[pick(names, options.signal, "--signal")]]
    if all(voltages_in(labels[column]) == Named() for column in values):
        # Beside the one column with a current's unit, the others hold something else.
        with_unit = [column for column in values if _announced(labels[column])]
        chosen = with_unit if len(with_unit) == 1 or (is_long and with_unit) else values
        if is_long and len(chosen) > 1:
            raise InputError(
                f"several columns could hold the values: {listed([labels[c] for c in chosen])}. "
                "Choose one with --signal."
            )
    if ignored := [labels[c] for c in sorted({*values, *layout.get("spread", [])} - {*chosen})]:
        findings.append(note("ignored_columns", f"ignored the columns {listed(ignored)}."))
    return chosen


def time_columns(block: Block, layout: Layout, values: list[int]) -> list[int]:
    """For each column of values the nearest time before it, or after it as in Y, X, Y, X."""
    times = layout["time"]
    if len(times) > len(layout["value"]):  # "T" beside "time_ms" is something else
        times = [c for c in times if unit_in(block.labels[c], TIME_UNITS)] or times
    places = np.searchsorted(times, values) - (layout["value"][0] > times[0])
    return np.take(times, places, mode="clip").tolist()


def key_columns(block: Block, layout: Layout, time: int) -> tuple[dict[str, int], list[int]]:
    """The column that tells sweeps apart in each role, and those that record the voltage."""
    numbers, rows = block.sheet.numbers, block.rows
    if (commanded := waveform_column(block, layout, time)) is not None:
        layout = {role: [c for c in found if c != commanded] for role, found in layout.items()}
        layout = {role: found for role, found in layout.items() if found}
    monitors = [
        column
        for role in ("test", "bare")
        for column in layout.get(role, [])
        if len(layout[role]) > 1
        or (role == "bare" and "test" in layout)
        or (not _is_tidy(block) and _is_waveform(numbers[rows, time], numbers[rows, column]))
    ]
    keys = {role: layout[role][0] for role in KEYS if role in layout}
    keys = {role: column for role, column in keys.items() if column not in monitors}
    if "test" in keys:
        keys.pop("bare", None)
    for column in layout.get("sweep", []):
        if block.labels[column].lower() == "sweep":
            keys["sweep"] = column
    return keys, monitors


def waveform_column(block: Block, layout: Layout, time: int) -> int | None:
    """Tidy CSV's `voltage_mV`. Without `test_mV` beside it, it may only label the sweeps."""
    numbers, rows = block.sheet.numbers, block.rows
    for column in layout.get("bare", []) if "hold" in layout else []:
        named = re.fullmatch(r"voltage[\W_]*(mv\W*)+", block.labels[column].lower())
        if named and ("test" in layout or _is_waveform(numbers[rows, time], numbers[rows, column])):
            return column
    return None


def _is_tidy(block: Block) -> bool:
    return {"sweep", "hold_mv", "test_mv", "time_ms"} <= {label.lower() for label in block.labels}


def _is_waveform(time: Floats, voltage: Floats) -> bool:
    """Whether a voltage changes while time runs evenly on: a recorded signal, not a label."""
    steps, changes = np.diff(time), np.abs(np.diff(voltage)) > 0
    if not changes.any() or not (steps > 0).any():
        return False
    even = np.isclose(steps, np.median(steps[steps > 0]), rtol=0.05, atol=0)
    return bool(even.mean() > 0.9 and even[changes].mean() >= 0.5)


def why_no_time(column: Floats) -> str | None:
    """What shows that a column is a signal. Clicks may come in any order, but not like this."""
    steps = np.diff(column := column[np.isfinite(column)])
    if column.size < 12 or (steps[0] > 0 and steps.min() > 0.2 * steps.max()):
        return None
    if np.unique(column).size <= min(3, column.size / 6):
        return "take hardly any different values"
    span, back = float(np.ptp(column)), np.count_nonzero(steps < 0)
    if min(back, np.count_nonzero(steps > 0)) > steps.size / 4 and middle(abs(steps)) < span / 20:
        return "wander to and fro"
    third = column.size // 3
    if np.ptp(column[-third:]) < 0.1 * np.ptp(column[third:-third]) and back in (0, steps.size):
        return "level off as a current does"
    return None
