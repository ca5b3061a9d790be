"""Plots of a simulated family of steps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from jaxgate.ensemble.family import Family
from jaxgate.ensemble.sample import Sample
from jaxgate.report.style import colors, new_figure

_BINS = 40
_SHOWN_RECORDS = 8
_NAMED_SWEEPS = 20  # more would not fit a legend


def plot_family(family: Family, mean: NDArray[np.float64], sample: Sample | None) -> Figure:
    """The mean current; and with a sample, its records, variance and first latencies too."""
    figure = new_figure(10, 5 if sample is None else 7)
    side = 1 if sample is None else 2
    axes = figure.subplots(side, side, squeeze=False, sharex=True).ravel()
    figure.suptitle(f"Simulated: {family.method}")
    scale = "per channel" if family.gain == 1 else f"x gain {family.gain:g}"
    _courses(axes[0], family, family.gain * mean, f"Mean current {scale} (pA)")
    if len(family.steps) <= _NAMED_SWEEPS:
        figure.legend(axes[0].lines, family.names, loc="outside right center", frameon=False)
    if sample is not None:
        _records(axes[1], family, np.asarray(sample.records_pA))
        _courses(axes[2], family, sample.variance_pA2, "Variance between channels (pA²)")
        _latencies(axes[3], family, sample.latency_ms)
    for axis in axes[-side:]:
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
        axis.stairs(np.histogram(row, edges)[0], edges, color=color, lw=1.5)
    axis.set_ylabel(f"First latencies in each {edges[1]:.2g} ms")
