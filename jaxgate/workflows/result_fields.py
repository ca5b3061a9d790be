"""What a result records about its data and its origin, and the curves that it draws."""

import hashlib
import platform
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from jaxgate import __version__
from jaxgate.estimation.problem import Problem
from jaxgate.estimation.solve import Solution
from jaxgate.measurements import Measured
from jaxgate.parameters import Vector
from jaxgate.stored import FORMAT_VERSION, Curve, Estimate, protocol_record
from jaxgate.traces.model import Sweep
from jaxgate.uncertainty.derived import derived_at
from jaxgate.uncertainty.estimates import directions, gain_parameters
from jaxgate.uncertainty.intervals import Intervals
from jaxgate.workflows.plan import Plan, parameters_of

_SMOOTH = 80  # points of a drawn curve after each jump, for a sweep that has fewer


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("jax", "jaxlib", "optax", "numpy")}


def versions() -> dict[str, str]:
    return {"jaxgate": __version__, "python": platform.python_version(), **_versions()}


def digests(problem: Problem) -> list[str]:
    """For each file, SHA-256 of the numbers as they were read, whatever the file's format."""
    likelihood, data = problem.likelihood, problem.likelihood.data
    hashes = [hashlib.sha256(likelihood.describe(x)["quantity"].encode()) for x in likelihood.files]
    for file, each in zip(data.file_of_sweep, data.sweeps, strict=True):
        head, tail = (each.hold_mV, each.test_mV, each.time_ms.size), each.protocol
        numbers = np.concatenate(
            [head, each.time_ms, each.values, *(tail.outline() if tail else ())]
        )
        hashes[file].update((numbers + 0.0).astype("<f8").tobytes())
    return [each.hexdigest() for each in hashes]


def study_of(plan: Plan) -> dict[str, Any]:
    """The settings, in the form of a study that repeats the fit."""
    data = [{"source": file.name, **file.options} for file in plan.files]
    model = plan.problem.model.name
    return {"format_version": FORMAT_VERSION, "model": model, **asdict(plan.options), "data": data}


def search_of(plan: Plan, solution: Solution) -> dict[str, Any]:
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


def uncertainty_of(intervals: Intervals, names: list[str]) -> dict[str, Any]:
    covariance, errors = intervals.covariance, intervals.covariance.errors
    derived = derived_at(intervals.solution.problem, intervals.solution.point.x)
    return {
        "names": names,
        "correlation": (covariance.matrix / np.outer(errors, errors)).tolist(),
        "scaled_errors": errors.tolist(),
        "quantile": float(np.median(covariance.quantiles)),
        "quantiles": covariance.quantiles.tolist(),
        "curvature": covariance.scatter.curvature.tolist(),
        "correlated_residuals": any(x.get("lag_one") is not None for x in covariance.scatter.files),
        "inflation": covariance.inflation,
        "directions": directions(intervals),
        "slopes": {
            name: np.pad(each.slopes, (0, len(names) - each.slopes.size)).tolist()
            for name, each in derived.items()
        },
    }


def measurements_of(files: Sequence[Any], seen: Sequence[Measured]) -> dict[str, Estimate]:
    """Each from the first file that determines it, which its meaning names if there are several."""
    found: dict[str, Estimate] = {}
    for file, own in zip(files, seen, strict=False):
        for name, each in own.estimates.items():
            if name not in found or (each.identifiable and not found[name].identifiable):
                where = f", in {file.name}" if len(files) > 1 else ""
                found[name] = replace(each, meaning=each.meaning + where)
    return found


def fixed_values(plan: Plan) -> dict[str, Estimate]:
    """With the conditions that all files share."""
    problem, known = plan.problem, parameters_of(plan.problem.model)
    values = {name: value for name, value in problem.fixed.items() if name in known}
    for name in {*problem.model.supplied} & {*known} - {*problem.space.names}:
        column = getattr(problem.likelihood.data.experiment, name)
        values |= {name: float(column[0])} if np.ptp(column) == 0 else {}
    fixed = {name: (each, values[name]) for name, each in known.items() if name in values}
    if not (gains := problem.likelihood.gains).free:
        fixed |= {name: (each, gains.bounds[0]) for name, each in gain_parameters(problem).items()}
    return {
        name: Estimate(
            x, each.unit, each.meaning, False, False if name in plan.choices.refused else None
        )
        for name, (each, x) in fixed.items()
    }


def data_of(problem: Problem, noise: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    likelihood, data, records = problem.likelihood, problem.likelihood.data, []
    gains = [
        likelihood.gains.names[i] if likelihood.has_gain else None
        for i in likelihood.gains.of_sweep
    ]
    for i, (file, digest) in enumerate(zip(likelihood.files, digests(problem), strict=True)):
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


def goodness(files: list[dict[str, Any]], loss: float, n_free: int) -> dict[str, Any]:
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


def curves_of(solution: Solution) -> tuple[Curve, ...]:
    likelihood, point = solution.problem.likelihood, solution.point
    data, observed = likelihood.data, likelihood.observed()

    def at(times: list[Vector]) -> list[Vector]:
        sweep = np.repeat(np.arange(len(times)), [time.size for time in times])
        values = (
            solution.search.read(point.x, sweep, np.concatenate(times)) if sweep.size else sweep
        )
        return np.split(
            likelihood.fitted(point.gains, sweep, values), np.cumsum([*map(len, times)])
        )

    fitted = data.split(likelihood.fitted(point.gains, data.sweep, solution.linear[0]))
    if not likelihood.has_gain:  # what is fitted is then not what is shown
        fitted = at([time for time, _ in observed])
    fine, curves = [_fine_times(sweep) for sweep in data.sweeps], []
    for i, (sweep, smooth) in enumerate(zip(data.sweeps, at(fine), strict=False)):
        drawn = (fine[i], smooth) if smooth.size else (sweep.time_ms, fitted[i])
        names = int(data.file_of_sweep[i]), sweep.name, sweep.hold_mV, sweep.test_mV
        curves.append(Curve(*names, *observed[i], fitted[i], *drawn))
    return tuple(curves)


def _fine_times(sweep: Sweep) -> Vector:
    """None are needed for a dense sweep."""
    first, last, jumps = min(sweep.time_ms[0], 0.0), sweep.time_ms[-1], sweep.command.jumps()
    edges = np.unique(np.r_[first, 0.0, jumps[jumps < last][:20], last])
    if sweep.time_ms.size >= _SMOOTH * (edges.size - 1):
        return np.zeros(0)
    shares = np.linspace(0, 1 - 1e-7, _SMOOTH) ** 1.5
    return (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()
