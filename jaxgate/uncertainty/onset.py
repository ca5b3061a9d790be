"""How much the fitted values depend on a time zero that was taken as known."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate import findings
from jaxgate.estimation.batches import Work
from jaxgate.likelihood.base import ONSET
from jaxgate.parameters import Space, value_at
from jaxgate.stored import Estimate
from jaxgate.uncertainty.estimates import coordinates_of
from jaxgate.uncertainty.intervals import Intervals

_SHIFT_ms = 0.1
_STEPS = 8  # enough to tell the change to two digits


def dependence(intervals: Intervals, found: dict[str, Estimate]) -> Work[dict[str, Any] | None]:
    """The determined values after a refit with time zero a little later."""
    solution = intervals.solution
    # A shift moves samples across a jump among them, which block means would not show.
    data = solution.problem.likelihood.data
    solution = intervals.condensed if data.epoch[-1] < len(data.sweeps) else solution
    problem, x, constraints = solution.problem, solution.point.x, solution.constraints
    if ONSET not in problem.fixed or not solution.converged:
        return None
    fixed = problem.objective.fixed
    later = replace(problem.objective, fixed=fixed | {ONSET: fixed[ONSET] + _SHIFT_ms})
    held = np.isin(np.arange(x.size), [walker.index for walker in intervals.valley])
    constraints = constraints._replace(bounds=np.where(held, x, constraints.bounds))
    search = replace(solution.search, max_steps=_STEPS)
    (descent,) = yield from search.descend([x], [constraints], "moving time zero", objective=later)
    if not np.isfinite(descent.best.loss):
        return None
    change = problem.coordinates(descent.best.x, descent.best.gains) - solution.centre
    pairs = zip(coordinates_of(problem).items(), intervals.centre + change, strict=True)
    values = {name: value_at(parameter, u) for (name, parameter), u in pairs}
    values |= {
        f"{a} x {b}": values[a] * values[b]
        for a, b in problem.model.guide.products
        if {a, b} <= {*values}
    }
    values = {name: value for name, value in values.items() if found[name].identifiable}
    return {"shift_ms": _SHIFT_ms, "values": values}


def note(onset: dict[str, Any] | None, found: dict[str, Estimate], space: Space) -> list[str]:
    """Names the values that move most, against their standard errors."""
    moves = []
    for name, value in (onset["values"] if onset else {}).items():
        each = found[name]
        if each.value and each.stderr:
            change = value - each.value
            signed = name in space.parameters and space.parameters[name].scale
            size = f"{change:+.2g} {each.unit}" if signed else f"{100 * change / each.value:+.2g} %"
            errors = abs(change) / each.stderr
            shown = f"{errors:.1f}" if errors < 100 else "over 100"
            moves.append((errors, f"{name} by {size.strip()} ({shown} SE)"))
    largest = ", ".join(text for _, text in sorted(moves, reverse=True)[:3])
    statement = (
        f"The intervals take time zero as exact. Were it {_SHIFT_ms:g} ms later, that would change "
        f"{largest}."
    )
    tell = findings.note if max(moves, default=(0,))[0] > 1 else findings.detail
    return [tell("time zero", statement, f"To fit it, add --also-free {ONSET}.")] if moves else []
