"""Figures of a posterior."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgate.report.fit_plots import file_title, model_label
from jaxgate.report.style import colors, logarithmic, new_figure, plain, short_ticks
from jaxgate.report.sweep_plot import LABELS, thinned
from jaxgate.stored import Curve, Outcome

_MOST_NAMES, _MOST_DOTS, _MOST_SWEEPS = 9, 2000, 16


def plot_pairs(result: Outcome) -> Figure | None:
    """The first free parameters against each other, with a colour for each chain."""
    if not (draws := result.draws) or not result.sampling:
        return None
    names = [name for name in draws if name in result.parameters][:_MOST_NAMES]
    side = max(1.5 * len(names) + 1, 6.5)
    figure, chains = new_figure(side, side), len(draws[names[0]])
    grid = figure.subplots(len(names), len(names), sharex="col", squeeze=False)
    order = np.random.default_rng(0).permutation(draws[names[0]].size)[:_MOST_DOTS]
    dots = colors(chains)[order // draws[names[0]].shape[1]]
    for (i, j), axes in np.ndenumerate(grid):
        if j > i:
            axes.remove()
            continue
        x, y = draws[names[j]], draws[names[i]]
        if i == j:
            edges = (np.geomspace if _wide(x) else np.linspace)(x.min(), x.max(), 25)
            for chain, color in zip(x, colors(chains), strict=True):
                axes.hist(chain, edges, histtype="step", color=color)
            axes.set_yticks([])
        else:
            axes.scatter(x.flat[order], y.flat[order], 4, dots, alpha=0.5, linewidths=0)
            axes.plot(result.values[names[j]], result.values[names[i]], "+", color="crimson", ms=9)
            _scale(axes, "y", y, _label(result, names[i]) if j == 0 else None)
        _scale(axes, "x", x, _label(result, names[j]) if i == len(names) - 1 else None)
    state = "" if result.sampling["mixed"] else ": NOT MIXED"
    files = ", ".join(file_title(result, i) for i in range(len(result.data)))
    figure.suptitle(f"Posterior of {model_label(result)} on {files}{state}", fontsize=11, wrap=True)
    return figure


def _wide(values: Any) -> bool:
    return bool(0 < 8 * values.min() < values.max())


def _label(result: Outcome, name: str) -> str:
    unit = result.parameters[name].unit
    return plain(name[:22]) + (f"\n({plain(unit)})" if unit else "")


def _scale(axes: Axes, which: Any, values: Any, label: str | None) -> None:
    axis = getattr(axes, f"{which}axis")
    if _wide(values):
        logarithmic(axes, values.min(), values.max(), which)
    else:
        axes.locator_params(axis=which, nbins=3)
        short_ticks(axes, which)
    shown = {"labelbottom" if which == "x" else "labelleft": label is not None}
    axes.tick_params(which, labelsize=8, labelrotation=30 * (which == "x"), **shown)
    axis.set_label_text(label or "", fontsize=9)


def plot_bands(result: Outcome) -> Figure | None:
    """A panel for each sweep, or for some of many."""
    if not result.bands:
        return None
    count = min(len(result.bands), _MOST_SWEEPS)
    columns = min(count, 4 if count > 9 else 3)
    rows, color = -(-count // columns), colors(3)[1]
    figure = new_figure(max(2.7 * columns, 6) + 0.4, 2.1 * rows + 1)
    for n, i in enumerate(np.linspace(0, len(result.bands) - 1, count).round().astype(int)):
        axes = figure.add_subplot(rows, columns, n + 1)
        curve, band = result.curves[i], result.bands[i]
        axes.fill_between(band.time_ms, *band.data, color=color, alpha=0.25, lw=0, label="new data")
        axes.fill_between(band.time_ms, *band.model, color=color, lw=0.6, label="model", zorder=2)
        dense = curve.time_ms.size > 100
        look: Any = {"lw": 0.5, "alpha": 0.6, "zorder": 1} if dense else {"lw": 0, "marker": "."}
        axes.plot(*thinned(curve.time_ms, curve.data), color="0.1", ms=4, label="data", **look)
        where = f"{file_title(result, curve.file)[:24]}\n" * (len(result.data) > 1)
        axes.set_title(where + _sweep_title(curve), fontsize=9)
        axes.tick_params(labelsize=8)
        if n % columns == 0 or len(result.data) > 1:
            axes.set_ylabel(LABELS[result.data[curve.file]["quantity"]], fontsize=8)
    figure.axes[0].legend(fontsize=7, frameon=False)
    figure.supxlabel("Time (ms)", fontsize=9)
    files = ", ".join(file_title(result, i) for i in range(len(result.data)))
    figure.suptitle(f"95 % bands of {model_label(result)} on {files}", fontsize=11, wrap=True)
    return figure


def _sweep_title(curve: Curve) -> str:
    step = f"{curve.hold_mV:.4g} to {curve.test_mV:.4g} mV"
    return plain(curve.name[:30] if "mV" in curve.name else f"{curve.name[:14]}: {step}")
