"""The sensitivities of a fitted model: what they hold, and their table, files and plots."""

from dataclasses import dataclass

from jaxgate.files import Files
from jaxgate.parameters import Parameter
from jaxgate.report import tables
from jaxgate.report.fit_plots import file_title
from jaxgate.report.sensitivity_courses import (
    SweepSensitivity,
    labels_of,
    plot_over_time,
    rows_over_time,
    step_of,
)
from jaxgate.report.sensitivity_plot import bars
from jaxgate.report.sensitivity_tables import simulated_csv
from jaxgate.report.style import plain, png
from jaxgate.report.sweep_plot import LABELS
from jaxgate.stored import Outcome
from jaxgate.traces.tidy import text_cell

_OUTPUTS = {
    "rms": "Whole sweeps",
    "peak": "Peak",
    "half_rise_ms": "Half rise",
    "half_decay_ms": "Tail decay",
}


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
        return step_of(self.parameters[name])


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


def files(result: Outcome, found: FitSensitivity, file: int) -> Files:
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
    quantity = result.data[file]["quantity"]
    shown = {name: found.parameters[name] for name in found.ranked}
    return {
        "sensitivity.csv": simulated_csv(note, at_point),
        "over_time.csv": simulated_csv(note, _over_time(found, quantity)),
        "sensitivity.png": png(bars(heights, labels_of(shown), title)),
        "over_time.png": png(plot_over_time(found.sweeps, shown, title, LABELS[quantity])),
        "global.csv": None,
        "global.png": None,
    }


def _over_time(found: FitSensitivity, quantity: str) -> list[dict[str, float]]:
    rows = []
    for number, (protocol, time, values, slopes) in enumerate(found.sweeps, 1):
        columns = {"time_ms": time, "voltage_mV": protocol.voltage(time)}
        columns["share_opened" if quantity == "latency_ms" else quantity] = values
        own = rows_over_time(columns, slopes, found.parameters)
        rows += [{"sweep": number, **row} for row in own]
    return rows
