"""The fields of a result: its estimates, its data and its origin."""

import platform
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from jaxgate import __version__
from jaxgate.estimation.problem import Problem
from jaxgate.estimation.solve import RESOLVED, Solution
from jaxgate.measurements import Measured
from jaxgate.models.gated import Gated
from jaxgate.stored import FORMAT_VERSION, Estimate, protocol_record
from jaxgate.traces.model import Sweep
from jaxgate.uncertainty import activation, derived, estimates
from jaxgate.uncertainty.intervals import Intervals
from jaxgate.workflows.curves import curves_of
from jaxgate.workflows.plan import Plan, parameters_of
from jaxgate.workflows.result import FitResult


def described(plan: Plan, intervals: Intervals, seen: Sequence[Measured]) -> FitResult:
    """With no findings yet. `seen` is what was measured in each file."""
    solution, problem = intervals.solution, intervals.solution.problem
    measurements, model = _measurements(plan.files, seen), problem.model
    free = estimates.free_parameters(intervals)
    for name in derived.referred(problem):
        free[name] = replace(free[name], meaning=f"{free[name].meaning}, referred to 6.3 C")
    products = {name: product[0] for name, product in estimates.products(intervals).items()}
    steady, curve = activation.activation(intervals, measurements.get("v_half"))
    set_by_max_open = {
        name: replace(steady.pop(name), free=False)
        for name in steady.keys() - activation.QUANTITIES
    }
    files = _data(problem, intervals.covariance.scatter.files)
    return FitResult(
        model=model.name,
        converged=solution.converged and (solution.grid_error or 0) <= RESOLVED,
        **_goodness(files, float(solution.point.loss), intervals.centre.size),
        parameters=free | _fixed_values(plan) | set_by_max_open,
        combinations=products | derived.rates(intervals),
        warnings=[],
        notes=[],
        data=files,
        uncertainty=_uncertainty(intervals, [*free]),
        profiles=estimates.profiles(intervals) if plan.options.profile else {},
        search=_search(plan, solution),
        study=_study(plan),
        versions=dict(versions()),
        curves=curves_of(solution),
        own_model=None if model.built_in else model,
        pore=model.pore.name if isinstance(model, Gated) and problem.likelihood.has_gain else None,
        activation=steady or None,
        activation_curve=curve,
        measured=measurements or None,
    )


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "optax", "numpy")}
    return {"jaxgate": __version__, "python": platform.python_version(), **libraries}


def _study(plan: Plan) -> dict[str, Any]:
    """The settings, in the form of a study that repeats the fit."""
    data = [{"source": file.name, **file.options} for file in plan.files]
    model = plan.problem.model.name
    return {"format_version": FORMAT_VERSION, "model": model, **asdict(plan.options), "data": data}


def _search(plan: Plan, solution: Solution) -> dict[str, Any]:
    options, model = plan.options, solution.problem.model
    found = {
        "optimizer": options.optimizer,
        "steps": solution.steps,
        "starts": options.starts or model.guide.starts,
        "starts_agreeing": solution.agreeing,
        "seed": options.seed,
    }
    if solution.grid_error is not None:
        found |= {"fineness": getattr(model, "fineness", 1), "grid_error": solution.grid_error}
    return found if model.built_in else found | {"model": "own"}


def _uncertainty(intervals: Intervals, names: list[str]) -> dict[str, Any]:
    covariance, errors = intervals.covariance, intervals.covariance.errors
    following = derived.derived_at(intervals.solution.problem, intervals.solution.point.x)
    return {
        "names": names,
        "correlation": (covariance.matrix / np.outer(errors, errors)).tolist(),
        "scaled_errors": errors.tolist(),
        "quantile": float(np.median(covariance.quantiles)),
        "quantiles": covariance.quantiles.tolist(),
        "curvature": covariance.scatter.curvature.tolist(),
        "correlated_residuals": any(x.get("lag_one") is not None for x in covariance.scatter.files),
        "inflation": covariance.inflation,
        "directions": estimates.directions(intervals),
        "slopes": {
            name: np.pad(each.slopes, (0, len(names) - each.slopes.size)).tolist()
            for name, each in following.items()
        },
    }


