"""Predictions from a finished fit, for steps and times of the user's choice."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.inference.dataset import Vector, flatten
from jaxgate.inference.models import find_model
from jaxgate.inference.objective import Objective, objective_of
from jaxgate.inference.result import FitResult
from jaxgate.inference.space import Space, coordinate
from jaxgate.numerics.compiler import quick_jit
from jaxgate.numerics.entry import require_x64
from jaxgate.traces.model import Sweep, Traces

_predict, _linearize = quick_jit(Objective.predict), quick_jit(Objective.linearize)


def predict(
    result: FitResult, hold_mV: float, test_mV: float, time_ms: Any, file: int, gain: Any
) -> Vector:
    if np.ndim(hold_mV) or np.ndim(test_mV):
        raise InputError("a prediction is for one step: give one hold_mV and one test_mV.")
    times = np.asarray(time_ms, dtype=float)
    order = np.argsort(times.ravel())
    objective, x = _objective(result, file, [(hold_mV, test_mV)], times.ravel()[order])
    values = np.asarray(_predict(objective, x))[: times.size][np.argsort(order)].reshape(
        times.shape
    )
    if objective.latencies:
        return -np.expm1(values)
    return values * (gain_of(result, file, hold_mV, test_mV) if gain is None else gain)


def linearize(
    result: FitResult, file: int, steps: Sequence[tuple[float, float]], time_ms: Vector
) -> Vector:
    """The prediction at a gain of 1 and its derivatives, indexed by row, step and time."""
    linear = np.asarray(_linearize(*_objective(result, file, steps, time_ms)))
    return linear[:, : len(steps) * time_ms.size].reshape(len(linear), len(steps), -1)


def gain_of(result: FitResult, file: int, hold_mV: float, test_mV: float) -> float:
    sweeps = result.data[file]["sweeps"]
    if result.study["gain"] == "per-sweep":
        step = hold_mV, test_mV
        sweeps = [s for s in sweeps if np.allclose((s["hold_mV"], s["test_mV"]), step)]
    if not sweeps:
        raise InputError("each sweep had its own gain, and this step was not fitted: pass gain=.")
    return float(np.mean([result.values[sweep["gain"]] or 0.0 for sweep in sweeps]))


def _objective(
    result: FitResult, file: int, steps: Sequence[tuple[float, float]], time_ms: Vector
) -> tuple[Objective, Vector]:
    require_x64()
    if file not in range(len(result.data)):
        raise InputError(f"there is no file {file!r}: give 0 to {len(result.data) - 1}.")
    model, record = find_model(result.own_model or result.model), result.data[file]
    latencies, zeros = record["quantity"] == "latency_ms", np.zeros(time_ms.size)
    traces = Traces(
        tuple(Sweep("", hold, test, time_ms, zeros) for hold, test in steps),
        quantity="normalized" if latencies else record["quantity"],
        filter_kHz=record["filter_kHz"],
        filter_poles=record["filter_poles"],
    )
    data = flatten([traces], [record["temperature_K"]], np.array([record["reversal_mV"]]))
    found = {name: each for name, each in result.parameters.items() if name in model.parameters}
    space = Space({name: model.parameters[name] for name, each in found.items() if each.free})
    fixed = {name: each.value for name, each in found.items() if not each.free}
    x = [coordinate(p, found[name].value or 0.0) for name, p in space.parameters.items()]
    objective = objective_of(model, space, fixed, data, np.zeros(len(steps), int), latencies)
    return objective, np.array(x, dtype=float)
