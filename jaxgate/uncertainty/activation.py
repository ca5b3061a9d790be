"""What biophysicists quote of a model that closes: its steady activation curve, in three numbers.

Over the voltages of the data, they are the largest open probability, the voltage at half of that,
and the slope factor of the Boltzmann curve that is as steep there.
"""

from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.estimation.problem import Objective, Problem, with_slopes
from jaxgate.models.conditions import Conditions, Experiment
from jaxgate.models.gated import MEASURED, Gated
from jaxgate.numerics.compiler import quick_jit
from jaxgate.parameters import Parameter, Vector
from jaxgate.protocol import Protocol, Step
from jaxgate.stored import Estimate
from jaxgate.uncertainty.estimates import estimate
from jaxgate.uncertainty.intervals import Intervals

_POINTS = 49
_SPAN_mV = 240.0  # of the curve, down from the highest voltage
_SCALE_mV = 10.0  # a midpoint is determined if it is known to this
_CONFIRMED_mV = 3.0  # a measured midpoint this close shows that the sweeps reach the steady state

EXTRAPOLATED = "extrapolated"  # the `method` of a value whose steady state no sweep comes near
QUANTITIES = {
    "v_half": Parameter(0.0, (-np.inf, np.inf), "mV", "midpoint of steady activation", _SCALE_mV),
    "slope": Parameter(1.0, (0.0, np.inf), "mV", "its slope factor"),
    "max_open": Parameter(1.0, (0.0, 1.0), "", "largest open probability"),
}


class Steady(NamedTuple):
    """The steady state at one set of a fit's coordinates."""

    coordinates: Vector  # of the `quantities`; NaN where the curve never falls to half
    slopes: Vector  # of each, by the fit's coordinates without the gains
    voltage_mV: Vector
    open: Vector


def quantities(problem: Problem) -> dict[str, Parameter]:
    """The three numbers, and a parameter that a measured open probability sets; or none."""
    model = problem.model
    if not (isinstance(model, Gated) and model.closes and problem.likelihood.has_gain):
        return {}
    if MEASURED in problem.fixed and model.max_open_parameter:
        return QUANTITIES | {model.max_open_parameter: model.parameters[model.max_open_parameter]}
    return QUANTITIES


def steady_at(problem: Problem, x: Vector) -> Steady:
    data, bare = problem.likelihood.data, _bare(problem)
    voltage_mV = data.voltage_mV.max() + np.linspace(-_SPAN_mV, 0, _POINTS)
    kelvin = data.experiment.temperature_K[0]
    logs = np.asarray(_linearized(bare, x, voltage_mV, kelvin))[0, :_POINTS]
    zoomed = _zoomed(logs, voltage_mV)
    summary, *changes = np.asarray(_linearized(bare, x, zoomed, kelvin))
    found = _coordinates(summary, zoomed)
    slopes = np.zeros((found.size, x.size))
    for i, change in enumerate(changes):
        step = 1e-6 / max(np.abs(change).max(), 1)
        slopes[:, i] = (_coordinates(summary + step * change, zoomed) - found) / step
    return Steady(found, slopes, voltage_mV, np.exp(logs))


def activation(
    intervals: Intervals, measured: Estimate | None
) -> tuple[dict[str, Estimate], dict[str, Any] | None]:
    """The `quantities` with intervals, and the curve. `measured` is the data's own midpoint."""
    problem, x = intervals.solution.problem, intervals.solution.point.x
    if not (known := quantities(problem)):
        return {}, None
    solved = cache(lambda *row: steady_at(problem, np.array(row[: x.size])))
    best, found = solved(*intervals.centre), {}
    method = "valley" if intervals.valley else "jacobian"
    for i, (name, parameter) in enumerate(known.items()):

        def exact(rows: Vector, i: int = i) -> Vector:
            return np.nan_to_num([solved(*row).coordinates[i] for row in rows], nan=-1e3)

        centre, weights = best.coordinates[i], np.zeros(intervals.centre.size)
        weights[: x.size] = best.slopes[i]
        if np.isfinite(weights).all() and np.isfinite(centre):
            allowed = 1.0 if parameter.scale else float(np.log(2))
            ends = intervals.of_sum(weights, exact, 3 * allowed)
            ends = np.minimum(ends, 0) if name == "max_open" and ends[1] < np.inf else ends
            found[name] = estimate(intervals, weights, parameter, ends, method, (centre, allowed))
    if "v_half" in found and not _is_shown(problem, x, best, measured):
        unknown: Any = {"interval": (None, None), "stderr": None, "identifiable": False}
        for name in found.keys() & QUANTITIES:
            found[name] = replace(found[name], method=EXTRAPOLATED, **unknown)
    if "max_open" in found:
        meaning = f"largest open probability up to {best.voltage_mV[-1]:+.4g} mV"
        found["max_open"] = replace(found["max_open"], meaning=meaning)
        if MEASURED in problem.fixed:
            found["max_open"] = Estimate(found["max_open"].value, "", meaning, False, None)
    return found, {"voltage_mV": best.voltage_mV.tolist(), "open": best.open.tolist()}


