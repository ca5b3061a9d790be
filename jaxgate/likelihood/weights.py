"""How much each point counts in a fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import caution
from jaxgate.likelihood.dataset import Dataset
from jaxgate.parameters import Vector

ACCURACY = 1e-6  # of the solvers: the least noise that is assumed, relative to the data
_FEWEST = 20  # points from which a file's noise is told; a fit could pass through fewer
_MARKED = 1.5  # times the standard errors


def weighted(data: Dataset, weighting: str, factors: Sequence[Any] | None) -> Dataset:
    """Weights by which each point, sweep or file counts the same, times the user's factors.

    Several files may differ in unit, so each is first divided by its own root mean square.
    Weights by noise start as those for points.
    """
    if weighting == "noise" and data.file[-1] and np.bincount(data.file).min() < _FEWEST:
        raise InputError(
            f"a file with fewer than {_FEWEST} points does not show its noise: "
            "leave out --weighting noise."
        )
    member = {"points": np.arange(data.sweep.size), "sweeps": data.sweep, "files": data.file}
    member["noise"] = member["points"]
    weight = 1 / np.bincount(member[weighting])[member[weighting]]
    power = np.bincount(data.file, data.value**2) / np.bincount(data.file)
    if not np.all((power > 0) & np.isfinite(power)):
        raise InputError("a file holds only zeros, or numbers too large to square: check its unit.")
    weight = weight / power[data.file] * _sweep_factors(data, factors)[data.sweep]
    return replace(data, weight=weight / np.mean(weight * data.value**2))


def by_noise(data: Dataset, misses: Vector, trust: Vector, factors: Sequence[Any] | None) -> Vector:
    """One over each file's variance about the fit, which is the weight of maximum likelihood."""
    variance, power = (
        np.bincount(data.file, trust * x**2) / np.bincount(data.file, trust)
        for x in (misses, data.value)
    )
    variance = np.maximum(variance, ACCURACY**2 * power)
    weight = _sweep_factors(data, factors)[data.sweep] / variance[data.file]
    return weight / np.mean(weight * data.value**2)


def whitened(rows: Any, effect: Any, weight: Any, sweep: Any, sums: Any = None) -> Any:
    """Rows of values for each point, with what a sweep's chance size would add shrunk to the noise.

    This is (1 + e e' W)^(-1/2) for the `Likelihood.size_effect` e, so least squares on the result
    is generalised least squares. `sums` adds up each row by sweep, where NumPy cannot.
    """
    if effect is None:
        return rows
    sums = sums or (lambda rows: np.array([np.bincount(sweep, row) for row in rows]))
    root = (1 + sums((weight * effect**2)[None])) ** 0.5
    return rows - effect * (sums(rows * weight * effect) / (root * (1 + root)))[:, sweep]


def offer(
    files: list[dict[str, Any]], curvatures: list[Vector], meats: list[Vector], count: int
) -> list[str]:
    """Of weights by noise, if they would narrow the errors of the `count` parameters markedly."""
    if len(files) < 2 or not count or any(x["misfit"] or not x["rms"] for x in files):
        return []

    def variances(factors: Vector) -> Vector:
        inverse = np.linalg.pinv(np.tensordot(factors, curvatures, 1), hermitian=True)
        return np.diag(inverse @ np.tensordot(factors**2, meats, 1) @ inverse)[:count].clip(1e-300)

    factors = np.array([1 / (x["weight"] * x["rms"] ** 2) for x in files])
    ratio = np.sqrt(np.median(variances(np.ones(len(files))) / variances(factors / factors.max())))
    said = (
        "The files are not weighed by their noise, so the noisiest makes the errors about "
        f"{ratio:.2g} times as large as they need be."
    )
    return [caution("weights", said, "Use --weighting noise.")] if ratio > _MARKED else []


def _sweep_factors(data: Dataset, factors: Sequence[Any] | None) -> Vector:
    """The user's factors, given for each file as one number or one for each sweep."""
    counts = np.bincount(data.file_of_sweep)
    factors = factors or [1.0] * len(counts)
    factors = [factors] if len(counts) == 1 < len(factors) else factors
    try:
        pairs = zip(factors, counts, strict=True)
        result = np.concatenate([np.broadcast_to(np.array(x, float), n) for x, n in pairs])
    except (TypeError, ValueError):
        result = np.zeros(1)
    if not np.all((result > 0) & np.isfinite(result)):
        raise InputError(
            f"the weights do not fit files of {counts.tolist()} sweeps: "
            "give one number above 0 for each file or each sweep. --sweeps leaves sweeps out."
        )
    return result
