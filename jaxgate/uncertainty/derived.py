"""Quantities that follow from a fit's parameters: products, and rates at the bath's temperature."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxgate.estimation.problem import Problem
from jaxgate.models.classical import REFERENCE_K, IndependentGates
from jaxgate.parameters import Parameter, Vector
from jaxgate.stored import Estimate
from jaxgate.uncertainty import activation
from jaxgate.uncertainty.estimates import estimate
from jaxgate.uncertainty.intervals import Intervals

ZERO_CELSIUS_K = 273.15
AT_TEMPERATURE = "_at_T"  # ends the name of a rate at the recording's temperature


class Derived(NamedTuple):
    parameter: Parameter
    coordinate: float  # as `parameters.coordinate` gives it
    slopes: Vector  # by the fit's coordinates, without the gains


def derived_at(problem: Problem, x: Vector) -> dict[str, Derived]:
    """Every derived quantity that has a value at these coordinates."""
    found = _rates(problem, x)
    for pair, (unit, meaning) in problem.model.guide.products.items():
        if {*pair} <= {*problem.space.names}:
            slopes = np.isin(problem.space.names, pair).astype(float)
            product = Parameter(1.0, (0.0, np.inf), unit, meaning)
            found[" x ".join(pair)] = Derived(product, slopes @ x, slopes)
    if known := activation.quantities(problem):
        steady = activation.steady_at(problem, x)
        rows = zip(known.values(), steady.coordinates, steady.slopes, strict=True)
        found |= dict(zip(known, map(Derived._make, rows), strict=True))
    return {name: each for name, each in found.items() if np.isfinite(each.slopes).all()}


def rates(intervals: Intervals) -> dict[str, Estimate]:
    """The fitted rates that the model refers to another temperature, at that of the recording."""
    solution, found = intervals.solution, {}
    for name, (parameter, centre, slopes) in _rates(solution.problem, solution.point.x).items():
        weights = np.pad(slopes, (0, intervals.centre.size - slopes.size))
        if np.count_nonzero(weights) == 1:
            ends, method = intervals.of_coordinates[int(np.argmax(weights))]
        else:
            ends, method = intervals.of_sum(weights), "valley" if intervals.valley else "jacobian"
        ends = ends + centre - weights @ intervals.centre
        found[name] = estimate(intervals, weights, parameter, ends, method, (centre, np.log(2)))
    return found


def referred(problem: Problem) -> list[str]:
    """The free rates that the model refers to `REFERENCE_K` by its q10."""
    names = problem.space.names if isinstance(problem.model, IndependentGates) else ()
    return [name for name in names if name in ("alpha", "beta")]


def _rates(problem: Problem, x: Vector) -> dict[str, Derived]:
    kelvin, names = problem.likelihood.data.experiment.temperature_K, problem.space.names
    if np.ptp(kelvin) or "temperature_K" in names:
        return {}
    decades, values = (kelvin[0] - REFERENCE_K) / 10, problem.fixed | problem.space.values(x)
    found = {}
    for name in referred(problem):
        parameter = problem.space.parameters[name]
        meaning = f"{parameter.meaning}, at {kelvin[0] - ZERO_CELSIUS_K:.3g} C"
        slopes = np.array([{name: 1.0, "q10": decades}.get(each, 0.0) for each in names])
        value = np.log(values[name]) + decades * np.log(values["q10"])
        found[name + AT_TEMPERATURE] = Derived(replace(parameter, meaning=meaning), value, slopes)
    return found
