"""Which step to record next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxgate.errors import ComputationError, InputError
from jaxgate.inference.dataset import Vector
from jaxgate.inference.predict import linearize
from jaxgate.inference.result import FitResult

_IGNORANCE = 3.0  # the standard error, in its coordinate, of a parameter that is not determined


@dataclass(frozen=True)
class Candidate:
    """A step, and the factors by which one sweep of it would multiply the standard errors.

    `overall` is the factor for the volume of the confidence region, per parameter.
    """

    hold_mV: float
    test_mV: float
    overall: float
    factors: dict[str, float]


def design(
    result: FitResult,
    steps: Sequence[tuple[float, float]],
    time_ms: Sequence[float] | Vector | None = None,
    *,
    file: int = 0,
) -> list[Candidate]:
    """Rank (hold_mV, test_mV) steps by how much one more sweep would tell, the best first.

    The new sweep has the gain, filter and noise of the fit's `file`, and by default the times
    of its typical sweep. The ranking is local: it takes the fitted values, and the
    fixed ones, to be right.
    """
    _check(result, steps, file)
    names, record = result.uncertainty["names"], result.data[file]
    count = sum(not name.startswith("gain") for name in names)
    if time_ms is None:
        deciles = np.median([sweep["time_deciles_ms"] for sweep in record["sweeps"]], axis=0)
        samples = int(np.median([sweep["n_points"] for sweep in record["sweeps"]]))
        time_ms = np.interp(np.linspace(0, 10, samples), np.arange(11), deciles)
    linear = linearize(result, file, steps, np.sort(np.asarray(time_ms, dtype=float)))
    if not np.all(np.isfinite(linear)):
        raise ComputationError("the model fails at one of these steps: try less extreme voltages.")
    gains = [sweep["gain"] for sweep in record["sweeps"]]
    noise = record["rms"] * result.uncertainty["inflation"]
    linear = linear * np.median([result.values[name] or 0.0 for name in gains]) / noise
    before, candidates = _covariance(result), []
    for (hold_mV, test_mV), rows in zip(steps, linear.swapaxes(0, 1), strict=True):
        level, slopes = rows[0], np.pad(rows[1:], ((0, len(names) - count), (0, 0)))
        if result.study["gain"] == "per-sweep":  # the new sweep brings a gain of its own
            slopes -= np.outer(slopes @ level, level) / (level @ level + 1e-300)
        elif gains[0] in names:
            slopes[names.index(gains[0])] = level
        after = np.linalg.solve(np.eye(len(names)) + before @ slopes @ slopes.T, before)
        volume = np.subtract(*(np.linalg.slogdet(x[:count, :count])[1] for x in (after, before)))
        factors = dict(
            zip(names[:count], np.sqrt(np.diag(after) / np.diag(before)).tolist(), strict=False)
        )
        candidates.append(Candidate(hold_mV, test_mV, float(np.exp(volume / (2 * count))), factors))
    return sorted(candidates, key=lambda candidate: candidate.overall)


def _covariance(result: FitResult) -> Vector:
    """That of the coordinates, with no direction wider than plain ignorance."""
    errors = np.array(result.uncertainty["scaled_errors"])
    covariance = np.array(result.uncertainty["correlation"]) * np.outer(errors, errors)
    return np.linalg.solve(np.eye(errors.size) + covariance / _IGNORANCE**2, covariance)


def _check(result: FitResult, steps: Sequence[tuple[float, float]], file: int) -> None:
    if not len(steps) or any(np.shape(step) != (2,) for step in steps):
        raise InputError("the candidates are not steps: give a list of (hold_mV, test_mV) pairs.")
    if file not in range(len(result.data)):
        raise InputError(f"there is no file {file!r}: give 0 to {len(result.data) - 1}.")
    if not result.data[file]["rms"]:
        raise InputError("a design needs the noise of a fit to sweeps: give such a result.")
    if not result.converged:
        raise InputError("this fit did not converge, so its errors mean nothing: fit again.")
    if all(name.startswith("gain") for name in result.uncertainty["names"]):
        raise InputError(
            "this fit freed only the gain: free the parameters that you want to learn."
        )
