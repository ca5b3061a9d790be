"""Random effects: each cell's value is the mean, plus its own departure, plus its fit's error.

The variance between cells is found by restricted maximum likelihood. The mean's interval is Hartung
and Knapp's, never narrower than the usual one, and the spread's is the Q-profile. See Veroniki and
others, "Methods to estimate the between-study variance and its uncertainty in meta-analysis".
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import chdtri, stdtrit

from jaxgate.parameters import Vector

_LEVEL = 0.01  # the chance of any false outlier among normally distributed cells
_MOST_OUTLIERS = 50


class Pool(NamedTuple):
    mean: float
    variance: float  # of the mean
    between: float  # the variance between cells
    freedom: float

    @property
    def interval(self) -> tuple[float, float]:
        reach = float(stdtrit(self.freedom, 0.975) * np.sqrt(self.variance))
        return self.mean - reach, self.mean + reach


def pool(values: Vector, variances: Vector) -> Pool:
    """Of two cells or more."""
    between = _between(values, variances)
    weights, freedom = 1 / (variances + between), values.size - 1
    widening = max(_misfit(between, values, variances) / freedom, 1)
    return Pool(weights @ values / weights.sum(), widening / weights.sum(), between, freedom)


def difference(one: Pool, other: Pool) -> Pool:
    """Each group keeps its own spread, so the degrees of freedom are Welch's."""
    variance = one.variance + other.variance
    freedom = 1 / sum((each.variance / variance) ** 2 / each.freedom for each in (one, other))
    # With two or three cells in a group, Welch's interval can cover as little as 89 %.
    freedom = fewest if (fewest := min(one.freedom, other.freedom)) < 3 else freedom
    return Pool(one.mean - other.mean, variance, np.nan, freedom)


def spread_interval(values: Vector, variances: Vector) -> tuple[float, float]:
    """The 95 % interval of the standard deviation between cells."""

    def end(chance: float) -> float:
        target = chdtri(values.size - 1, chance)
        if _misfit(0, values, variances) <= target:
            return 0.0
        top = np.sqrt(2 * values.size * values.var() / target)
        return brentq(lambda x: _misfit(x**2, values, variances) - target, 0, top, xtol=1e-12 * top)

    return end(0.025), end(0.975)


def outliers(values: Vector, variances: Vector) -> list[int]:
    """The cells that the others do not predict, by Bonferroni's bound on deleted residuals.

    As in Rosner's test, the farthest cells are set aside one by one, so that none masks another.
    """
    aside: list[int] = []
    rest, count = np.arange(values.size), 0
    for _ in range(min(max(values.size // 5, 1), _MOST_OUTLIERS) if values.size > 3 else 0):
        distance = np.abs(values[rest] - np.median(values[rest]))
        usual = (1.48 * np.median(distance)) ** 2
        i = rest[np.argmax(distance / np.sqrt(usual + variances[rest]))]
        rest, aside = rest[rest != i], [*aside, int(i)]
        others = pool(values[rest], variances[rest])
        expected = np.sqrt(others.variance + others.between + variances[i])
        limit = -stdtrit(others.freedom, _LEVEL / (2 * values.size))
        count = len(aside) if abs(values[i] - others.mean) > limit * expected else count
    return sorted(aside[:count])


def _misfit(between: float, values: Vector, variances: Vector) -> float:
    """Cochran's Q."""
    weights = 1 / (variances + between)
    return float(weights @ (values - weights @ values / weights.sum()) ** 2)


def _between(values: Vector, variances: Vector) -> float:
    def deviance(spread: float) -> float:
        total = variances + spread**2
        return (
            np.log(total).sum() + np.log(np.sum(1 / total)) + _misfit(spread**2, values, variances)
        )

    if not np.ptp(values):
        return 0.0
    # There may be several minima, so a grid finds the lowest first.
    grid = np.ptp(values) * np.r_[0, np.geomspace(1e-4, 2, 24)]
    i = int(np.argmin([deviance(spread) for spread in grid]))
    span = grid[max(i - 1, 0)], grid[min(i + 1, grid.size - 1)]
    found = minimize_scalar(deviance, bounds=span, options={"xatol": 1e-7 * span[1]})
    return float(found.x**2) if found.fun < deviance(0) - 1e-9 else 0.0
