"""How far the fitted values depend on what the intervals take as exact.

The fit is repeated with time zero a little later, and with a larger series resistance.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate.estimation.batches import Work
from jaxgate.estimation.problem import Objective, Problem
from jaxgate.estimation.solve import Solution
from jaxgate.findings import detail, listed, note
from jaxgate.likelihood.base import ONSET
from jaxgate.likelihood.pipette import voltage_error_mV
from jaxgate.parameters import Parameter, Vector, value_at
from jaxgate.stored import Estimate
from jaxgate.traces.model import Traces
from jaxgate.uncertainty import activation
from jaxgate.uncertainty.estimates import coordinates_of
from jaxgate.uncertainty.intervals import Intervals
from jaxgate.workflows import circuit
from jaxgate.workflows.result import FitResult

_LATER_ms, _LARGER = 0.1, 1.2


def tested(result: FitResult, intervals: Intervals) -> Work[FitResult]:
    """With the fields `series_resistance` and `onset`, and a note on each."""
    result = yield from _resistance(result, intervals)
    return (yield from _onset(result, intervals))


def _onset(result: FitResult, intervals: Intervals) -> Work[FitResult]:
    solution, problem = intervals.solution, intervals.solution.problem
    if ONSET not in problem.fixed or not solution.converged:
        return result
    # A shift moves samples across a jump among them, which block means would not show.
    data = problem.likelihood.data
    near = intervals.condensed if data.epoch[-1] < len(data.sweeps) else solution
    fixed = near.problem.objective.fixed
    later = replace(near.problem.objective, fixed=fixed | {ONSET: fixed[ONSET] + _LATER_ms})
    centre = yield from _refitted(intervals, near, later, 8, "moving time zero")
    if centre is None:
        return result
    known, found = coordinates_of(problem), result.estimates
    values = _values(known, centre)
    for a, b in problem.model.guide.products:
        values |= {f"{a} x {b}": values[a] * values[b]} if {a, b} <= {*values} else {}
    values = _determined(values, found)
    result = replace(result, onset={"shift_ms": _LATER_ms, "values": values})
    errors = {k: _errors(x, found[k]) for k, x in values.items() if found[k].stderr}
    moves = [
        f"{_move(name, values[name], found[name], known)} "
        + (f"({errors[name]:.1f} SE)" if errors[name] < 100 else "(over 100 SE)")
        for name in sorted(errors, key=lambda name: -errors[name])[:3]
    ]
    if not moves:
        return result
    statement = (
        f"The intervals take time zero as exact. Were it {_LATER_ms:g} ms later, that would change "
        f"{', '.join(moves)}."
    )
    tell = note if max(errors.values()) > 1 else detail
    return result.telling(tell("time zero", statement, f"To fit it, add --also-free {ONSET}."))


def _resistance(result: FitResult, intervals: Intervals) -> Work[FitResult]:
    solution, problem, near = intervals.solution, intervals.solution.problem, intervals.condensed
    errors = [voltage_error_mV(x) for x in problem.likelihood.files if isinstance(x, Traces)]
    if not any(errors):
        return result
    record: dict[str, Any] = {"voltage_error_mV": errors, "applied": circuit.is_behind(problem)}
    result = replace(result, series_resistance=record)
    if not (record["applied"] and solution.converged):
        return result
    larger = circuit.scaled(problem, _LARGER)
    larger = larger if near is solution else _on_means(larger, problem, near.problem)
    centre = yield from _refitted(intervals, near, larger.objective, 12, "raising the resistance")
    if centre is None:
        return result
    known, found = coordinates_of(problem), result.estimates
    if steady := activation.quantities(problem):
        x = centre[: solution.point.x.size]
        known, centre = known | steady, np.r_[centre, activation.steady_at(problem, x).coordinates]
    values = _determined(_values(known, centre), found)
    result = replace(result, series_resistance=record | {"factor": _LARGER, "values": values})
    # The midpoint, and then the parameters that move most against their standard errors.
    names = [name for name in values if name not in ("slope", "max_open")]
    names.sort(key=lambda name: (name != "v_half", -_errors(values[name], found[name])))
    moves = [_move(name, values[name], found[name], known) for name in names[:4]]
    statement = (
        f"The intervals take the series resistance as exact. Were it {100 * (_LARGER - 1):.0f} % "
        f"larger, that would change {listed(moves)}."
    )
    return result.telling(note("larger resistance", statement)) if moves else result


def _refitted(
    intervals: Intervals, near: Solution, changed: Objective, steps: int, task: str
) -> Work[Vector | None]:
    """The coordinates after a few steps, which tell their change to two digits.

    A coordinate whose valley was walked is held, since the fit would slide along that.
    """
    x = near.point.x
    held = np.isin(np.arange(x.size), [walker.index for walker in intervals.valley])
    constraints = near.constraints._replace(bounds=np.where(held, x, near.constraints.bounds))
    search = replace(near.search, max_steps=steps)
    (descent,) = yield from search.descend([x], [constraints], task, objective=changed)
    moved = near.problem.coordinates(descent.best.x, descent.best.gains) - near.centre
    return intervals.centre + moved if np.isfinite(descent.best.loss) else None


def _on_means(changed: Problem, whole: Problem, means: Problem) -> Problem:
    """The block `means` of a `whole` problem, with its voltages and its leak `changed`."""
    new, old, data = changed.likelihood.data, whole.likelihood.data, means.likelihood.data
    of_means, of_samples = (x.time_ms + x.sweep * (1 + np.ptp(old.time_ms)) for x in (data, old))
    shift = np.interp(of_means, of_samples, new.value - old.value)
    experiment = new.experiment._replace(fineness=data.experiment.fineness)
    data = replace(data, experiment=experiment, value=data.value + shift)
    return replace(means, likelihood=replace(means.likelihood, data=data))


def _values(known: Mapping[str, Parameter], centre: Vector) -> dict[str, float]:
    return {name: value_at(each, u) for (name, each), u in zip(known.items(), centre, strict=True)}


def _determined(values: dict[str, float], found: dict[str, Estimate]) -> dict[str, float]:
    usable = (name for name in values if name in found and np.isfinite(values[name]))
    return {name: values[name] for name in usable if found[name].identifiable}


def _errors(value: float, fitted: Estimate) -> float:
    return abs(value - (fitted.value or 0.0)) / (fitted.stderr or np.inf)


def _move(name: str, value: float, fitted: Estimate, known: Mapping[str, Parameter]) -> str:
    change = value - (fitted.value or 0.0)
    if name in known and known[name].scale:
        return f"{name} by {change:+.2g} {fitted.unit}".strip()
    return f"{name} by {100 * change / (fitted.value or np.inf):+.2g} %"
