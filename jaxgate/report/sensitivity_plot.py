"""Plots of sensitivities."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from jaxgate.ensemble.box import GlobalSensitivity
from jaxgate.ensemble.outputs import OUTPUTS
from jaxgate.ensemble.sensitivities import MOVED, SIGNED, Sensitivity, Table
from jaxgate.protocol import Protocol
from jaxgate.report.sensitivity_courses import SweepSensitivity, labels_of, plot_over_time
from jaxgate.report.style import colors, new_figure

_LOCAL = "d log(output) / d log(parameter), or per the step shown"


def plot_local(local: Sensitivity, title: str) -> Figure:
    """Bars. A signed parameter is moved by its scale, so that it can stand beside the others."""
    heights = {
        OUTPUTS[output][0]: {
            name: x * SIGNED[name] / (local.outputs[output] or np.nan) if name in SIGNED else x
            for name, x in row.items()
        }
        for output, row in local.sensitivity.items()
    }
    return bars(heights, labels_of({name: MOVED[name] for name in local.parameters}), title)


def plot_global(overall: GlobalSensitivity, title: str) -> Figure:
    labels = {name: f"{name}, {a:.3g} to {b:.3g}" for name, (a, b) in overall.box.items()}
    heights = {OUTPUTS[output][0]: row for output, row in overall.rms.items()}
    return bars(heights, labels, title, "rms change of log(output) across each range")


def plot_current(local: Sensitivity, step: Protocol, title: str) -> Figure:
    sweep = SweepSensitivity(step, local.time_ms, local.current_pA, local.current_sensitivity)
    parameters = {name: MOVED[name] for name in local.parameters}
    return plot_over_time([sweep], parameters, title, "Mean current (pA)")


def bars(heights: Table, labels: Mapping[str, str], title: str, measure: str = _LOCAL) -> Figure:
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
