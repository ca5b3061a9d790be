"""A fit behind a series resistance: its last refits, and what the user is told of the voltage."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.estimation.batches import Work
from jaxgate.estimation.problem import Problem
from jaxgate.estimation.solve import Solution, finished
from jaxgate.findings import Finding, Weight, caution, listed, note
from jaxgate.likelihood.pipette import GIVE_RESISTANCE, WHOLE_CELL_pA, largest_pA
from jaxgate.models.model import CLOSING, SweepModel
from jaxgate.parameters import Parameter, Vector, value_at
from jaxgate.stored import Estimate
from jaxgate.traces.model import Traces
from jaxgate.uncertainty import activation
from jaxgate.uncertainty.estimates import coordinates_of
from jaxgate.uncertainty.intervals import Intervals
from jaxgate.workflows import circuit

_ROUNDS = 12
_STILL = 2e-4  # of the peak: a refit that moves the curves less has changed nothing
_LARGER, _STEPS = 1.2, 12
_TOLERATED_mV, _GRAVE_mV = 5.0, 10.0


def settled(solution: Solution, discount: bool) -> Work[Solution]:
    """Refitted with the fit's own current between the samples, until that changes nothing."""
    if not (circuit.is_behind(solution.problem) and solution.converged):
        return solution
    for _ in range(_ROUNDS):
        (x, _, gains, *_), likelihood = solution.point, solution.problem.likelihood
        fitted = likelihood.fitted(gains, likelihood.data.sweep, solution.linear[0])
        if (problem := circuit.bridged(solution.problem, x, gains, fitted)) is None:
            break
        search = replace(solution.search, problem=problem)
        (best,) = yield from search.descend([x], [problem.constraints], "following the membrane")
        refit = yield from finished(search, best, solution.steps + int(best.steps), discount)
        kept = {name: getattr(solution, name) for name in ("agreeing", "rivals", "grid_error")}
        moved, solution = refit.centre - solution.centre, replace(refit, **kept)
        if not solution.converged:
            return solution
        if _is_slight(solution, moved):
            problem = circuit.with_feedback(problem, solution.point.x, solution.point.gains)
            return replace(solution, search=replace(search, problem=problem))
    return replace(solution, converged=False)


def _is_slight(solution: Solution, moved: Vector) -> bool:
    """Whether a move of the coordinates is within a standard error, or hardly moves the curves.

    What is left to move is then a small share of that.
    """
    problem, point = solution.problem, solution.point
    likelihood, data = problem.likelihood, problem.likelihood.data
    shape, *slopes = likelihood.fitted(point.gains, data.sweep, solution.linear)
    change = moved[: len(slopes)] @ np.reshape(slopes, (-1, shape.size))
    if likelihood.gains.free:
        change += shape * moved[len(slopes) :][likelihood.gains.of_sweep[data.sweep]]
    within_error = solution.constraints.weight @ change**2 < point.loss / max(problem.freedom, 1)
    return bool(within_error or np.abs(change).max() < _STILL * np.abs(data.value).max())


def voltage_error_mV(file: Traces) -> float | None:
    """The largest, by the resistance that is given, or else by the one that the file states."""
    resistance = file.series_resistance_MOhm
    resistance = file.amplifier.get("series_resistance_MOhm") if resistance is None else resistance
    if resistance is None or file.quantity != "current_pA":
        return None
    return resistance * largest_pA(file) / 1000


def check(file: Any, reversal_mV: float) -> None:
    """Refuse a resistance that would take more voltage than there was to drive the current."""
    if not getattr(file, "series_resistance_MOhm", None):
        return
    commands = [np.r_[x.hold_mV, x.command.pieces().to_mV] for x in file.sweeps]
    levels = np.r_[*commands, 0.0, reversal_mV]
    if (error := voltage_error_mV(file) or 0.0) > np.nanmax(levels) - np.nanmin(levels):
        raise InputError(
            f"the currents of {file.name} would lose {error:.0f} mV in "
            f"{file.series_resistance_MOhm:g} MOhm, which is more than drives them: give "
            "--series-resistance what compensation leaves, and check the unit of the current."
        )


def about_voltage(files: Sequence[Any], model: SweepModel) -> list[Finding]:
    """How far the voltage was off, if that is known or likely to matter."""
    currents = (x for x in files if isinstance(x, Traces) and x.quantity == "current_pA")
    return [finding for file in currents if (finding := _about(file, model))]


