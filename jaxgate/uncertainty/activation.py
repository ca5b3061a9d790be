"""What biophysicists quote of a model that closes: its steady activation curve, in three numbers.

Over the voltages of the data, they are the largest open probability, the voltage at half of that,
and the slope factor of the Boltzmann curve that is as steep there.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import jax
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
_FEW = 0.5  # an open probability

QUANTITIES = {
    "v_half": Parameter(0.0, (-np.inf, np.inf), "mV", "midpoint of steady activation", 10.0),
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


def _quantities(summary: Vector, voltage_mV: Vector) -> Vector:
    """Their coordinates, by a cubic through the four points around the midpoint."""
    logs = summary[:_POINTS]
    top = int(np.argmax(logs))
    below = np.flatnonzero(logs[:top] < logs[top] - np.log(2))
    midpoint = slope = np.nan
    if below.size:
        first = min(max(below[-1] - 1, 0), _POINTS - 4)
        a, b, c, d = _CUBIC @ (logs[first : first + 4] - logs[top] + np.log(2))
        i, step = below[-1], voltage_mV[1] - voltage_mV[0]
        u = i - first + (logs[top] - np.log(2) - logs[i]) / (logs[i + 1] - logs[i])
        for _ in range(5):
            rate = b + u * (2 * c + 3 * d * u)
            u -= (a + u * (b + u * (c + d * u))) / rate
        midpoint, slope = voltage_mV[first] + u * step, step / (2 * rate)
    with np.errstate(invalid="ignore"):
        return np.r_[midpoint / 10, np.log(slope), logs[top], summary[_POINTS:]]


_CUBIC = np.linalg.inv(np.vander(np.arange(4), increasing=True))


def activation(intervals: Intervals) -> tuple[dict[str, Estimate], dict[str, Any] | None]:
    """The three numbers, and a parameter that a measured open probability set; and the curve."""
    problem, count = intervals.solution.problem, intervals.solution.point.x.size
    model, data = problem.model, problem.likelihood.data
    if not (isinstance(model, Gated) and model.closes and problem.likelihood.has_gain):
        return {}, None
    voltage_mV = data.voltage_mV.max() + np.linspace(-_SPAN_mV, 0, _POINTS)
    bare = replace(problem.objective, samples=None)  # type: ignore[arg-type]

    @cache
    def linear(x: tuple[float, ...]) -> Vector:
        with jax.enable_x64(True):
            return np.asarray(
                _linearized(bare, np.array(x), voltage_mV, data.experiment.temperature_K[0])
            )

    @cache
    def at(x: tuple[float, ...]) -> Vector:
        return _quantities(linear(x)[0], voltage_mV)

    curve, *slopes = linear(best := tuple(intervals.centre[:count]))
    weights = np.zeros((at(best).size, intervals.centre.size))
    for i, slope in enumerate(slopes):
        step = 1e-6 / max(np.abs(slope).max(), 1)
        weights[:, i] = (_quantities(curve + step * slope, voltage_mV) - at(best)) / step
    follower = {model.follower: model.parameters[model.follower]} if model.follower else {}
    found = {}
    for i, (name, parameter) in zip(
        range(len(weights)), (QUANTITIES | follower).items(), strict=False
    ):
        if np.isfinite(weights[i]).all():

            def exact(rows: Vector, i: int = i) -> Vector:
                return np.array([at(tuple(row[:count]))[i] for row in rows])

            allowed = 1.0 if parameter.scale else float(np.log(2))
            ends = intervals.of_sum(weights[i], exact, 3 * allowed)
            ends = np.minimum(ends, 0) if name == "max_open" and ends[1] < np.inf else ends
            method = "valley" if intervals.valley else "jacobian"
            found[name] = estimate(
                intervals, weights[i], parameter, ends, method, (at(best)[i], allowed)
            )
    if "max_open" in found:
        meaning = f"largest open probability up to {voltage_mV[-1]:+.4g} mV"
        found["max_open"] = replace(found["max_open"], meaning=meaning)
    return found, {"voltage_mV": voltage_mV.tolist(), "open": np.exp(curve[:_POINTS]).tolist()}


def warnings_about(found: dict[str, Estimate], curve: dict[str, Any] | None) -> list[str]:
    if curve is None:
        return []
    opened = curve["open"]
    few = (
        f"At most {100 * max(opened):.2g} % of the channels are ever open in this fit, and a large "
        "gain makes up for that. Where the largest open probability has been measured, give it "
        "with --max-open."
    )
    rising = (
        "Activation has not levelled off at the highest voltage, so v_half and slope describe the "
        "voltages that were tested, not the channel's whole curve."
    )
    unsaturated = "v_half" in found and opened[-1] - opened[-3] > 0.05 * opened[-1]
    return [few] * (max(opened) < _FEW and "max_open" in found) + [rising] * unsaturated
