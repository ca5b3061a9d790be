"""What the data determine, as numbers in the parameters' own units."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from jaxgate.estimation.problem import Problem
from jaxgate.parameters import Parameter, Vector, value_at
from jaxgate.stored import Estimate
from jaxgate.uncertainty.intervals import Intervals

_POSITIVE = Parameter(1.0, (0.0, np.inf))
Products = dict[str, tuple[Estimate, str, str]]  # each with its two factors


def gain_parameters(problem: Problem) -> dict[str, Parameter]:
    likelihood, result = problem.likelihood, {}
    for i, name in enumerate(likelihood.gains.names):
        file = likelihood.data.file_of_sweep[np.argmax(likelihood.gains.of_sweep == i)]
        unit, meaning = problem.model.pore.gain(likelihood.files[file].quantity)
        result[name] = replace(_POSITIVE, unit=unit, meaning=meaning)
    return result


def coordinates_of(problem: Problem) -> dict[str, Parameter]:
    """The parameter behind each coordinate: the free ones, then the free gains."""
    gains = gain_parameters(problem) if problem.likelihood.gains.free else {}
    return problem.space.parameters | gains


def free_parameters(intervals: Intervals) -> dict[str, Estimate]:
    result, rows = {}, np.eye(intervals.centre.size)
    for i, (name, parameter) in enumerate(coordinates_of(intervals.solution.problem).items()):
        found = estimate(intervals, rows[i], parameter, *intervals.of_coordinates[i])
        result[name] = replace(found, at_bound=bool(intervals.at_bound[i]))
    return result


def products(intervals: Intervals) -> Products:
    """The model's own, and any other product that is determined although its factors are not."""
    problem, covariance = intervals.solution.problem, intervals.covariance.matrix
    parameters, loose, result = problem.space.parameters, intervals.undetermined(), {}
    for (i, a), (j, b) in combinations(enumerate(parameters), 2):
        own = problem.model.guide.products.get((a, b))
        power = 1.0 if own else round(-covariance[i, j] / covariance[j, j], 2)
        signed = parameters[a].scale or parameters[b].scale
        if not own and (signed or not {i, j} <= set(loose) or not 0.2 < abs(power) < 5):
            continue
        weights = np.zeros(intervals.centre.size)
        weights[[i, j]] = 1, power
        parameter = Parameter(1.0, (0.0, np.inf), *(own or ()))
        method = "valley" if intervals.valley else "jacobian"
        found = estimate(intervals, weights, parameter, intervals.of_sum(weights), method)
        if own or found.identifiable:
            result[f"{a} x {b}" + ("" if power == 1 else f"^{power:g}")] = found, a, b
    return result


def directions(intervals: Intervals) -> list[dict[str, Any]]:
    """The axes of the Fisher information, with the gains free, from the best determined on."""
    names = intervals.solution.problem.space.names
    variances, axes = np.linalg.eigh(intervals.covariance.matrix[: len(names), : len(names)])
    largest = [axis[np.argmax(np.abs(axis))] for axis in axes.T]
    return [
        {
            "weights": dict(zip(names, (axis / unit).tolist(), strict=True)),
            "stderr": float(np.sqrt(max(variance, 0)) / abs(unit)),
        }
        for variance, axis, unit in zip(variances, axes.T, largest, strict=True)
    ]


def profiles(intervals: Intervals) -> dict[str, dict[str, list[float]]]:
    """For each profile, the values and the rise of the loss there, as a chi-square."""
    parameters, result = list(coordinates_of(intervals.solution.problem).items()), {}
    for down, up in zip(intervals.profiles[::2], intervals.profiles[1::2], strict=True):
        name, parameter = parameters[down.index]
        result[name] = {
            "values": [value_at(parameter, u[down.index]) for u in down.stops[:0:-1] + up.stops],
            "chi_square": [rise**2 for rise in down.rises[:0:-1] + up.rises],
        }
    return result


def estimate(
    intervals: Intervals,
    weights: Vector,
    parameter: Parameter,
    ends: Vector,
    method: str,
    derived: tuple[float, float] | None = None,
) -> Estimate:
    """Of `weights @ coordinates`. A `derived` quantity has its own coordinate and allowance."""
    centre, allowed = derived or (float(weights @ intervals.centre), intervals.allowance(weights))
    covariance, value = intervals.covariance, value_at(parameter, centre)
    error = np.sqrt(max(weights @ covariance.matrix @ weights, 0.0))
    if intervals.valley or not np.all(np.isfinite(ends)):
        error = (ends[1] - ends[0]) / (2 * covariance.quantile(weights))
    low, high = (value_at(parameter, end) if np.isfinite(end) else None for end in ends)
    return Estimate(
        value=0.0 if 0 < value < 1e-290 else value,
        unit=parameter.unit,
        meaning=parameter.meaning,
        free=True,
        identifiable=bool(np.all(np.abs(ends - centre) <= allowed)),
        stderr=float(error * (parameter.scale or value)) if np.isfinite(error) else None,
        interval=(low, high),
        method=method,
    )