def _about(file: Traces, model: SweepModel) -> Finding | None:
    error, given, name = voltage_error_mV(file), file.series_resistance_MOhm, file.name
    if error is None:
        return _about_unknown(file)
    resistance = given or file.amplifier.get("series_resistance_MOhm")
    if not error:
        return None
    off = f"Behind {resistance:.3g} MOhm, the voltage in {name} was off by up to {error:.2g} mV"
    weight = Weight(int(error > _TOLERATED_mV) + int(error > _GRAVE_mV))
    if not model.closes:
        ignored = f"{off}. Model {model.name} knows one step, so it was given the command instead."
        remedy = f"To allow for that, use {CLOSING}{'' if given else ', and --amplifier'}."
        weight = max(weight, Weight.CAUTION) if given else weight  # it was asked for, and not done
        return Finding("voltage error", weight, ignored, remedy, name)
    if not given:
        ignored = f"{off}, by the file's own values. They were not applied."
        return Finding("voltage error", weight, ignored, "Add --amplifier.", name)
    lag = "" if file.capacitance_pF else " No capacitance is given, so that voltage has no lag."
    return note("series resistance", f"{off}. The model saw the membrane's voltage.{lag}", "", name)


def _about_unknown(file: Traces) -> Finding | None:
    largest, ideal = largest_pA(file), "simulated by jaxgate" in file.metadata.get("source", "")
    if ideal or not WHOLE_CELL_pA[0] < largest < WHOLE_CELL_pA[1]:
        return None
    return caution(
        "no series resistance",
        f"{file.name} passes {largest / 1000:.3g} nA and gives no series resistance. In a whole "
        f"cell, each uncompensated MOhm puts the voltage off by {largest / 1000:.2g} mV.",
        GIVE_RESISTANCE,
        file.name,
    )


def dependence(
    intervals: Intervals, found: dict[str, Estimate]
) -> Work[tuple[dict[str, Any] | None, list[Finding]]]:
    """Each file's voltage error, and the determined values after a refit at a larger resistance."""
    solution = intervals.solution
    files = [file for file in solution.problem.likelihood.files if isinstance(file, Traces)]
    errors = [voltage_error_mV(file) for file in files]
    if not any(errors):
        return None, []
    applied = circuit.is_behind(solution.problem)
    record: dict[str, Any] = {"voltage_error_mV": errors, "applied": applied}
    if not (applied and solution.converged):
        return record, []
    near, problem = intervals.condensed, circuit.scaled(solution.problem, _LARGER)
    if near is not solution:
        problem = _on_means(problem, solution.problem, near.problem)
    x, held = near.point.x, [walker.index for walker in intervals.valley]
    bounds = np.where(np.isin(np.arange(x.size), held), x, near.constraints.bounds)
    search = replace(near.search, problem=problem, max_steps=_STEPS)
    refit = search.descend(
        [x], [near.constraints._replace(bounds=bounds)], "raising the resistance"
    )
    moved = (yield from refit)[0].best
    if not np.isfinite(moved.loss):
        return record, []
    known = coordinates_of(problem)
    centre = solution.centre + problem.coordinates(moved.x, moved.gains) - near.centre
    if derived := activation.quantities(problem):
        known = known | derived
        centre = np.r_[centre, activation.steady_at(solution.problem, centre[: x.size]).coordinates]
    values = {
        name: value_at(parameter, u)
        for (name, parameter), u in zip(known.items(), centre, strict=True)
        if name in found and found[name].identifiable and np.isfinite(u)
    }
    return record | {"factor": _LARGER, "values": values}, _about_larger(values, found, known)


def _on_means(changed: Problem, whole: Problem, means: Problem) -> Problem:
    """The block `means` of a `whole` problem, with its voltages and its leak `changed`."""
    new, old, data = changed.likelihood.data, whole.likelihood.data, means.likelihood.data
    of_means, of_samples = (x.time_ms + x.sweep * (1 + np.ptp(old.time_ms)) for x in (data, old))
    shift = np.interp(of_means, of_samples, new.value - old.value)
    experiment = new.experiment._replace(fineness=data.experiment.fineness)
    data = replace(data, experiment=experiment, value=data.value + shift)
    return replace(means, likelihood=replace(means.likelihood, data=data))


def _about_larger(
    values: dict[str, float], found: dict[str, Estimate], known: Mapping[str, Parameter]
) -> list[Finding]:
    """Names the midpoint, and the parameters that move most against their standard errors."""

    def errors(name: str) -> float:
        return abs(values[name] - found[name].value) / (found[name].stderr or np.inf)  # type: ignore[operator]

    moves = []
    names = values.keys() - {"slope", "max_open"}
    for name in sorted(names, key=lambda name: (name != "v_half", -errors(name)))[:4]:
        change, old = values[name] - (found[name].value or 0.0), found[name].value or np.inf
        signed = known[name].scale
        size = f"{change:+.2g} {found[name].unit}" if signed else f"{100 * change / old:+.2g} %"
        moves.append(f"{name} by {size.strip()}")
    statement = (
        f"The intervals take the series resistance as exact. Were it {100 * (_LARGER - 1):.0f} % "
        f"larger, that would change {listed(moves)}."
    )
    return [note("larger resistance", statement)] if moves else []
