"""Figures of fits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from jaxgate.epochs import half_rise
from jaxgate.report.style import colors, new_figure, plain
from jaxgate.report.tables import interval
from jaxgate.stored import Curve, Outcome

_DRAWN = 1500  # points of one sweep
_LEGEND = 18  # entries
_STYLES: tuple[Any, ...] = ("-", "--", ":", "-.")
_LABELS = {
    "current_pA": "Current (pA)",
    "current_uA_cm2": "Current density (µA/cm²)",
    "conductance_mS_cm2": "Conductance (mS/cm²)",
    "normalized": "Normalized current",
    "latency_ms": "Share opened",
}


def plot_fit(results: Sequence[Outcome]) -> Figure:
    """Data, the curves of one or more models, and their residuals; a column for each file."""
    files = results[0].data
    figure = new_figure(1.5 + 7 * len(files), 4.3 + 1.4 * len(results))
    ratios = [3] + [1] * len(results)
    grid = figure.subplots(
        len(ratios), len(files), sharex="col", squeeze=False, height_ratios=ratios
    )
    for i, (file, (top, *below)) in enumerate(zip(files, grid.T, strict=True)):
        for n, (result, axes) in enumerate(zip(results, below, strict=True)):
            curves = _ordered(result, i)
            for curve, color in zip(curves, colors(len(curves)), strict=True):
                _draw(top, axes, curve, color, _STYLES[n % 4], with_data=n == 0)
            axes.axhline(0, color="0.5", linewidth=0.6)
            axes.set_ylabel("Data − fit" if len(results) == 1 else f"Data −\n{plain(result.model)}")
            axes.sharey(below[0])
        top.set_title(_title(results[0], i))
        top.set_ylabel(_LABELS[file["quantity"]])
        below[-1].set_xlabel("Time from the step (ms)")
        _legend(top, results, _ordered(results[0], i))
    return figure


def _ordered(result: Outcome, file: int) -> list[Curve]:
    curves = [curve for curve in result.curves if curve.file == file]
    return sorted(curves, key=lambda curve: (-curve.test_mV, -curve.hold_mV))


def _title(result: Outcome, file: int) -> str:
    name, kind = result.data[file]["name"], result.data[file]["kind"]
    kind = "surrogate, not measured" if kind == "surrogate" else kind
    return plain(name[:50] + (f" ({kind})" if kind else ""))


def _draw(
    top: Axes, below: Axes, curve: Curve, color: NDArray, style: str, with_data: bool
) -> None:
    rows = slice(None, None, -(-curve.time_ms.size // _DRAWN))
    dense = curve.time_ms.size > 200
    size = float(np.clip(25 / np.sqrt(curve.time_ms.size), 1.5, 4))
    dots: dict[str, Any] = {"color": color, "markersize": size, "alpha": 0.45 if dense else 1}
    if with_data:
        top.plot(curve.time_ms[rows], curve.data[rows], "o", markeredgewidth=0, **dots)
    line: dict[str, Any] = {"color": color, "linestyle": style, "linewidth": 1.2, "zorder": 3}
    top.plot(curve.smooth_time_ms[rows], curve.smooth[rows], **line)
    residual = curve.data[rows] - curve.fitted[rows]
    below.plot(curve.time_ms[rows], residual, "." if dense else ".-", linewidth=0.5, **dots)


def _legend(axes: Axes, results: Sequence[Outcome], curves: list[Curve]) -> None:
    holds, tests = {c.hold_mV for c in curves}, {c.test_mV for c in curves}
    if len(holds) == 1:
        title, form = f"From {min(holds):g} mV to", "{1:+g} mV"
    elif len(tests) == 1:
        title, form = f"To {min(tests):+g} mV from", "{0:g} mV"
    else:
        title, form = "Step", "{0:g} to {1:+g} mV"
    handles = [
        Line2D(
            [], [], color=color, marker="o", linestyle="", label=form.format(c.hold_mV, c.test_mV)
        )
        for c, color in zip(curves, colors(len(curves)), strict=True)
    ][:: -(-len(curves) // _LEGEND)]
    for n, result in enumerate(results):
        label = plain(result.model) + " (not converged)" * (not result.converged)
        handles.append(Line2D([], [], color="0.2", linestyle=_STYLES[n % 4], label=label))
    place: dict[str, Any] = {
        "loc": "upper left",
        "bbox_to_anchor": (1, 1),
        "frameon": False,
        "labelspacing": 0.25,
    }
    axes.legend(handles=handles, title=title, fontsize=8, title_fontsize=8, **place)


def plot_delays(results: Sequence[Outcome]) -> Figure | None:
    """The half-rise time against the hold, for each test potential that has several holds."""
    first = results[0]
    families: dict[tuple[int, float], list[int]] = {}
    for i, curve in sorted(enumerate(first.curves), key=lambda pair: pair[1].hold_mV):
        families.setdefault((curve.file, curve.test_mV), []).append(i)
    several = {k: x for k, x in families.items() if len({first.curves[i].hold_mV for i in x}) > 1}
    if len({curve.hold_mV for curve in first.curves}) == 1:
        return None
    figure = new_figure(7, 4.2)
    axes, shown = figure.subplots(), several or families
    for ((file, test_mV), rows), color in zip(shown.items(), colors(len(shown)), strict=True):
        curves = [first.curves[i] for i in rows]
        holds, label = [c.hold_mV for c in curves], f"{_title(first, file)}, to {test_mV:+g} mV"
        axes.plot(
            holds, [half_rise(c.time_ms, c.data) for c in curves], "o", color=color, label=label
        )
        for n, result in enumerate(results):
            fitted = [half_rise(result.curves[i].time_ms, result.curves[i].fitted) for i in rows]
            label = plain(result.model) if rows is next(iter(shown.values())) else ""
            axes.plot(holds, fitted, color=color, linestyle=_STYLES[n % 4], marker="+", label=label)
    axes.set(xlabel="Holding potential (mV)", ylabel="Delay to half the final level (ms)")
    axes.legend(fontsize=8, frameon=False)
    return figure


def plot_profiles(result: Outcome) -> Figure | None:
    if not result.profiles:
        return None
    columns = min(len(result.profiles), 4)
    rows = -(-len(result.profiles) // columns)
    figure, level = (
        new_figure(2.9 * columns + 0.4, 2.8 * rows + 0.3),
        result.uncertainty["quantile"] ** 2,
    )
    for n, (name, profile) in enumerate(result.profiles.items()):
        axes, estimate = figure.add_subplot(rows, columns, n + 1), result.parameters[name]
        values = np.array(profile["values"])
        axes.plot(values, profile["chi_square"], ".-", color=colors(1)[0])
        axes.axhline(level, color="0.4", linestyle="--", linewidth=0.8)
        axes.locator_params(axis="x", nbins=3)
        if 0 < 8 * values.min() < values.max():
            axes.set_xscale("log")
        axes.set_xlabel(plain(name[:40] + (f" ({estimate.unit})" if estimate.unit else "")))
        axes.set_title(interval(estimate), fontsize=9)
        axes.set(ylim=(-0.1, 1.6 * level), ylabel="" if n % columns else "Rise of χ²")
    names = ", ".join(_title(result, i) for i in range(len(result.data)))
    figure.suptitle(
        f"{names}. Dashed: 95 %. Another parameter's bound can make a wall.", fontsize=10, wrap=True
    )
    return figure
