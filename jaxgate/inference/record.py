"""What a result records about its data and its origin, and the curves that it draws."""

import hashlib
import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from jaxgate import __version__
from jaxgate.inference.dataset import Data, Vector, sweeps_of
from jaxgate.inference.plan import Plan
from jaxgate.inference.problem import Point, Problem
from jaxgate.inference.result import FORMAT_VERSION, Curve

_SMOOTH = 80  # points of a drawn curve, for a sweep that has fewer


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "optax", "numpy")}
    return {"jaxgate": __version__, "python": platform.python_version(), **libraries}


def digest(data: Data) -> str:
    """SHA-256 of the numbers as they were fitted, whatever the file's format."""
    hashed = hashlib.sha256(getattr(data, "quantity", "latency_ms").encode())
    for sweep in sweeps_of(data):
        numbers = np.r_[
            sweep.hold_mV, sweep.test_mV, sweep.time_ms.size, sweep.time_ms, sweep.values
        ]
        hashed.update((numbers + 0.0).astype("<f8").tobytes())
    return hashed.hexdigest()


def study_of(plan: Plan, sources: list[str]) -> dict[str, Any]:
    """The settings, in the form of a study that repeats the fit."""
    data = [{"source": s, **file.options} for s, file in zip(sources, plan.files, strict=True)]
    model = plan.problem.model.name
    return {"format_version": FORMAT_VERSION, "model": model, **asdict(plan.options), "data": data}


def data_of(plan: Plan, point: Point) -> list[dict[str, Any]]:
    problem, data = plan.problem, plan.problem.data
    sweeps, times, records = data.sweeps, data.split(data.time_ms), []
    squares = np.bincount(data.file, (data.value - problem.fitted(point)) ** 2)
    for i, (file, count) in enumerate(zip(plan.files, np.bincount(data.file), strict=True)):
        rows = np.flatnonzero(sweeps.file == i)
        steps = [
            {
                "name": sweeps.name[row],
                "hold_mV": float(sweeps.hold_mV[row]),
                "test_mV": float(sweeps.test_mV[row]),
                "n_points": times[row].size,
                "time_deciles_ms": np.quantile(times[row], np.linspace(0, 1, 11)).tolist(),
                "gain": None if problem.latencies else plan.gain_names[problem.group[row]],
            }
            for row in rows
        ]
        records.append(
            {
                "name": file.name,
                "kind": file.kind,
                "metadata": dict(file.metadata),
                "sha256": digest(file),
                "quantity": getattr(file, "quantity", "latency_ms"),
                "unit": getattr(file, "unit", "ms"),
                "n_points": int(count),
                "rms": None if problem.latencies else float(np.sqrt(squares[i] / count)),
                "temperature_K": float(sweeps.temperature_K[rows[0]]),
                "reversal_mV": float(sweeps.reversal_mV[rows[0]]),
                "filter_kHz": getattr(file, "filter_kHz", None),
                "filter_poles": getattr(file, "filter_poles", 4),
                "sweeps": steps,
            }
        )
    return records


def curves_of(problem: Problem, point: Point) -> tuple[Curve, ...]:
    data, sweeps = problem.data, problem.data.sweeps
    times, values = data.split(data.time_ms), data.split(data.value)
    if problem.latencies:
        values = [_share_opened(opened) for opened in values]
        fitted = data.split(_predict(problem, point, data.sweep, data.time_ms))
    else:
        fitted = data.split(problem.fitted(point))
    smooth = list(zip(times, fitted, strict=True))
    if sparse := [i for i, time in enumerate(times) if time.size < _SMOOTH]:
        fine = np.outer([times[i][-1] for i in sparse], np.linspace(0, 1, _SMOOTH) ** 1.5)
        drawn = _predict(problem, point, np.repeat(sparse, _SMOOTH), fine.ravel())
        for i, time, curve in zip(sparse, fine, drawn.reshape(fine.shape), strict=True):
            smooth[i] = time, curve
    voltages = sweeps.hold_mV.tolist(), sweeps.test_mV.tolist()
    rows = zip(sweeps.file.tolist(), sweeps.name, *voltages, times, values, fitted, strict=True)
    return tuple(Curve._make((*row, *drawn)) for row, drawn in zip(rows, smooth, strict=True))


def _predict(problem: Problem, point: Point, sweep: Vector, time_ms: Vector) -> Vector:
    values = problem.linearize_at(point.x, problem.data.at(sweep, time_ms))[0]
    return -np.expm1(values) if problem.latencies else point.gains[problem.group[sweep]] * values


def _share_opened(opened: Vector) -> Vector:
    """The Kaplan-Meier estimate, for latencies in rising order."""
    return 1 - np.cumprod(1 - opened / np.arange(opened.size, 0, -1))
