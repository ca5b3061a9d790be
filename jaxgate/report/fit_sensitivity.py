"""The sensitivities of a fitted model: what they hold, and their table, files and plots."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from jaxgate.parameters import Parameter, Vector
from jaxgate.protocol import Protocol
from jaxgate.report import tables
from jaxgate.report.fit_plots import file_title
from jaxgate.report.sensitivity_plot import bars
from jaxgate.report.sensitivity_tables import simulated_csv
from jaxgate.report.style import colors, new_figure, plain, png
from jaxgate.report.sweep_plot import LABELS, draw_voltage, thinned
from jaxgate.stored import Outcome
from jaxgate.traces.tidy import text_cell

_OUTPUTS = {
    "rms": "Whole sweeps",
    "peak": "Peak",
    "half_rise_ms": "Half rise",
    "half_decay_ms": "Half decay",
}
_COLUMNS = 4


class SweepSensitivity(NamedTuple):
    protocol: Protocol
    time_ms: Vector
    values: Vector  # in the unit of the fitted file
    sensitivity: dict[str, Vector]  # d values / d log parameter, or / d parameter if signed


@dataclass(frozen=True, eq=False)
class FitSensitivity:
    """What `FitResult.sensitivity` found."""

    parameters: dict[str, Parameter]  # each with its value in the fit
    free: list[str]
    outputs: dict[str, float]
    # By output: d log output / d log parameter, or per `scale` of a signed parameter. For "rms",
    # the rms of the sweeps' change over the rms of the sweeps.
    sensitivity: dict[str, dict[str, float]]
    sweeps: list[SweepSensitivity]

    @property
    def ranked(self) -> list[str]:
        """The parameters that have an effect, the strongest first."""
        sizes = self.sensitivity["rms"]
        return sorted((name for name in sizes if sizes[name]), key=lambda name: -sizes[name])

    def step(self, name: str) -> str:
        each = self.parameters[name]
        return f"per {each.scale:g} {each.unit.removeprefix('1')}".strip() if each.scale else ""


def table(result: Outcome, found: FitSensitivity, file: int) -> tables.Table:
    rows = [
        [
            name + " (fixed)" * (name not in found.free),
            f"{found.parameters[name].value:.4g} {found.parameters[name].unit}",
            found.step(name),
            *(f"{row[name]:z.3f}" for row in found.sensitivity.values()),
        ]
        for name in found.ranked
    ]
    record = result.data[file]
    unit = "" if record["quantity"] == "latency_ms" else record["unit"]
    sizes = [f"{x:.4g} {'ms' if k.endswith('_ms') else unit}" for k, x in found.outputs.items()]
    idle = ", ".join(name for name in found.parameters if name not in found.ranked)
    return tables.Table(
        f"Model {tables.model_of(result)} as fitted to {tables.data_names(result)}, "
        f"in {len(found.sweeps)} simulated sweep(s)",
        ["Parameter", "Value", "Step", *(_OUTPUTS[output] for output in found.outputs)],
        [["The output", "", "", *sizes], *rows],
        "d log(output) / d log(parameter), or per the step shown; for whole sweeps, the rms of the "
        "change over their own. The half times are those of the largest rise and decay."
        + f" No effect: {idle}."
        * bool(idle),
    )


def files(result: Outcome, found: FitSensitivity, file: int) -> dict[str, str | bytes | None]:
    note = text_cell(table(result, found, file).title)
    at_point = [
        {
            "output": output,
            "output_value": value,
            "parameter": text_cell(name),
            "value": each.value,
            "unit": text_cell(each.unit),
            "measure": found.step(name) or "log-log",
            "sensitivity": found.sensitivity[output][name],
        }
        for output, value in found.outputs.items()
        for name, each in found.parameters.items()
    ]
    heights = {_OUTPUTS[output]: row for output, row in found.sensitivity.items()}
    title = f"Simulated: {plain(tables.model_of(result))}, fitted to {file_title(result, file)}"
    measure = "d log(output) / d log(parameter), or per the step shown"
    return {
        "sensitivity.csv": simulated_csv(note, at_point),
        "over_time.csv": simulated_csv(note, _over_time(found, result.data[file]["quantity"])),
        "sensitivity.png": png(bars(heights, _labels(found), title, measure)),
        "over_time.png": png(_plot(found, title, LABELS[result.data[file]["quantity"]])),
        "global.csv": None,
        "global.png": None,
    }


def _labels(found: FitSensitivity) -> dict[str, str]:
    return {name: plain(f"{name}, {found.step(name)}".rstrip(", ")) for name in found.ranked}


def _over_time(found: FitSensitivity, quantity: str) -> list[dict[str, float]]:
    rows = []
    for number, (protocol, time, values, slopes) in enumerate(found.sweeps, 1):
        columns = {"time_ms": time, "voltage_mV": protocol.voltage(time)}
        columns["share_opened" if quantity == "latency_ms" else quantity] = values
        for name, each in found.parameters.items():
            columns[f"dI_d_{name}" if each.scale else f"dI_dlog_{name}"] = slopes[name]
        for row in np.transpose([*columns.values()]).tolist():
            rows.append({"sweep": number, **dict(zip(columns, row, strict=True))})
    return rows


def _plot(found: FitSensitivity, title: str, label: str) -> Figure:
    """The voltage, the sweeps, and then their derivatives, all of those on one scale."""
    labels = _labels(found)
    rows = -(-(len(labels) + 2) // _COLUMNS)
    figure = new_figure(11, 0.9 + 1.9 * rows)
    axes = [figure.add_subplot(rows, _COLUMNS, n + 1) for n in range(len(labels) + 2)]
    for sweep, color in zip(found.sweeps, colors(len(found.sweeps)), strict=True):
        end = sweep.time_ms[-1]
        draw_voltage(axes[0], sweep.protocol, -0.03 * end, end, color)
        courses = [sweep.sensitivity[x] * (found.parameters[x].scale or 1.0) for x in labels]
        for axis, course in zip(axes[1:], [sweep.values, *courses], strict=True):
            axis.plot(*thinned(sweep.time_ms, course), color=color, lw=1)
    for axis, name in zip(axes, ["Voltage (mV)", label, *labels.values()], strict=True):
        axis.set_title(name, fontsize="medium")
    reach = [end for axis in axes[2:] for end in axis.get_ylim()]
    for axis in axes[2:]:
        axis.set_ylim(min(reach), max(reach))
    figure.suptitle(title)
    figure.supxlabel("Time (ms)")
    figure.supylabel("d sweep / d log(parameter), or per the step shown")
    return figure
