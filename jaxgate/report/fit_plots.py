"""Figures of fits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxgate.errors import InputError
from jaxgate.protocol import Protocol
from jaxgate.report.style import colors, logarithmic, new_figure, plain
from jaxgate.report.sweep_plot import LABELS, Block, Drawn, Line, plot_sweeps, sweep_legend, thinned
from jaxgate.report.tables import interval, model_name, origin
from jaxgate.stored import Curve, Outcome, protocol_of

STYLES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)))
_DENSE = 300  # samples of a sweep, above which it is drawn as a line


def plot_fit(result: Outcome) -> Figure:
    """For each file the voltage, the data with the fitted curves, and the residuals."""
    if not result.curves:
        raise InputError(
            "a loaded result holds no data to draw: repeat the fit with jaxgate fit result.json."
        )
    return plot_sweeps([_block(result, file) for file in range(len(result.data))])


def plot_models(results: Sequence[Outcome]) -> Figure:
    """A panel for each model and file, with its residuals below it."""
    files = len(results[0].data)
    figure = new_figure(max(3.2 * len(results), 5) + 1.6, 4.7 * files)
    for file, part in enumerate(figure.subfigures(files, squeeze=False).ravel()):
        shared: Any = {"sharex": True, "sharey": "row", "height_ratios": (3, 1)}
        grid = part.subplots(2, len(results), squeeze=False, **shared)
        for column, result in zip(grid.T, results, strict=True):
            block = _block(result, file)
            for sweep in block.sweeps:
                for axes, lines in zip(column, sweep.panels, strict=True):
                    for line in lines:
                        axes.plot(*thinned(line.time_ms, line.values), **line.look)
            column[0].set_title(_panel_title(result, file), fontsize=10)
            column[1].axhline(0, color="0.5", linewidth=0.6)
            column[1].set_xlabel("Time (ms)")
        for axes, label in zip(grid[:, 0], block.labels, strict=True):
            axes.set_ylabel(label)
        look: Any = {"frameon": False, "fontsize": 8, "title_fontsize": 8, "labelspacing": 0.3}
        legend = grid[0, -1].legend(
            handles=block.legend[:-1], title=block.heading, loc=(1.02, 0), **look
        )
        legend.set_alignment("left")
        part.suptitle(block.title, fontsize=11)
    return figure


def _panel_title(result: Outcome, file: int) -> str:
    record, name = result.data[file], model_label(result)
    name = {"bubble": "bubble (the paper's)", "hh": "hh (n⁴)"}.get(name, name)
    held = result.study.get("max_open")
    fit = f"rms {record['rms']:.3g} {record['unit']}"
    return f"{name}\n{fit}" + (f", open probability {held:g}" if held else "")


def sweeps_of(results: Sequence[Outcome], file: int) -> list[tuple[Protocol, tuple[Curve, ...]]]:
    """Each sweep of a file, with its curve from each result."""
    curves = ([curve for curve in result.curves if curve.file == file] for result in results)
    protocols = map(protocol_of, results[0].data[file]["sweeps"])
    return list(zip(protocols, zip(*curves, strict=True), strict=True))


def file_title(result: Outcome, file: int) -> str:
    return plain(result.data[file]["name"][:50] + origin(result.data[file]))


def model_label(result: Outcome) -> str:
    return plain(model_name(result.model[:30])) + " (not converged)" * (not result.converged)


def _block(result: Outcome, file: int) -> Block:
    sweeps = [(protocol, curve) for protocol, (curve,) in sweeps_of([result], file)]
    sweeps.sort(key=lambda sweep: (-sweep[1].test_mV, -sweep[1].hold_mV))
    dense = max(curve.time_ms.size for _, curve in sweeps) > _DENSE
    drawn = [
        Drawn(protocol, color, _panels(curve, color, dense))
        for (protocol, curve), color in zip(sweeps, colors(len(sweeps)), strict=True)
    ]
    heading, handles = sweep_legend(drawn, [(curve.test_mV, curve.name) for _, curve in sweeps])
    handles.append(Line2D([], [], color="0.1", label=model_label(result).replace(" (", "\n(")))
    labels = [LABELS[result.data[file]["quantity"]], "Data − fit"]
    return Block(file_title(result, file), labels, drawn, heading, handles)


def _panels(curve: Curve, color: Any, dense: bool) -> list[list[Line]]:
    """The data and the fit, and then the residuals."""
    time, size = curve.time_ms, float(np.clip(25 / np.sqrt(curve.time_ms.size), 2, 4))
    dots = {"color": color, "marker": "o", "markersize": size, "markeredgewidth": 0, "lw": 0}
    trace = {"color": color, "lw": 0.7, "alpha": 0.6}
    # On a band of noise, a line of the same colour would not show.
    fit = {"color": "0.1", "lw": 0.8} if dense else {"color": color, "lw": 1.2}
    misses = trace if dense else dots | {"markersize": 0.7 * size, "lw": 0.5}
    return [
        [
            Line(time, curve.data, trace if dense else dots),
            Line(curve.smooth_time_ms, curve.smooth, fit | {"zorder": 3}),
        ],
        [Line(time, curve.data - curve.fitted, misses)],
    ]


def plot_profiles(result: Outcome) -> Figure | None:
    if not result.profiles or not result.curves:
        return None
    columns = min(len(result.profiles), 4)
    rows = -(-len(result.profiles) // columns)
    figure = new_figure(2.9 * columns + 0.4, 2.8 * rows + 0.3)
    quantiles = dict(zip(result.uncertainty["names"], result.uncertainty["quantiles"], strict=True))
    for n, (name, profile) in enumerate(result.profiles.items()):
        axes, estimate = figure.add_subplot(rows, columns, n + 1), result.parameters[name]
        values, level = np.array(profile["values"]), quantiles[name] ** 2
        axes.plot(values, profile["chi_square"], ".-", color=colors(1)[0])
        axes.axhline(level, color="0.4", linestyle="--", linewidth=0.8)
        axes.locator_params(axis="x", nbins=3)
        if 0 < 8 * values.min() < values.max():
            logarithmic(axes, values.min(), values.max(), "x")
        axes.set_xlabel(plain(name[:40] + (f" ({estimate.unit})" if estimate.unit else "")))
        axes.set_title(interval(estimate), fontsize=9)
        axes.set(ylim=(-0.1, 1.6 * level), ylabel="" if n % columns else "Rise of χ²")
    names = ", ".join(file_title(result, i) for i in range(len(result.data)))
    figure.suptitle(
        f"{names}. Dashed: 95 %. Another parameter's bound can make a wall.", fontsize=10, wrap=True
    )
    return figure
