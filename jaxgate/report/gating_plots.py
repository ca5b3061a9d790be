"""What is read off sweeps without a model, from the data and from the fit in the same way."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgate.epochs import epochs_of
from jaxgate.measurements import measured
from jaxgate.measurements.course import Course
from jaxgate.report.fit_plots import STYLES, file_title, model_label, sweeps_of
from jaxgate.report.style import colors, new_figure
from jaxgate.report.tables import inactivates
from jaxgate.stored import Outcome, protocol_of
from jaxgate.traces.model import Sweep, Traces

_COLORS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"
_SHOWN = "conductance", "half_rise", "half_decay", "availability"


class Panel(NamedTuple):
    """A curve of `measurements`, from the data and from each fit that shows it."""

    file: int
    data: dict[str, Any]
    fits: list[dict[str, Any] | None]


def plot_activation(results: Sequence[Outcome]) -> Figure | None:
    """The steady curves, the peak conductance and the half times, if any model closes."""
    if not any(result.activation_curve for result in results):
        return None
    panels = [each for file in range(len(results[0].data)) for each in readings(results, file)]
    count = len(panels) + 1
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = new_figure(9 if count > 1 else 6, 0.6 + 3.0 * rows)
    steady = figure.add_subplot(rows, columns, 1)
    _steady(steady, results)
    for n, panel in enumerate(panels, 2):
        axes = figure.add_subplot(rows, columns, n, sharex=steady)
        _draw(axes, panel, results)
        title = file_title(results[0], panel.file)
        axes.set_title(title.replace(" (", "\n(") if len(title) > 36 else title, fontsize=9)
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    handles = [lines[label] for label in ("data", *map(model_label, results)) if label in lines]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def readings(results: Sequence[Outcome], file: int) -> Iterator[Panel]:
    """Each curve that is measured in the data, beside the same measurement of each fit."""
    record, sweeps = results[0].data[file], sweeps_of(results, file)
    fitted = results[0].estimates.get("reversal_mV")
    conditions = {
        "quantity": record["quantity"],
        "reversal_mV": fitted.value if fitted else record["reversal_mV"],
        "filter_kHz": record["filter_kHz"],
        "series_resistance_MOhm": record.get("series_resistance_MOhm"),
    }

    def curves_of(n: int, field: str) -> dict[str, dict[str, Any]]:
        own = [
            Sweep(x.name, x.hold_mV, x.test_mV, x.time_ms, getattr(x, field), protocol)
            for protocol, x in ((protocol, curves[n]) for protocol, curves in sweeps)
        ]
        return measured(Traces(tuple(own), **conditions)).curves

    fits = [curves_of(n, "fitted") for n in range(len(results))]
    for name, data in curves_of(0, "data").items():
        if name in _SHOWN:
            yield Panel(file, data, [fit.get(name) for fit in fits])


def _draw(axes: Axes, panel: Panel, results: Sequence[Outcome]) -> None:
    voltage, values = panel.data["voltage_mV"], panel.data["values"]
    axes.plot(voltage, values, "o", color="0.1", markersize=4.5, label="data", zorder=3)
    for n, (result, fit) in enumerate(zip(results, panel.fits, strict=True)):
        if fit:
            joined = np.ptp(fit["voltage_mV"]) > 0
            look = {"ls": STYLES[n % 5]} if joined else {"ls": "", "marker": "_", "markersize": 16}
            style = {"color": _COLORS[n % 5], "label": model_label(result), **look}
            axes.plot(fit["voltage_mV"], fit["values"], **style)
    axes.set(xlabel=panel.data["axis"], ylabel=panel.data["label"])
    axes.update_datalim([(voltage[0], 0.0)])
    axes.autoscale_view()


def _steady(axes: Axes, results: Sequence[Outcome]) -> None:
    """Over the voltages of the data, with a tick at each midpoint."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    protocols = [protocol_of(sweep) for file in results[0].data for sweep in file["sweeps"]]
    lowest = min(min(each.hold_mV, each.pieces().to_mV.min()) for each in protocols)
    closing = [(n, x, x.activation_curve) for n, x in enumerate(results) if x.activation_curve]
    for row, (n, result, curve) in enumerate(closing):
        given, largest, color = curve["voltage_mV"], max(curve["open"]), _COLORS[n % 5]
        voltage = np.linspace(max(lowest - 5, given[0]), given[-1], 200)
        opened = np.exp(PchipInterpolator(given, np.log(curve["open"]))(voltage))
        axes.plot(
            voltage, opened / largest, color=color, ls=STYLES[n % 5], label=model_label(result)
        )
        if midpoint := (result.activation or {}).get("v_half"):
            axes.plot(midpoint.value or 0.0, 0.5, "|", color=color, markersize=12)
        place, text = (0.04, 0.92 - 0.08 * row), f"largest {largest:.2g}"
        axes.text(*place, text, color=color, fontsize=8, transform=axes.transAxes)
    axes.set(xlabel="Voltage (mV)", ylabel="Open probability / largest", ylim=(0, 1.05))
    but = ", without inactivation" * any(map(inactivates, results))
    axes.set_title(f"Steady activation{but or ' of the model'}", fontsize=9)


def plot_delays(results: Sequence[Outcome]) -> Figure | None:
    """The half-rise time against the hold, for each test potential that has several holds."""
    first = results[0]
    if len({curve.hold_mV for curve in first.curves}) < 2:
        return None
    families = _families(results)
    if len({row[0] for rows in families.values() for row in rows}) < 2:
        return None
    several = {key: rows for key, rows in families.items() if len({row[0] for row in rows}) > 1}
    figure = new_figure(7, 4.2)
    axes, shown = figure.subplots(), several or families
    for i, ((file, test_mV), color) in enumerate(zip(shown, colors(len(shown)), strict=True)):
        holds, data, *fits = np.transpose(sorted(shown[file, test_mV]))
        label = f"{file_title(first, file)}, to {test_mV:+g} mV"
        axes.plot(holds, data, "o", color=color, label=label)
        for n, (result, fit) in enumerate(zip(results, fits, strict=True)):
            label = "" if i else model_label(result)
            axes.plot(holds, fit, color=color, linestyle=STYLES[n % 5], marker="+", label=label)
    axes.set(xlabel="Holding potential (mV)", ylabel="Time to half the peak (ms)")
    axes.legend(fontsize=8, frameon=False)
    return figure


def _families(results: Sequence[Outcome]) -> dict[tuple[int, float], list[list[float]]]:
    """By file and first level: the hold, and the delay in the data and in each fit."""
    families: dict[tuple[int, float], list[list[float]]] = {}
    for file in range(len(results[0].data)):
        for protocol, curves in sweeps_of(results, file):
            for epoch in epochs_of(protocol, curves[0].time_ms)[:1]:
                traces = [curves[0].data, *(curve.fitted for curve in curves)]
                if epoch.rises:
                    courses = (Course.of(epoch, curves[0].time_ms, trace) for trace in traces)
                    row = [protocol.hold_mV, *(x.upright().rough_half_ms for x in courses)]
                    families.setdefault((file, epoch.voltage_mV), []).append(row)
    return families