def _is_shown(problem: Problem, x: Vector, steady: Steady, measured: Estimate | None) -> bool:
    """Whether the sweeps reach the midpoint, and stay long enough to come near its steady state.

    Near means that a step from the hold to the midpoint, for as long as any sweep stays at or above
    it, would end within half of the steady open probability. Or a step down to it would, for as
    long as any tail stays at or below it.
    """
    data, midpoint_mV = problem.likelihood.data, steady.coordinates[0] * _SCALE_mV
    if measured and measured.identifiable and abs(midpoint_mV - measured.value) < _CONFIRMED_mV:
        return True
    hold_mV = min(sweep.hold_mV for sweep in data.sweeps)
    if midpoint_mV < min(hold_mV, data.voltage_mV.min()):
        return False
    lengths = np.concatenate([np.diff(t.clip(0), prepend=0) for t in data.split(data.time_ms)])
    above = data.voltage_mV >= midpoint_mV
    in_tail = ~above & np.concatenate([*map(np.maximum.accumulate, data.split(above))])
    whole, half = data.experiment, np.exp(steady.coordinates[2]) / 2
    first = whole.temperature_K[:1], whole.reversal_mV[:1], whole.conductance[:1]
    for from_mV, during in ((hold_mV, above), (data.voltage_mV.max(), in_tail)):
        longest_ms = np.bincount(data.sweep, lengths * during).max()[None]
        experiment = Experiment([Protocol(from_mV, [Step(midpoint_mV, 0.0)])], longest_ms, *first)
        opened = _opened(_bare(problem), x, problem.model.conditions(experiment), longest_ms)
        if abs(np.asarray(opened)[0] / half - 1) < 0.5:
            return True
    return False


def _bare(problem: Problem) -> Objective:
    """Without the samples, so that one compilation serves all data."""
    return replace(problem.objective, samples=None)  # type: ignore[arg-type]


@partial(quick_jit, rare=True)
def _opened(objective: Objective, x: Array, conditions: Conditions, time_ms: Array) -> Array:
    model: Any = objective.model
    values = objective.values(x)
    return model.opening(values, model.at_temperature(values, conditions))(
        np.zeros(1, int), time_ms
    )


def _summary(objective: Objective, x: Array, voltage_mV: Array, kelvin: Array) -> Array:
    """The log of the curve at each voltage, and last the coordinate that max_open sets."""
    model: Any = objective.model
    values = objective.values(x)
    curve = jnp.log(model.steady(values, voltage_mV, values.get("temperature_K", kelvin)) + 1e-300)
    if MEASURED not in values:
        return curve
    scale, value = (
        model.parameters[model.max_open_parameter].scale,
        values[model.max_open_parameter],
    )
    return jnp.append(curve, jnp.log(value) if scale is None else value / scale)


@partial(quick_jit, rare=True)
def _linearized(objective: Objective, x: Array, *others: Array) -> Array:
    return with_slopes(lambda x: _summary(objective, x, *others), x)


def _zoomed(logs: Vector, voltage_mV: Vector) -> Vector:
    """Voltages close together around the midpoint, and last the one at the curve's top."""
    top = int(np.argmax(logs))
    below = np.flatnonzero(logs[:top] < logs[top] - np.log(2))
    ends = voltage_mV[below[-1] + np.arange(2)] if below.size else voltage_mV[:2]
    return np.r_[np.linspace(ends[0] - 0.2, ends[1] + 0.2, _POINTS - 1), voltage_mV[top]]


def _coordinates(summary: Vector, zoomed_mV: Vector) -> Vector:
    logs, top, voltage_mV = summary[: _POINTS - 1], summary[_POINTS - 1], zoomed_mV[:-1]
    midpoint = np.interp(top - np.log(2), logs, voltage_mV, np.nan, np.nan)
    rate = np.interp(midpoint, voltage_mV, np.gradient(logs, voltage_mV[1] - voltage_mV[0]))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.r_[midpoint / _SCALE_mV, -np.log(2 * rate), top, summary[_POINTS:]]
