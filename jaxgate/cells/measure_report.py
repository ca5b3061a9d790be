"""The curves, tables and files of `measure`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxgate.cells.plot import COLORS
from jaxgate.cells.results import Cell, Summary
from jaxgate.cells.save import files_of
from jaxgate.cells.tables import rounded
from jaxgate.files import write_files
from jaxgate.measurements.boltzmann import boltzmann
from jaxgate.measurements.results import Measured
from jaxgate.parameters import Vector
from jaxgate.report.style import logarithmic, new_figure, plain, png
from jaxgate.report.tables import Table

_CURVES = (
    "What each sweep shows. With several cells, each has a line, which is dotted if the cell is "
    "doubtful, and a curve that has a Boltzmann fit is scaled by the top of that."
)
_GALLERY = "Every cell", "The points, with the Boltzmann curve where one was fitted."


def save(summary: Summary, measured: Mapping[str, Measured], out: Path) -> None:
    curves = _curves(measured)
    pictures = {"curves.png": (_CURVES, png(plot_curves(summary, measured)))} if curves else {}
    files = files_of(summary, pictures, [_quality(summary), _meanings(summary)], _GALLERY)
    write_files(out, {"curves.png": None} | files)


def _curves(measured: Mapping[str, Measured]) -> list[str]:
    """The names of those that span more than one voltage."""
    curves = (pair for each in measured.values() for pair in each.curves.items())
    return list(dict.fromkeys(name for name, curve in curves if np.ptp(_commands(curve))))


def _commands(curve: dict[str, Any]) -> Vector:
    """Which repetitions share, while behind a resistance their voltages differ."""
    return np.round(curve.get("command_mV", curve["voltage_mV"]))


def _meanings(summary: Summary) -> Table:
    pairs = {(name, x.meaning): 0 for cell in summary.cells for name, x in cell.estimates.items()}
    return Table("What was measured", ["Parameter", "Meaning"], list(pairs))


def _quality(summary: Summary) -> Table:
    def row(cell: Cell) -> list[str]:
        own = cell.quality | {"noise": cell.noise}
        names = "size", "noise", "holding", "leak", "repetitions", "v_half_range"
        numbers = ("-" if x is None else rounded(x, 3) for x in map(own.get, names))
        return [cell.name, cell.data["unit"], *numbers]

    return Table(
        "The quality of each cell",
        ["Cell", "Unit", "Size", "Noise", "Holding", "Leak", "Repetitions", "Their range (mV)"],
        [row(cell) for cell in summary.cells if not cell.reason],
        "The leak is the one subtracted, in that unit for each mV, so in nS for currents in pA. "
        "The range is that of the repetitions' midpoints.",
    )


def plot_curves(summary: Summary, measured: Mapping[str, Measured]) -> Figure:
    cells = [cell for cell in summary.cells if cell.name in measured]
    names = _curves(measured)
    groups = list(dict.fromkeys([x.group for x in summary.means] + [x.group for x in cells]))
    colors = {group: COLORS[n % len(COLORS)] for n, group in enumerate(groups)}
    groups = [group for group in groups if any(cell.group == group for cell in cells)]
    columns = 2 if len(names) == 4 else min(max(len(names), 1), 3)
    rows = max(-(-len(names) // columns), 1)
    figure = new_figure(9.6 if columns > 1 else 5, 0.3 + 3.0 * rows)
    for n, name in enumerate(names, 1):
        axes = figure.add_subplot(rows, columns, n)
        for cell in cells:
            if curve := measured[cell.name].curves.get(name):
                style = {"color": colors[cell.group], "linestyle": ":" if cell.doubts else "-"}
                _draw(axes, curve, len(cells), style)
        if name.startswith("half") and np.divide(*axes.dataLim.intervaly[::-1]) > 8:
            logarithmic(axes, *axes.dataLim.intervaly)
        else:
            axes.update_datalim([(0, 0), (0, float(name == "inactivated"))], updatex=False)
            axes.autoscale_view()
    if len(groups) > 1:
        keys = [Line2D([], [], color=colors[x], label=plain(x or "no group")) for x in groups]
        figure.legend(handles=keys, loc="outside lower center", ncols=6, frameon=False)
    return figure


def _draw(axes: Axes, curve: dict[str, Any], cells: int, style: dict[str, Any]) -> None:
    voltage, values, label = (
        np.array(curve["voltage_mV"]),
        np.array(curve["values"]),
        curve["label"],
    )
    fit = curve.get("boltzmann")
    if cells == 1:
        axes.plot(voltage, values, "o", color=style["color"], markersize=4)
        smooth = np.linspace(voltage[0], voltage[-1], 100)
        axes.plot(*(smooth, boltzmann(smooth, *fit)) if fit else (), color="0.15", linewidth=1)
    elif fit or "boltzmann" not in curve:
        if fit:
            values = values / max(fit[3], fit[2] + fit[3])
            label = label.rpartition(" (")[0] + " / top"
        place = np.unique(_commands(curve), return_inverse=True)[1]
        levels, means = (np.bincount(place, x) / np.bincount(place) for x in (voltage, values))
        opacity = max(cells**-0.25, 0.2)
        axes.plot(levels, means, marker=".", markersize=3, linewidth=0.8, alpha=opacity, **style)
    else:
        return
    axes.set(xlabel=curve["axis"], ylabel=label)
