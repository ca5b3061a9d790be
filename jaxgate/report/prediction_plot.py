"""The figure of a prediction."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxgate.report.style import colors, plain
from jaxgate.report.sweep_plot import LABELS, Block, Drawn, Line, plot_sweeps, sweep_legend
from jaxgate.traces.model import Sweep, Traces

_PREDICTED: dict[str, Any] = {"color": "0.1", "lw": 0.8, "zorder": 3}


def plot_prediction(model: str, predicted: Traces, data: Traces | None) -> Figure:
    pairs = zip(predicted.sweeps, (data or predicted).sweeps, strict=True)
    ordered = sorted(pairs, key=lambda pair: (-pair[0].test_mV, -pair[0].hold_mV))
    drawn = [
        Drawn(own.command, color, _panels(own, recorded if data else None, color))
        for (own, recorded), color in zip(ordered, colors(len(ordered)), strict=True)
    ]
    heading, handles = sweep_legend(drawn, [(own.test_mV, own.name) for own, _ in ordered])
    title, labels = f"Simulated: what {model} predicts", [LABELS[predicted.quantity]]
    if data is not None:
        title = f"{data.name[:50]}{f' ({data.label})' * bool(data.label)}, predicted by {model}"
        labels.append("Data − model")
        handles.append(Line2D([], [], label="predicted", **_PREDICTED))
    return plot_sweeps([Block(plain(title), labels, drawn, heading, handles)])


def _panels(predicted: Sweep, recorded: Sweep | None, color: Any) -> list[list[Line]]:
    time = predicted.time_ms
    if recorded is None:
        return [[Line(time, predicted.values, {"color": color})]]
    look = {"color": color, "lw": 0.7, "alpha": 0.6} | ({"marker": "."} if time.size < 100 else {})
    above = [Line(time, recorded.values, look), Line(time, predicted.values, _PREDICTED)]
    return [above, [Line(time, recorded.values - predicted.values, look)]]
