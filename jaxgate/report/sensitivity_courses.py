"""Sweeps with their derivatives over time, as a figure and as the columns of a table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from jaxgate.parameters import Parameter, Vector
from jaxgate.protocol import Protocol
from jaxgate.report.style import colors, new_figure, plain
from jaxgate.report.sweep_plot import draw_voltage, thinned

_COLUMNS = 4


class SweepSensitivity(NamedTuple):
    protocol: Protocol
    time_ms: Vector
    values: Vector  # in the unit of the fitted file
    sensitivity: dict[str, Vector]  # d values / d log parameter, or / d parameter if signed


def step_of(parameter: Parameter) -> str:
    """By which a signed parameter is moved, so that it can stand beside the others."""
    unit = parameter.unit.removeprefix("1")
    return f"per {parameter.scale:g} {unit}".strip() if parameter.scale else ""


def labels_of(parameters: Mapping[str, Parameter]) -> dict[str, str]:
    return {name: plain(f"{name}, {step_of(x)}".rstrip(", ")) for name, x in parameters.items()}


def rows_over_time(
    columns: Mapping[str, Vector], slopes: Mapping[str, Vector], parameters: Mapping[str, Parameter]
) -> list[dict[str, Any]]:
    """For each time, these columns and then the derivatives."""
    named = {f"dI_{'d' if parameters[k].scale else 'dlog'}_{k}": x for k, x in slopes.items()}
    table = {**columns, **named}
    return [dict(zip(table, row, strict=True)) for row in np.transpose([*table.values()]).tolist()]


def plot_over_time(
    sweeps: Sequence[SweepSensitivity], parameters: Mapping[str, Parameter], title: str, label: str
) -> Figure:
    """The voltage, the sweeps, and then their derivatives, all of those on one scale."""
    titles = ["Voltage (mV)", label, *labels_of(parameters).values()]
    rows = -(-len(titles) // _COLUMNS)
    figure = new_figure(11, 0.9 + 1.9 * rows)
    axes = [figure.add_subplot(rows, _COLUMNS, n + 1) for n in range(len(titles))]
    for sweep, color in zip(sweeps, colors(len(sweeps)), strict=True):
        end = sweep.time_ms[-1]
        draw_voltage(axes[0], sweep.protocol, -0.03 * end, end, color)
        courses = [sweep.sensitivity[name] * (x.scale or 1.0) for name, x in parameters.items()]
        for axis, course in zip(axes[1:], [sweep.values, *courses], strict=True):
            axis.plot(*thinned(sweep.time_ms, course), color=color, lw=1)
    for axis, name in zip(axes, titles, strict=True):
        axis.set_title(name, fontsize="medium")
    reach = [end for axis in axes[2:] for end in axis.get_ylim()]
    for axis in axes[2:]:
        axis.set_ylim(min(reach), max(reach))
    figure.suptitle(title)
    figure.supxlabel("Time (ms)")
    figure.supylabel("d sweep / d log(parameter), or per the step shown")
    return figure
