"""What is read off sweeps without a model, from the data and from the fit in the same way."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgate.epochs import change, epochs_of, half_rise, half_time, matching_jumps, peak
from jaxgate.parameters import Vector
from jaxgate.report.fit_plots import STYLES, file_title, model_label, sweeps_of
from jaxgate.report.style import colors, new_figure
from jaxgate.report.tables import inactivates
from jaxgate.stored import Outcome, protocol_of

_CLEAR = 5.0  # times the noise
_FORCE_mV = 10.0  # below which a conductance is mostly noise
_COLORS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"
_UNITS = {"current_pA": "nS", "normalized": "1/mV"}
_RISE, _DECAY = "Time to half rise (ms)", "Time to half decay (ms)"


class Panel(NamedTuple):
    """A series for each jump. Its rows hold the voltage, the data's reading and each fit's."""

    file: int
    label: str
    series: list[Vector]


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
    record, sweeps = results[0].data[file], sweeps_of(results, file)
    noise = min(x.data[file].get("noise") or x.data[file]["rms"] for x in results)
    settle_ms = 1 / record["filter_kHz"] if record["filter_kHz"] else 0.0
    epochs = [
        {epoch.start_ms: epoch for epoch in epochs_of(protocol, curves[0].time_ms, settle_ms)}
        for protocol, curves in sweeps
    ]
    conductance = f"Peak conductance ({_UNITS.get(record['quantity'], 'mS/cm²')})"
    found: dict[str, list[Vector]] = {conductance: [], _RISE: [], _DECAY: []}
    for group in matching_jumps([list(each) for each in epochs]):
        rows: dict[str, list[list[float]]] = {label: [] for label in found}
        for i, start in group.items():
            epoch, curves = epochs[i][start], sweeps[i][1]
            traces = [curves[0].data, *(curve.fitted for curve in curves)]
            late = traces[0][epoch.rows][-max(traces[0][epoch.rows].size // 10, 1) :]
            if change(epoch, curves[0].time_ms, traces[0]) > _CLEAR * max(noise, np.std(late)):
                times = [half_time(epoch, curves[0].time_ms, trace) for trace in traces]
                rows[_RISE if epoch.rises else _DECAY].append([epoch.voltage_mV, *times])
            if epoch.rises and (force := _force(results[0], file, epoch.voltage_mV)):
                peaks = [peak(trace[epoch.rows])[1] / force for trace in traces]
                rows[conductance].append([epoch.voltage_mV, *peaks])
        for label, series in rows.items():
            if series and (rows[_RISE] or label != conductance):
                found[label].append(np.array(sorted(series)))
    return (Panel(file, label, series) for label, series in found.items() if series)


def _force(result: Outcome, file: int, voltage_mV: float) -> float:
    """What a reading is divided by to give a conductance; 0 if it gives none."""
    if result.data[file]["quantity"] == "conductance_mS_cm2":
        return 1.0
    fitted = result.estimates.get("reversal_mV")
    reversal = fitted.value if fitted else result.data[file]["reversal_mV"]
    force = np.nan if reversal is None else voltage_mV - reversal
    return force if abs(force) >= _FORCE_mV else 0.0


def _draw(axes: Axes, panel: Panel, results: Sequence[Outcome]) -> None:
    for voltage, data, *fits in (series.T for series in panel.series):
        axes.plot(voltage, data, "o", color="0.1", markersize=4.5, label="data", zorder=3)
        joined = voltage.size > 1 and np.all(np.diff(voltage) > 0)
        for n, (result, fit) in enumerate(zip(results, fits, strict=True)):
            look = {"ls": STYLES[n % 5]} if joined else {"ls": "", "marker": "_", "markersize": 16}
            axes.plot(voltage, fit, color=_COLORS[n % 5], label=model_label(result), **look)
    axes.set(xlabel="Voltage (mV)", ylabel=panel.label)
    axes.update_datalim([(panel.series[0][0, 0], 0.0)])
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
    first, families = results[0], _families(results)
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
    axes.set(xlabel="Holding potential (mV)", ylabel="Delay to half the final level (ms)")
    axes.legend(fontsize=8, frameon=False)
    return figure


def _families(results: Sequence[Outcome]) -> dict[tuple[int, float], list[list[float]]]:
    """By file and first level: the hold, and the delay in the data and in each fit."""
    families: dict[tuple[int, float], list[list[float]]] = {}
    for file in range(len(results[0].data)):
        for protocol, curves in sweeps_of(results, file):
            for epoch in epochs_of(protocol, curves[0].time_ms)[:1]:
                time = curves[0].time_ms[epoch.rows] - epoch.start_ms
                traces = [curves[0].data, *(curve.fitted for curve in curves)]
                delays = [half_rise(time, trace[epoch.rows]) for trace in traces]
                if epoch.rises:
                    row = [protocol.hold_mV, *delays]
                    families.setdefault((file, epoch.voltage_mV), []).append(row)
    return families
