"""Plots of a simulated family of steps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from jaxgate.ensemble.family import Family
from jaxgate.ensemble.sample import Sample
from jaxgate.report.style import colors, new_figure
from jaxgate.report.sweep_plot import Block, Drawn, Line, draw_voltage, plot_sweeps, sweep_legend
from jaxgate.traces.model import Traces

_BINS = 40
_SHOWN_RECORDS = 8


def plot_family(family: Family, currents: Traces, sample: Sample | None) -> Figure:
    """The mean current; and with a sample, its records, variance and first latencies too."""
    sweeps = currents.sweeps
    drawn = [
        Drawn(sweep.command, color, [[Line(sweep.time_ms, sweep.values, {"color": color})]])
        for sweep, color in zip(sweeps, colors(len(sweeps)), strict=True)
    ]
    heading, handles = sweep_legend(drawn, [(sweep.test_mV, sweep.name) for sweep in sweeps])
    if sample is None:
        return plot_sweeps([Block(family.title, [family.label], drawn, heading, handles)])
    figure, end = new_figure(10, 8), family.time_ms[-1]
    voltages, *rows = figure.subplots(3, 2, sharex=True, height_ratios=[1, 4, 4])
    figure.suptitle(family.title, wrap=True)
    figure.legend(handles=handles, title=heading, loc="outside right center", frameon=False)
    for axis, shown in zip(voltages, (drawn, drawn[-1:]), strict=True):
        axis.set_ylabel("mV")
        for sweep in shown:
            draw_voltage(axis, sweep.protocol, -0.03 * end, end, sweep.color)
    (mean, records), (variance, latencies) = rows
    _courses(mean, family, [sweep.values for sweep in sweeps], family.label)
    _records(records, family, np.asarray(sample.records_pA))
    _courses(variance, family, sample.variance_pA2, "Variance between channels (pA²)")
    _latencies(latencies, family, sample.latency_ms)
    for axis in rows[-1]:
        axis.set_xlabel("Time (ms)")
    return figure


def _courses(axis: Axes, family: Family, rows: Any, label: str) -> None:
    for row, color in zip(rows, colors(len(rows)), strict=True):
        axis.plot(family.time_ms, row, color=color)
    axis.set_ylabel(label)


def _records(axis: Axes, family: Family, records: NDArray[np.float64]) -> None:
    """Those of the last step, one above the other."""
    shown = records[-1, :_SHOWN_RECORDS]
    offset = float(f"{1.4 * np.max(np.abs(shown)):.2g}") or 1.0
    for count, record in enumerate(shown):
        axis.plot(family.time_ms, record + count * offset, color="black", lw=0.8)
    axis.set_title(f"Single channels {family.names[-1]}, {offset:g} pA apart", fontsize="medium")
    axis.set_ylabel("Current (pA)")


def _latencies(axis: Axes, family: Family, latency_ms: Any) -> None:
    bins = min(_BINS, round(2 * latency_ms.shape[1] ** 0.5) + 1)
    edges = np.linspace(0, family.time_ms[-1], bins + 1)
    for row, color in zip(latency_ms, colors(len(latency_ms)), strict=True):
        axis.stairs(np.histogram(row[row > 0], edges)[0], edges, color=color, lw=1.5)
    axis.set_ylabel(f"First latencies in each {edges[1]:.2g} ms")