def _measurements(files: Sequence[Any], seen: Sequence[Measured]) -> dict[str, Estimate]:
    """Each from the first file that determines it, which its meaning names if there are several."""
    found: dict[str, Estimate] = {}
    for file, own in zip(files, seen, strict=False):
        for name, each in own.estimates.items():
            if name not in found or (each.identifiable and not found[name].identifiable):
                where = f", in {file.name}" if len(files) > 1 else ""
                found[name] = replace(each, meaning=each.meaning + where)
    return found


def _fixed_values(plan: Plan) -> dict[str, Estimate]:
    """With the conditions that all files share."""
    problem, known = plan.problem, parameters_of(plan.problem.model)
    values = {name: value for name, value in problem.fixed.items() if name in known}
    for name in {*problem.model.supplied} & {*known} - {*problem.space.names}:
        column = getattr(problem.likelihood.data.experiment, name)
        values |= {name: float(column[0])} if np.ptp(column) == 0 else {}
    fixed = {name: (each, values[name]) for name, each in known.items() if name in values}
    if not (gains := problem.likelihood.gains).free:
        shared = estimates.gain_parameters(problem)
        fixed |= {name: (each, gains.bounds[0]) for name, each in shared.items()}
    return {
        name: Estimate(
            x, each.unit, each.meaning, False, False if name in plan.choices.refused else None
        )
        for name, (each, x) in fixed.items()
    }


def _data(problem: Problem, noise: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    likelihood, data, records = problem.likelihood, problem.likelihood.data, []
    gains = [
        likelihood.gains.names[i] if likelihood.has_gain else None
        for i in likelihood.gains.of_sweep
    ]
    for i, (file, digest) in enumerate(zip(likelihood.files, likelihood.digests(), strict=True)):
        rows = np.flatnonzero(data.file_of_sweep == i).tolist()
        records.append(
            {
                "name": file.name,
                "kind": file.kind,
                "metadata": dict(file.metadata),
                "sha256": digest,
                **likelihood.describe(file),
                "n_points": sum(data.sweeps[row].time_ms.size for row in rows),
                **noise[i],
                "temperature_K": float(data.experiment.temperature_K[rows[0]]),
                "reversal_mV": float(data.experiment.reversal_mV[rows[0]]),
                "sweeps": [_sweep_record(data.sweeps[row], gains[row]) for row in rows],
            }
        )
    return records


def _sweep_record(sweep: Sweep, gain: str | None) -> dict[str, Any]:
    places = np.arange(sweep.time_ms.size)
    return {
        "name": sweep.name,
        "hold_mV": sweep.hold_mV,
        "test_mV": sweep.test_mV,
        "n_points": places.size,
        "time_deciles_ms": np.interp(
            np.linspace(0, places[-1], 11), places, sweep.time_ms
        ).tolist(),
        "gain": gain,
    } | ({"protocol": protocol_record(sweep.protocol)} if sweep.protocol else {})


def _goodness(files: list[dict[str, Any]], loss: float, n_free: int) -> dict[str, Any]:
    """The figures of merit over all files. Where there is no rms, the loss is the deviance."""
    counts = np.array([file["n_points"] for file in files])
    points, alike = int(counts.sum()), len({file["unit"] for file in files}) == 1

    def pooled(key: str) -> float | None:
        values = [file.get(key) for file in files]
        whole = alike and None not in values
        return float(np.sqrt(counts @ np.square(values) / points)) if whole else None  # type: ignore[arg-type]

    deviance, count = loss, n_free
    if files[0]["rms"] is not None:
        with np.errstate(divide="ignore"):
            least = [file.get("least_rms", file["rms"]) for file in files]
            deviance, count = 2 * counts @ np.log(least), n_free + len(files)
    defined = points > count + 1 and np.isfinite(deviance)
    return {
        "rms": pooled("rms"),
        "noise": pooled("noise"),
        "unit": None if pooled("rms") is None else files[0]["unit"],
        "n_points": points,
        "n_free": n_free,
        "aicc": float(deviance + 2 * count * points / (points - count - 1)) if defined else None,
    }
