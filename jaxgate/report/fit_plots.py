"""Figures of fits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxgate.errors import InputError
from jaxgate.protocol import Protocol
from jaxgate.report.style import colors, new_figure, plain
from jaxgate.report.sweep_plot import LABELS, Block, Drawn, Line, plot_sweeps, sweep_legend
from jaxgate.report.tables import interval, model_name, origin
from jaxgate.stored import Curve, Outcome, protocol_of

STYLES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)))
_DENSE = 300  # samples of a sweep, above which it is drawn as a line


def plot_fit(results: Sequence[Outcome]) -> Figure:
    """For each file the voltage, the data with the curves of every model, and their residuals."""
    if not all(result.curves for result in results):
        raise InputError(
            "a loaded result holds no data to draw: repeat the fit with jaxgate fit result.json."
        )
    return plot_sweeps([_block(results, file) for file in range(len(results[0].data))])


def sweeps_of(results: Sequence[Outcome], file: int) -> list[tuple[Protocol, tuple[Curve, ...]]]:
    """Each sweep of a file, with its curve from each result."""
    curves = ([curve for curve in result.curves if curve.file == file] for result in results)
    protocols = map(protocol_of, results[0].data[file]["sweeps"])
    return list(zip(protocols, zip(*curves, strict=True), strict=True))


def file_title(result: Outcome, file: int) -> str:
    return plain(result.data[file]["name"][:50] + origin(result.data[file]))


def model_label(result: Outcome) -> str:
    return plain(model_name(result.model[:30])) + " (not converged)" * (not result.converged)


def _block(results: Sequence[Outcome], file: int) -> Block:
    sweeps = sweeps_of(results, file)
    sweeps.sort(key=lambda sweep: (-sweep[1][0].test_mV, -sweep[1][0].hold_mV))
    firsts = [curves[0] for _, curves in sweeps]
    dense = max(curve.time_ms.size for curve in firsts) > _DENSE
    drawn = [
        Drawn(protocol, color, _panels(curves, color, dense))
        for (protocol, curves), color in zip(sweeps, colors(len(sweeps)), strict=True)
    ]
    heading, handles = sweep_legend(drawn, [(c.test_mV, c.name) for c in firsts])
    for n, result in enumerate(results):
        label = model_label(result).replace(" (", "\n(")
        handles.append(Line2D([], [], color="0.1", linestyle=STYLES[n % 5], label=label))
    names = [" fit"] if len(results) == 1 else [f"\n{plain(x.model[:16])}" for x in results]
    labels = [LABELS[results[0].data[file]["quantity"]], *(f"Data −{name}" for name in names)]
    return Block(file_title(results[0], file), labels, drawn, heading, handles)


def _panels(curves: Sequence[Curve], color: Any, dense: bool) -> list[list[Line]]:
    """The data and the fits, and then each fit's residuals."""
    time, data = curves[0].time_ms, curves[0].data
    size = float(np.clip(25 / np.sqrt(time.size), 2, 4))
    dots = {"color": color, "marker": "o", "markersize": size, "markeredgewidth": 0, "lw": 0}
    trace = {"color": color, "lw": 0.7, "alpha": 0.6}
    main = [Line(time, data, trace if dense else dots)]
    for n, curve in enumerate(curves):
        # On a band of noise, a line of the same colour would not show.
        look = {"color": "0.1", "lw": 0.8} if dense else {"color": color, "lw": 1.2}
        main.append(
            Line(curve.smooth_time_ms, curve.smooth, look | {"ls": STYLES[n % 5], "zorder": 3})
        )
    misses = trace if dense else dots | {"markersize": 0.7 * size, "lw": 0.5}
    return [main, *([Line(time, data - curve.fitted, misses)] for curve in curves)]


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
            axes.set_xscale("log")
        axes.set_xlabel(plain(name[:40] + (f" ({estimate.unit})" if estimate.unit else "")))
        axes.set_title(interval(estimate), fontsize=9)
        axes.set(ylim=(-0.1, 1.6 * level), ylabel="" if n % columns else "Rise of χ²")
    names = ", ".join(file_title(result, i) for i in range(len(result.data)))
    figure.suptitle(
        f"{names}. Dashed: 95 %. Another parameter's bound can make a wall.", fontsize=10, wrap=True
    )
    return figure
