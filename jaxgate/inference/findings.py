"""What the data determine, as numbers in the parameters' own units and as plain sentences."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from jaxgate.ensemble.fields import Parameter
from jaxgate.inference.dataset import Vector
from jaxgate.inference.intervals import Intervals
from jaxgate.inference.plan import Plan
from jaxgate.inference.result import Estimate
from jaxgate.inference.space import value_at

_POSITIVE = Parameter(1.0, (0.0, np.inf))
_CHANNELS = {
    "current_pA": ("", "number of channels"),
    "current_uA_cm2": ("1e6/cm2", "channel density"),
    "conductance_mS_cm2": ("1e6/cm2", "channel density"),
    "normalized": ("1/pA", "scale factor"),
}
_CONDUCTANCE = {"current_pA": "nS", "normalized": "1/mV"}


def coordinates_of(plan: Plan) -> dict[str, Parameter]:
    """The parameter behind each coordinate: the free ones, then the free gains."""
    return plan.problem.space.parameters | (_gains(plan) if plan.problem.free_gains else {})


def estimates(plan: Plan, intervals: Intervals) -> dict[str, Estimate]:
    """Every parameter: first the free ones, then the fixed."""
    problem, result = plan.problem, {}
    for i, (name, parameter) in enumerate(coordinates_of(plan).items()):
        ends, method = intervals.of_coordinate(i)
        estimate = _estimate(intervals, np.eye(intervals.centre.size)[i], parameter, ends, method)
        result[name] = replace(estimate, at_bound=bool(intervals.at_bound[i]))
    fixed = {name: (problem.model.parameters[name], value) for name, value in problem.fixed.items()}
    temperatures = set(problem.data.sweeps.temperature_K.tolist())
    if "temperature_K" in problem.model.parameters and len(temperatures) == 1:
        fixed["temperature_K"] = problem.model.parameters["temperature_K"], temperatures.pop()
    fixed |= {name: (gain, problem.gain_bounds[0]) for name, gain in _gains(plan).items()}
    for name, (parameter, value) in fixed.items():
        identifiable = False if name in plan.choices.refused else None
        estimate = Estimate(value, parameter.unit, parameter.meaning, False, identifiable)
        result.setdefault(name, estimate)
    return result


def products(plan: Plan, intervals: Intervals) -> dict[str, tuple[Estimate, str, str]]:
    """qb x Db, and any other product that is determined although its two factors are not."""
    parameters, covariance = plan.problem.space.parameters, intervals.spread.covariance
    names, loose, result = list(parameters), intervals.undetermined(), {}
    for i, j in combinations(range(len(names)), 2):
        a, b = names[i], names[j]
        physical = (a, b) == ("qb", "Db")
        power = 1.0 if physical else round(-covariance[i, j] / covariance[j, j], 2)
        signed = parameters[a].scale or parameters[b].scale
        if not physical and (signed or not {i, j} <= set(loose) or not 0.2 < abs(power) < 5):
            continue
        weights = np.zeros(intervals.centre.size)
        weights[[i, j]] = 1, power
        unit, meaning = ("e m^2/s", "sets the speed of gating") if physical else ("", "")
        parameter = replace(_POSITIVE, unit=unit, meaning=meaning)
        method = "valley" if intervals.valley else "jacobian"
        estimate = _estimate(intervals, weights, parameter, intervals.of_sum(weights), method)
        if physical or estimate.identifiable:
            result[f"{a} x {b}" + ("" if power == 1 else f"^{power:g}")] = estimate, a, b
    return result


def directions(plan: Plan, intervals: Intervals) -> list[dict[str, Any]]:
    """The axes of the Fisher information, with the gains free, from the best determined on."""
    names = plan.problem.space.names
    variances, axes = np.linalg.eigh(intervals.spread.covariance[: len(names), : len(names)])
    return [
        {
            "weights": dict(
                zip(names, (axis / axis[np.argmax(np.abs(axis))]).tolist(), strict=True)
            ),
            "stderr": float(np.sqrt(max(variance, 0)) / np.max(np.abs(axis))),
        }
        for variance, axis in zip(variances, axes.T, strict=True)
    ]


def profiles(plan: Plan, intervals: Intervals) -> dict[str, dict[str, list[float]]]:
    """For each profile, the values and the rise of the loss there, as a chi-square."""
    parameters, result = list(coordinates_of(plan).items()), {}
    for down, up in zip(intervals.profiles[::2], intervals.profiles[1::2], strict=True):
        name, parameter = parameters[down.index]
        result[name] = {
            "values": [value_at(parameter, u[down.index]) for u in down.stops[:0:-1] + up.stops],
            "chi_square": [rise**2 for rise in down.rises[:0:-1] + up.rises],
        }
    return result


def warnings_about(
    plan: Plan, found: dict[str, Estimate], joined: dict[str, tuple[Estimate, str, str]]
) -> list[str]:
    """A sentence for each parameter at a bound, and for each that is not determined."""
    loose = [name for name, each in found.items() if each.free and not each.identifiable]
    sentences = [
        f"{name} stopped at its bound, {each.value:.4g}: the bound set it, not the data. "
        + (
            "Its sweeps carry no current with the model's sign, which is outward positive."
            if each.value == 0
            else "Widen --bounds, or fix it."
        )
        for name, each in found.items()
        if each.at_bound
    ]
    explained = set()
    for name, (product, a, b) in joined.items():
        if product.identifiable and a in loose and b in loose:
            low, high = product.interval or (0, 0)
            explained |= {a, b}
            sentences.append(
                f"{a} and {b} are not determined apart; {name} is, as {product.value:.3g} +/- "
                f"{product.stderr:.2g} {product.unit}".rstrip()
                + f" (95 %: {low:.3g} to {high:.3g}). {_remedy(plan, a, found)}"
            )
    groups: dict[str, list[str]] = {}
    for name in loose:
        if name not in explained and not found[name].at_bound:
            groups.setdefault(_remedy(plan, name, found), []).append(name)
    for remedy, names in groups.items():
        which = ", ".join(names) if len(names) < 7 else f"{names[0]} and {len(names) - 1} more"
        sentences.append(f"The data do not determine {which}. {remedy}")
    return sentences


def _remedy(plan: Plan, name: str, found: dict[str, Estimate]) -> str:
    if name in ("qb", "Db") and {"qb", "Db"} <= set(plan.choices.free):
        if plan.problem.latencies:
            return "Only the size of the open current separates qb from Db: fit currents too."
        if plan.problem.free_gains:
            return "A known channel count would settle it: set the gain, or else fix qb."
        return "Less noise or a wider range of test potentials would settle it; or fix qb."
    if name.startswith("gain") and "qb" in found and found["qb"].identifiable is False:
        return "A gain follows qb."
    if any(each.at_bound for each in found.values()):
        return "A parameter at its bound may be the cause: deal with that first."
    if plan.problem.latencies:
        return "More latencies, from sweeps in which most channels open, would help."
    if name in ("k", "v_ref", "dipole_mV"):
        return "More holding potentials, further apart, would help; or fix it."
    if name in ("Db", "sigma") or name.startswith("gain"):
        return "If the fit follows the curves, sample more of the rise and of the plateau."
    return "Fix it at a known value, or let `jaxgate design` rank the steps that would help."


def _estimate(
    intervals: Intervals, weights: Vector, parameter: Parameter, ends: Vector, method: str
) -> Estimate:
    spread, value = intervals.spread, value_at(parameter, float(weights @ intervals.centre))
    error = np.sqrt(max(weights @ spread.covariance @ weights, 0.0))
    if intervals.valley or not np.all(np.isfinite(ends)):
        error = (ends[1] - ends[0]) / (2 * spread.quantile)
    low, high = (value_at(parameter, end) if np.isfinite(end) else None for end in ends)
    return Estimate(
        value=0.0 if 0 < value < 1e-290 else value,
        unit=parameter.unit,
        meaning=parameter.meaning,
        free=True,
        identifiable=intervals.determined(weights, ends),
        stderr=float(error * (parameter.scale or value)) if np.isfinite(error) else None,
        interval=(low, high),
        method=method,
    )


def _gains(plan: Plan) -> dict[str, Parameter]:
    problem, gains = plan.problem, {}
    for i, name in enumerate(plan.gain_names):
        file = plan.files[problem.data.sweeps.file[np.argmax(problem.group == i)]]
        quantity = getattr(file, "quantity", "")
        if problem.model.name.startswith("bubble"):
            unit, meaning = _CHANNELS[quantity]
        elif problem.model.name in ("hh", "cole-moore"):
            unit, meaning = _CONDUCTANCE.get(quantity, "mS/cm2"), "full conductance"
        else:
            unit, meaning = "", "data over the model's current"
        gains[name] = replace(_POSITIVE, unit=unit, meaning=meaning)
    return gains
