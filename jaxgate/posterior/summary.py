"""What the draws show: intervals, what sets them, and whether they can be trusted."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from jaxgate.parameters import Vector
from jaxgate.posterior.diagnostics import effective_size, r_hat
from jaxgate.posterior.target import Priors

# Chains go on until they meet the first of each pair, and have not mixed if they miss the second.
R_HAT, ESS, DIVERGENT = (1.01, 1.02), (400, 200), 0.01
# The gap from a bound to the 2.5 % quantile, over that from there to the 16 % one. It is 0.19 for
# a flat distribution, and this for a normal one that is cut off 2.4 SD from its mean.
_CROWDED = 0.6
# A quantity follows a parameter to its bound if they are this well correlated, or if the draws
# nearest the bound stand out by this many SD.
_ALIKE, _APART = 0.85, 1.6
_LEVEL = 0.1  # as in the fit, a product that changes with a lower power than this has levelled off
_SWAYS = 0.35  # of the mean in SD, or of the log variance, when a prior's weight grows e-fold


def described(draws: Vector) -> dict[str, Any]:
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975]).tolist()
    checks = {"r_hat": r_hat(draws), "ess": effective_size(draws)}
    return {"median": median, "interval": [low, high], **checks}


def has_mixed(entry: dict[str, Any], lenient: bool) -> bool:
    return bool(entry["r_hat"] <= R_HAT[lenient] and entry["ess"] >= ESS[lenient])


def causes(
    name: str, quantity: Vector, draws: Vector, priors: Priors, names: Sequence[str]
) -> list[str]:
    """The bounds and priors that set the interval of a quantity, from its coordinate in each draw.

    A prior's part is the sensitivity to its power, of Kallioinen, Paananen, Bürkner and Vehtari,
    "Detecting and diagnosing prior and likelihood sensitivity with power-scaling".
    """
    own, ends = (quantity - quantity.mean()) / quantity.std(), dict[int, str]()
    for end, sign, limits in zip(("lower", "upper"), (1, -1), priors.limits, strict=True):
        gaps = sign * (draws - limits)
        near, tail, flank = np.quantile(gaps, [0.025, 0.05, 0.16], axis=0)
        for i in np.flatnonzero(near < _CROWDED * (flank - near)).tolist():
            if name not in names and abs(np.polyfit(draws[:, i], quantity, 1)[0]) < _LEVEL:
                continue
            alike = abs(np.corrcoef(own, draws[:, i])[0, 1]) > _ALIKE
            if alike or abs(own[gaps[:, i] <= tail[i]].mean()) > _APART:
                ends[i] = "both bounds" if i in ends else f"the {end} bound"
    found = [f"{which} of {names[i]}" for i, which in sorted(ends.items())]
    logs = priors.log_densities(draws)
    sways = np.abs([own, own**2] @ (logs - logs.mean(axis=0))).max(axis=0) / own.size
    return found + [f"the prior of {x}" for x in compress(names, sways > _SWAYS)]


def missed(others: Sequence[Vector], draws: Vector, priors: Priors) -> bool:
    """Whether one of the fits that are as good as the best lies far from every draw."""
    low, high, usual = draws.min(axis=0), draws.max(axis=0), priors.log_densities(draws).sum(axis=1)
    return any(
        np.any(np.abs(other - (low + high) / 2) > high - low)
        and np.all((other >= priors.limits[0]) & (other <= priors.limits[1]))
        and priors.log_densities(other).sum() > np.median(usual) - 1
        for other in others
    )
