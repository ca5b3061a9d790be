"""Sensitivities as tables for a terminal, and as CSV."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from jaxgate.ensemble.box import GlobalSensitivity
from jaxgate.ensemble.fields import FIELDS
from jaxgate.ensemble.outputs import OUTPUTS
from jaxgate.ensemble.sensitivities import MOVED, SIGNED, Sensitivity, Table
from jaxgate.report.sensitivity_courses import rows_over_time
from jaxgate.report.tables import as_csv

_ROUNDING = 1e-10  # smaller entries are shown as zero
_WIDTHS = (13, 22, *(max(11, len(meaning) + 1) for meaning, _ in OUTPUTS.values()))


def terminal_tables(local: Sensitivity, overall: GlobalSensitivity) -> str:
    """Three tables, with one column for each output."""
    values = {name: f"{x:g} {FIELDS[name].unit}".strip() for name, x in local.parameters.items()}
    positive = {name: text for name, text in values.items() if name not in SIGNED}
    signed = {name: text for name, text in values.items() if name in SIGNED}
    ranges = {name: f"{low:.3g} to {high:.3g}" for name, (low, high) in overall.box.items()}
    outputs = (
        f"{_shown(local.outputs[name], '.5g')} {unit}" for name, (_, unit) in OUTPUTS.items()
    )
    lines = [
        _line("", "", *(meaning for meaning, _ in OUTPUTS.values())),
        _line("", "", *outputs),
        "\nd log(output) / d log(parameter)",
        *_lines(positive, local.sensitivity, ".4f"),
        "\nd output / d parameter, for the signed ones",
        *_lines(signed, local.sensitivity, ".4g"),
        f"\nOver a box: rms change of log(output) across each range ({overall.n_points} points)",
        *_lines(ranges, overall.rms, ".3f"),
    ]
    return "\n".join(lines)


def csv_files(local: Sensitivity, overall: GlobalSensitivity, header: str) -> dict[str, str]:
    """`header` is a note on the step. A cell that is undefined is empty."""
    at_point = [
        {
            "output": output,
            "output_value": local.outputs[output],
            "parameter": name,
            "value": value,
            "unit": FIELDS[name].unit,
            "measure": "plain" if name in SIGNED else "log-log",
            "sensitivity": local.sensitivity[output][name],
            "derivative": local.derivative[output][name],
        }
        for output in OUTPUTS
        for name, value in local.parameters.items()
    ]
    columns = {"time_ms": local.time_ms, "current_pA": local.current_pA}
    over_time = rows_over_time(columns, local.current_sensitivity, MOVED)
    over_box = [
        {
            "output": output,
            "parameter": name,
            "low": low,
            "high": high,
            "rms": overall.rms[output][name],
            "sobol_bound": overall.sobol_bound[output][name],
            "n_points": overall.n_points,
            "n_left_out": overall.n_left_out[output],
        }
        for output in OUTPUTS
        for name, (low, high) in overall.box.items()
    ]
    tables: dict[str, Any] = {
        "sensitivity.csv": at_point,
        "over_time.csv": over_time,
        "global.csv": over_box,
    }
    return {name: simulated_csv(header, x) for name, x in tables.items()}


def _lines(labels: Mapping[str, str], table: Table, form: str) -> Iterable[str]:
    for name, label in labels.items():
        yield _line(name, label, *(_shown(table[output][name], form) for output in OUTPUTS))


def _line(name: str, *cells: str) -> str:
    rest = (f" {cell:>{width}}" for cell, width in zip(cells, _WIDTHS[1:], strict=True))
    return f"{name:{_WIDTHS[0]}}{''.join(rest)}"


def _shown(value: float, form: str) -> str:
    return "-" if math.isnan(value) else "0" if abs(value) < _ROUNDING else format(value, form)


def simulated_csv(note: str, rows: list[dict[str, Any]]) -> str:
    cells = (["" if x != x else x for x in row.values()] for row in rows)
    return f"# kind: simulated\n# note: {note}\n{as_csv(rows[0], cells)}"
