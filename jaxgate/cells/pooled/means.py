"""The means of a population, from what its cells' results hold; and which of them the data set."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxgate.cells import random_effects
from jaxgate.cells.pooled.population import Mixed, Population
from jaxgate.cells.results import OPEN, Cell, Interval, Mean
from jaxgate.cells.summary import SHARE, Average, natural, of_determined
from jaxgate.parameters import Vector

_NORMAL = 1.96
_FACTOR = np.log(2)  # a positive mean is determined within this, and a signed one within its scale
BOUND, UNSHOWN, UNSETTLED = "set by a bound", "beyond the sweeps", "not converged"


@dataclass(frozen=True)
class PopulationMeans:
    """An `Averaging` in which every cell counts."""

    harmonic: Collection[str]

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> Self:
        """A time that many cells only show to be long has no mean logarithm, but a mean rate."""
        pooled = [cell for cell in cells if cell.pooled and cell.converged]
        times = {
            name
            for cell in pooled
            for name, each in cell.estimates.items()
            if each.unit == "ms" and _scale(cell, name) is None
        }
        groups = [[x for x in pooled if x.group == label] for label in {x.group for x in pooled}]
        return cls({name for name in times if any(_levels_off(own, name) for own in groups)})

    def __call__(self, mean: Mean, cells: list[Cell]) -> Average:
        name = mean.parameter
        having = [cell for cell in cells if _slopes(cell, name) is not None]
        if len(having) < max(2, SHARE * len(cells)):
            return of_determined(mean, cells) if _is_alone(cells, name) else _without(mean, OPEN)
        mean = replace(mean, pooled=True, harmonic=name in self.harmonic)
        if reason := _refusal(mean, having):
            return _without(mean, reason)
        mixed, scale = _mixed(having), _scale(having[0], name)
        values = np.array([cell.estimates[name].value for cell in having], dtype=float)
        slopes = [_slopes(cell, name) * (scale or 1) for cell in having]
        if mean.harmonic:  # the rates over their mean, whose error is that of its logarithm
            time = 1 / np.mean(1 / values)
            values = time / values
            slopes = [-value * own for value, own in zip(values, slopes, strict=True)]
        elif mean.geometric:
            values = np.log(values)
        alone, variances = mixed.alone(values, slopes)
        # A valley that curves differently in each cell would else pass for evidence of the mean.
        unaided = np.sum(1 / variances) ** -0.5
        pool, error = mixed.mean_of(values, slopes, unaided)
        if _NORMAL * max(error, unaided / 2) > (scale or _FACTOR):
            return _without(mean, OPEN)
        pool = pool._replace(mean=np.log(time)) if mean.harmonic else pool
        value, ends = natural(pool, mean.geometric)
        bounds = _record(having[0])["bounds"].get(name) or (None, None)
        low, high = np.clip(ends, *bounds).tolist() if None not in bounds else ends
        mean = replace(mean, value=value, interval=(low, high), n_determined=len(having))
        if not mean.harmonic:
            most = mixed.spread_of(values, slopes)
            spread, interval = _spread(alone, variances, most, scale or _FACTOR)
            far = tuple(having[i].name for i in random_effects.outliers(values, variances))
            within = float(np.sqrt(np.median(variances)))
            mean = replace(
                mean, spread=spread, spread_interval=interval, within=within, outliers=far
            )
        return Average(mean, pool)


def _spread(
    alone: Vector, variances: Vector, most: float, allowed: float
) -> tuple[float | None, Interval | None]:
    """From the cells without their population, so that no assumed spread passes for a found one.

    Where a valley curves, those values scatter too widely, and the population's spread holds.
    """
    low, high = random_effects.spread_interval(alone, variances)
    if low > most:
        return most, None
    spread = min(float(np.sqrt(random_effects.pool(alone, variances).between)), most)
    return spread if low > 0 or high < allowed else None, (low, high)


def _refusal(mean: Mean, cells: list[Cell]) -> str | None:
    estimates, most = [cell.estimates[mean.parameter] for cell in cells], (1 - SHARE) * len(cells)
    if not _record(cells[0])["converged"]:
        return UNSETTLED
    if sum(each.method == "extrapolated" for each in estimates) > most:
        return UNSHOWN
    if mean.harmonic:  # the longest time allowed stands for no rate at all
        shortest = _record(cells[0])["bounds"].get(mean.parameter, [0])[0]
        return BOUND if any(x.at_bound and x.value < 1.01 * shortest for x in estimates) else None
    if sum(each.at_bound for each in estimates) > most:
        return BOUND
    return OPEN if _levels_off(cells, mean.parameter) else None


def _levels_off(cells: Sequence[Cell], name: str) -> bool:
    """Whether many cells leave the value wide open even under their population.

    Their values then lie in the tail that the population is assumed to have.
    """
    having = [(cell, own) for cell in cells if (own := _slopes(cell, name)) is not None]
    errors = [
        np.sqrt(own @ _population(cell).around(np.array(_record(cell)["information"]))[0] @ own)
        / (1 if _scale(cell, name) else _FACTOR)
        for cell, own in having
    ]
    return bool(np.count_nonzero(np.array(errors) > 1) > (1 - SHARE) * len(having))


def _without(mean: Mean, reason: str) -> Average:
    return Average(replace(mean, reason=reason, pooled=True))


def _is_alone(cells: list[Cell], name: str) -> bool:
    return name.startswith("measured_") or not any(cell.pooled for cell in cells)


def _record(cell: Cell) -> Any:
    return (cell.pooled or {})["population"]


def _scale(cell: Cell, name: str) -> float | None:
    return _record(cell)["scales"].get(name)


def _slopes(cell: Cell, name: str) -> Any:
    """Of the quantity's coordinate by the fit's; None for one that the population does not hold."""
    if not cell.pooled or name not in cell.estimates:
        return None
    if name in (names := cell.pooled["names"]):
        return np.eye(len(names))[names.index(name)]
    return np.array(cell.pooled["slopes"][name]) if name in cell.pooled["slopes"] else None


def _population(cell: Cell) -> Population:
    return Population(*(np.array(_record(cell)[key]) for key in ("mean", "covariance")))


def _mixed(cells: Sequence[Cell]) -> Mixed:
    columns = (
        [np.array(_record(cell)[key]) for cell in cells] for key in ("centre", "information")
    )
    return Mixed(_population(cells[0]), *columns)
