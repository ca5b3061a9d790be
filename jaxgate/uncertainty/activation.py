"""What biophysicists quote of a model that closes: its steady activation curve, in three numbers.

Over the voltages of the data, they are the largest open probability, the voltage at half of that,
and the slope factor of the Boltzmann curve that is as steep there.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.estimation.problem import Objective, with_slopes
from jaxgate.models.gated import MEASURED, Gated
from jaxgate.numerics.compiler import quick_jit
from jaxgate.parameters import Parameter, Vector
from jaxgate.stored import Estimate
from jaxgate.uncertainty.findings import estimate
from jaxgate.uncertainty.intervals import Intervals

_POINTS = 49
_SPAN_mV = 240.0  # of the curve, down from the highest voltage
_SCALE_mV = 10.0  # a midpoint is determined if it is known to this
_FEW = 0.5  # an open probability

QUANTITIES = {
    "v_half": Parameter(0.0, (-np.inf, np.inf), "mV", "midpoint of steady activation", _SCALE_mV),
    "slope": Parameter(1.0, (0.0, np.inf), "mV", "its slope factor"),
    "max_open": Parameter(1.0, (0.0, 1.0), "", "largest open probability"),
}


def _summary(objective: Objective, x: Array, voltage_mV: Array, kelvin: Array) -> Array:
    """The log of the curve at each voltage, and last the coordinate of the model's follower."""
    model: Any = objective.model
    values = objective.values(x)
    curve = jnp.log(model.steady(values, voltage_mV, values.get("temperature_K", kelvin)) + 1e-300)
    if MEASURED not in values:
        return curve
    scale, value = model.parameters[model.follower].scale, values[model.follower]
    return jnp.append(curve, jnp.log(value) if scale is None else value / scale)


@quick_jit
def _linearized(objective: Objective, x: Array, *others: Array) -> Array:
    return with_slopes(lambda x: _summary(objective, x, *others), x)


def _zoomed(logs: Vector, voltage_mV: Vector) -> Vector:
    """Voltages close together around the midpoint, and last the one at the curve's top."""
    top = int(np.argmax(logs))
    below = np.flatnonzero(logs[:top] < logs[top] - np.log(2))
    ends = voltage_mV[below[-1] + np.arange(2)] if below.size else voltage_mV[:2]
    return np.r_[np.linspace(ends[0] - 0.2, ends[1] + 0.2, _POINTS - 1), voltage_mV[top]]


def _quantities(summary: Vector, zoomed_mV: Vector) -> Vector:
    """Their coordinates, which are NaN where the curve never falls to half."""
    logs, top, voltage_mV = summary[: _POINTS - 1], summary[_POINTS - 1], zoomed_mV[:-1]
    midpoint = np.interp(top - np.log(2), logs, voltage_mV, np.nan, np.nan)
    rate = np.interp(midpoint, voltage_mV, np.gradient(logs, voltage_mV[1] - voltage_mV[0]))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.r_[midpoint / _SCALE_mV, -np.log(2 * rate), top, summary[_POINTS:]]


def activation(intervals: Intervals) -> tuple[dict[str, Estimate], dict[str, Any] | None]:
    """The three numbers, and a parameter that a measured open probability set; and the curve."""
    problem, count = intervals.solution.problem, intervals.solution.point.x.size
    model, data = problem.model, problem.likelihood.data
    if not (isinstance(model, Gated) and model.closes and problem.likelihood.has_gain):
        return {}, None
    voltage_mV = data.voltage_mV.max() + np.linspace(-_SPAN_mV, 0, _POINTS)
    bare, kelvin = replace(problem.objective, samples=None), data.experiment.temperature_K[0]  # type: ignore[arg-type]

    @cache
    def solved(*x: float) -> tuple[Vector, Vector, Vector, Vector]:
        curve = np.asarray(_linearized(bare, np.array(x), voltage_mV, kelvin))[0, :_POINTS]
        zoomed = _zoomed(curve, voltage_mV)
        linear = np.asarray(_linearized(bare, np.array(x), zoomed, kelvin))
        return _quantities(linear[0], zoomed), curve, zoomed, linear

    best, curve, zoomed, linear = solved(*intervals.centre[:count])
    weights = np.zeros((best.size, intervals.centre.size))
    for i, slope in enumerate(linear[1:]):
        step = 1e-6 / max(np.abs(slope).max(), 1)
        weights[:, i] = (_quantities(linear[0] + step * slope, zoomed) - best) / step
    follower = {model.follower: model.parameters[model.follower]} if model.follower else {}
    found, method = {}, "valley" if intervals.valley else "jacobian"
    for i, (name, parameter) in enumerate([*(QUANTITIES | follower).items()][: best.size]):

        def exact(rows: Vector, i: int = i) -> Vector:
            return np.nan_to_num([solved(*row[:count])[0][i] for row in rows], nan=-1e3)

        if np.isfinite(weights[i]).all() and np.isfinite(best[i]):
            allowed = 1.0 if parameter.scale else float(np.log(2))
            ends = intervals.of_sum(weights[i], exact, 3 * allowed)
            ends = np.minimum(ends, 0) if name == "max_open" and ends[1] < np.inf else ends
            found[name] = estimate(
                intervals, weights[i], parameter, ends, method, (best[i], allowed)
            )
    if "max_open" in found:
        meaning = f"largest open probability up to {voltage_mV[-1]:+.4g} mV"
        found["max_open"] = replace(found["max_open"], meaning=meaning)
        if MEASURED in problem.fixed:
            found["max_open"] = Estimate(found["max_open"].value, "", meaning, False, None)
    return found, {"voltage_mV": voltage_mV.tolist(), "open": np.exp(curve).tolist()}


def warnings_about(found: dict[str, Estimate], curve: dict[str, Any] | None) -> list[str]:
    if curve is None:
        return []
    opened, held = curve["open"], "max_open" in found and not found["max_open"].free
    few = (
        f"In this fit at most {100 * max(opened):.2g} % of the channels are ever open, and the "
        "gain makes up for the rest. If you have measured the open probability at the highest "
        "voltage, give it with --max-open."
    )
    rising = (
        "Activation has not levelled off at the highest voltage, so v_half and slope describe the "
        "voltages that were tested, not the channel's whole curve."
    )
    unsaturated = "v_half" in found and opened[-1] - opened[-3] > 0.05 * opened[-1]
    return [few] * (max(opened) < _FEW and not held) + [rising] * unsaturated
