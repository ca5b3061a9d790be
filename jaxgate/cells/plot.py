"""Each parameter across the cells."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgate.cells.results import Cell, Mean, Summary
from jaxgate.cells.tables import headlines_first
from jaxgate.report.style import logarithmic, new_figure, plain, short_ticks

_PANELS, _COLUMNS = 24, 4
COLORS = ("#2a6fbb", "#d9730d", "#2e8b57", "#8456b8", "#7a5c3e", "#c2558f")


def plot_cells(summary: Summary) -> Figure:
    names = list(dict.fromkeys(mean.parameter for mean in headlines_first(summary.means)))
    names = sorted(names, key=lambda name: name.startswith("gain["))[:_PANELS]
    rows = max(-(-len(names) // _COLUMNS), 1)
    figure = new_figure(11.0, 1.9 * rows)
    for n, name in enumerate(names):
        means = [mean for mean in summary.means if mean.parameter == name]
        _panel(figure.add_subplot(rows, _COLUMNS, n + 1), means, summary.cells)
    return figure


def _panel(axes: Axes, means: list[Mean], cells: list[Cell]) -> None:
    name, drawn = means[0].parameter, []
    for place, mean in enumerate(means):
        own = [cell for cell in cells if cell.group == mean.group and name in cell.estimates]
        drawn.append(_group(axes, place, mean, own))
    x, y, sure = map(np.concatenate, zip(*drawn, strict=True))
    averaged = any(mean.value is not None for mean in means)
    shown = [end for mean in means for end in mean.interval or ()]
    shown += y[sure if averaged else y > 0].tolist()
    units = {cell.estimates[name].unit for cell in cells if name in cell.estimates}
    unit = units.pop() if len(units) == 1 else "mixed units"
    axes.set_title(plain(name[:30] + f" ({unit})" * bool(unit)), fontsize=9, pad=9)
    if means[0].geometric and shown and 0 < 5 * min(shown) < max(shown):
        logarithmic(axes, min(shown), max(shown))
    else:
        axes.locator_params(axis="y", nbins=5)
        short_ticks(axes)
    # Values that mean nothing must not set the scale of those that do.
    y = np.clip(y, *axes.set_ylim(axes.get_ylim())) if averaged else y
    axes.plot(x[~sure], y[~sure], "x", color="0.5", clip_on=not averaged, in_layout=False)
    labels = [plain(mean.group[:14]) + "\n(no mean)" * (mean.value is None) for mean in means]
    axes.set_xticks(range(len(means)), labels, rotation=90 * (len(means) > 4))
    axes.set_xlim(-0.5, len(means) - 0.5)
    axes.tick_params(labelsize=8, which="both")
    axes.tick_params(axis="x", length=0)


def _group(axes: Axes, place: int, mean: Mean, cells: list[Cell]) -> tuple[Any, Any, Any]:
    """Draws what is determined. Returns each cell's place, its value, and whether it is so."""
    color, name = COLORS[place % len(COLORS)], mean.parameter
    x = place + np.linspace(-0.4, 0.4, len(cells) + 2)[1:-1]
    y = np.array([cell.estimates[name].value for cell in cells], dtype=float)
    sure = np.array([cell.determines(name) for cell in cells], dtype=bool)
    far = np.array([cell.name in mean.outliers for cell in cells], dtype=bool)
    ends: Any = [cell.estimates[name].interval for cell in cells if cell.determines(name)]
    size = 4 if len(cells) < 40 else 2
    axes.vlines(x[sure], *np.reshape(ends, (-1, 2)).T, color=color, linewidth=0.7)
    axes.plot(x[sure], y[sure], "o", color=color, markersize=size)
    axes.plot(x[far], y[far], "o", color="#b3261e", markersize=9, fillstyle="none")
    if mean.value is not None and mean.interval:
        sides = [place - 0.45, place + 0.45]
        axes.fill_between(sides, *mean.interval, color=color, alpha=0.18, linewidth=0)
        axes.plot(sides, [mean.value] * 2, color="0.15", linewidth=1.2)
    return x, y, sure
