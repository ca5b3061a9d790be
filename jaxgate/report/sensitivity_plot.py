"""Plots of sensitivities."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from jaxgate.ensemble.box import GlobalSensitivity
from jaxgate.ensemble.fields import FIELDS
from jaxgate.ensemble.outputs import OUTPUTS
from jaxgate.ensemble.sensitivities import SIGNED, Sensitivity, Table
from jaxgate.report.style import colors, new_figure

_COLUMNS = 5


def plot_local(local: Sensitivity, title: str) -> Figure:
    """Bars. A signed parameter is moved by its scale, so that it can stand beside the others."""
    heights = {
        OUTPUTS[output][0]: {
            name: x * SIGNED[name] / (local.outputs[output] or np.nan) if name in SIGNED else x
            for name, x in row.items()
        }
        for output, row in local.sensitivity.items()
    }
    labels = {name: _label(name) for name in local.parameters}
    return bars(heights, labels, title, "d log(output) / d log(parameter), or per the step shown")


def plot_global(overall: GlobalSensitivity, title: str) -> Figure:
    labels = {name: f"{name}, {a:.3g} to {b:.3g}" for name, (a, b) in overall.box.items()}
    heights = {OUTPUTS[output][0]: row for output, row in overall.rms.items()}
    return bars(heights, labels, title, "rms change of log(output) across each range")


def plot_over_time(local: Sensitivity, title: str) -> Figure:
    """The mean current, and then one panel for each parameter, all on one scale."""
    courses = {"The mean current": local.current_pA} | {
        _label(name): course * SIGNED.get(name, 1.0)
        for name, course in local.current_sensitivity.items()
    }
    figure = new_figure(11, 7.5)
    figure.suptitle(title)
    rows = -(-len(courses) // _COLUMNS)
    axes = figure.subplots(rows, _COLUMNS, sharex=True, sharey=True).ravel()
    for axis, (label, course) in zip(axes, courses.items(), strict=False):
        axis.axhline(0, color="0.8", lw=0.8)
        axis.plot(local.time_ms, course, color="black" if axis is axes[0] else colors(3)[1])
        axis.set_title(label, fontsize="medium")
    for axis in axes[len(courses) :]:
        axis.remove()
    figure.supxlabel("Time (ms)")
    figure.supylabel("d current / d log(parameter), or per the step shown (pA)")
    return figure


def _label(name: str) -> str:
    if name not in SIGNED:
        return name
    return f"{name}, per {SIGNED[name]:g} {FIELDS[name].unit.removeprefix('1')}"


def bars(heights: Table, labels: Mapping[str, str], title: str, measure: str) -> Figure:
    """A panel for each output, which `heights` names in words."""
    figure = new_figure(11, 1.8 + 0.24 * len(labels))
    figure.suptitle(title)
    axes = figure.subplots(1, len(heights), sharex=True, sharey=True)
    for axis, meaning in zip(axes, heights, strict=True):
        row = np.array([heights[meaning][name] for name in labels])
        axis.barh(list(labels.values()), np.nan_to_num(row), color=colors(3)[1])
        axis.axvline(0, color="black", lw=0.8)
        axis.grid(alpha=0.3)
        axis.set_axisbelow(True)
        axis.set_title(f"{meaning} (undefined)" if np.isnan(row).all() else meaning)
    axes[0].invert_yaxis()
    figure.supxlabel(measure)
    return figure
