"""Which sweep to record next."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgate.errors import ComputationError, InputError
from jaxgate.likelihood import noise
from jaxgate.likelihood.currents import LATE_ms
from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol
from jaxgate.stored import Candidate, Outcome
from jaxgate.workflows.predict import (
    command,
    hold_of,
    linearize,
    model_of,
    problem_of,
    record_of,
    under_own_voltage,
)

_IGNORANCE = 3.0  # the standard error, in its coordinate, of a parameter that is not determined


def design(
    result: Outcome,
    steps: Sequence[tuple[float, float] | Protocol],
    time_ms: Sequence[float] | Vector | None = None,
    *,
    file: int = 0,
) -> list[Candidate]:
    """Rank (hold_mV, test_mV) steps or protocols by what one more sweep would tell, the best first.

    The new sweep has the gain, filter, series resistance and fitted noise of the fit's `file`, and
    starts from rest. By default a step has the times of its typical sweep, and a protocol is
    sampled as densely from end to end. The ranking is local: it takes the fitted values, and the
    fixed ones, to be right.

    Example:
        >>> result = jg.fit(jg.read("hh1952"), model="hh")
        >>> tail = jg.Protocol(-65, [jg.Step(20, 10), jg.Step(-120, 5)])
        >>> jg.design(result, [(-65, 20), tail])[0].protocol == tail
        True
    """
    _check(result, steps, file)
    record, names = result.data[file], result.uncertainty["names"]
    gains = [sweep["gain"] for sweep in record["sweeps"]]
    protocols = [each if isinstance(each, Protocol) else command(*each, None) for each in steps]
    times = [_times(record, each, time_ms) for each in protocols]
    late = [] if model_of(result).closes else [LATE_ms]  # where every channel has opened
    sweeps = [(each, np.r_[time, late]) for each, time in zip(protocols, times, strict=True)]
    problem, x = problem_of(result, file, sweeps)
    gain = np.median([result.values[name] for name in gains], keepdims=True)
    problem, _ = under_own_voltage(problem, x, gain, hold_of(result, file))
    linear = np.asarray(linearize(problem.objective, x))[:, : problem.likelihood.data.sweep.size]
    if not np.all(np.isfinite(linear)):
        raise ComputationError("the model fails at one of these steps: try less extreme voltages.")
    linear = linear * gain
    parts = np.split(linear, np.cumsum([time.size for _, time in sweeps])[:-1], axis=1)
    before, curvature, meat = _known(result, record)
    subtraction, candidates = problem.likelihood.files[0].subtraction, []
    for given, protocol, time, rows in zip(steps, protocols, times, parts, strict=True):
        level, plateau = rows[0, : time.size], rows[0, -1:] * len(late)
        slopes = np.pad(rows[1:, : time.size], ((0, len(names) - x.size), (0, 0)))
        # The new sweep brings a gain of its own, or a size that scatters.
        if result.study["gain"] == "per-sweep" or "least_rms" in record:
            slopes -= np.outer(slopes @ level, level) / (level @ level + 1e-300)
        elif gains[0] in names:
            slopes[names.index(gains[0])] = level
        pull = record.get("weight", 1.0) * slopes
        added = _gradient_covariance(result, record, pull, level, plateau, subtraction)
        added += _shared_leak(
            record, pull @ (protocol.voltage(time) - protocol.hold_mV), subtraction
        )
        inverse = np.linalg.inv(curvature + pull @ slopes.T)
        after = inverse @ (meat + added) @ inverse
        volume = np.subtract(
            *(np.linalg.slogdet(c[: x.size, : x.size])[1] for c in (after, before))
        )
        ratios = np.sqrt(np.diag(after) / np.diag(before))[: x.size].tolist()
        top, own = float(protocol.pieces().to_mV.max()), given if given is protocol else None
        overall, factors = (
            float(np.exp(volume / (2 * x.size))),
            dict(zip(names, ratios, strict=False)),
        )
        candidates.append(Candidate(protocol.hold_mV, top, overall, factors, own))
    return sorted(candidates, key=lambda candidate: candidate.overall)


def _times(record: dict[str, Any], protocol: Protocol, given: Any) -> Vector:
    if given is not None:
        return np.sort(np.asarray(given, dtype=float), axis=None)
    deciles = np.median([sweep["time_deciles_ms"] for sweep in record["sweeps"]], axis=0)
    samples = int(np.median([sweep["n_points"] for sweep in record["sweeps"]]))
    if length := protocol.pieces().start_ms[-1]:
        count = np.clip(samples * length / max(np.ptp(deciles), 1e-9), 2, 1e6)
        return np.linspace(0, length, round(count), endpoint=False)
    return np.interp(np.linspace(0, 10, samples), np.arange(11), deciles)


def _white(result: Outcome, record: dict[str, Any]) -> float:
    """The variance that stands in for the noise of a result that does not record its kinds."""
    return (record["rms"] * result.uncertainty["inflation"]) ** 2


def _known(result: Outcome, record: dict[str, Any]) -> tuple[Vector, Vector, Vector]:
    """The covariance, with no direction wider than plain ignorance; and its H and M."""
    errors, identity = (
        np.array(result.uncertainty["scaled_errors"]),
        np.eye(len(result.uncertainty["names"])),
    )
    covariance = np.array(result.uncertainty["correlation"]) * np.outer(errors, errors)
    covariance = np.linalg.solve(identity + covariance / _IGNORANCE**2, covariance)
    if "curvature" in result.uncertainty:
        prior = record["weight"] * _white(result, record) / _IGNORANCE**2
        curvature = np.array(result.uncertainty["curvature"]) + prior * identity
    else:
        curvature = _white(result, record) * np.linalg.inv(covariance)
    return covariance, curvature, curvature @ covariance @ curvature


def _gradient_covariance(
    result: Outcome,
    record: dict[str, Any],
    pull: Vector,
    level: Vector,
    plateau: Vector,
    subtraction: Any,
) -> Vector:
    sizes = record.get("noise_sizes", {"white": _white(result, record)})
    blocks = noise.blocks_of(np.zeros(level.size, int), level)
    shapes = noise.shapes(sizes, blocks, level, plateau, subtraction)[:, 0]
    sums = np.array([blocks.sum(row)[0] for row in pull])
    return sums @ np.tensordot([*sizes.values()], shapes, 1) @ sums.T


def _shared_leak(record: dict[str, Any], pull: Vector, subtraction: Any) -> Vector | float:
    """The new sweep has the same error of the leak as the old ones."""
    if not record.get("leak_pull"):
        return 0.0
    sizes, old = record["noise_sizes"].items(), np.array(record["leak_pull"])
    new = pull * np.sqrt(sum(size * noise.leak_variance(kind, subtraction) for kind, size in sizes))
    return np.outer(old + new, old + new) - np.outer(old, old)


def _check(result: Outcome, steps: Sequence[Any], file: int) -> None:
    if not len(steps) or not all(isinstance(x, Protocol) or np.shape(x) == (2,) for x in steps):
        raise InputError(
            "the candidates are not steps: give (hold_mV, test_mV) pairs or protocols."
        )
    if not record_of(result, file)["rms"]:
        raise InputError("a design needs the noise of a fit to sweeps: give such a result.")
    if not result.converged:
        raise InputError("this fit did not converge, so its errors mean nothing: fit again.")
    gains = {sweep["gain"] for each in result.data for sweep in each["sweeps"]}
    if gains >= {*result.uncertainty["names"]}:
        raise InputError(
            "this fit freed only the gain: free the parameters that you want to learn."
        )
