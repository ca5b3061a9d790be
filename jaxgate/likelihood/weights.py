"""How much each point counts in a fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.likelihood.dataset import Dataset
from jaxgate.parameters import Vector


def weighted(data: Dataset, weighting: str, factors: Sequence[Any]) -> Dataset:
    """Weights by which each point, sweep or file counts the same, times the user's factors.

    Several files may differ in unit, so each is first divided by its own root mean square.
    """
    member = {"points": np.arange(data.sweep.size), "sweeps": data.sweep, "files": data.file}
    weight = 1 / np.bincount(member[weighting])[member[weighting]]
    power = np.bincount(data.file, data.value**2) / np.bincount(data.file)
    if not np.all((power > 0) & np.isfinite(power)):
        raise InputError("a file holds only zeros, or numbers too large to square: check its unit.")
    weight = weight / power[data.file] * _sweep_factors(data, factors)[data.sweep]
    return replace(data, weight=weight / np.mean(weight * data.value**2))


def _sweep_factors(data: Dataset, factors: Sequence[Any]) -> Vector:
    """The user's factors, given for each file as one number or one for each sweep."""
    counts = np.bincount(data.file_of_sweep)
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
