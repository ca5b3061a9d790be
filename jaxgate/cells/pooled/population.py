"""The cells as draws from one normal population, in the coordinates of their fits.

Each cell's likelihood is taken as normal around the cell's present values, and the mean and the
covariance of the population are then those of a linear mixed model, by restricted maximum
likelihood. See Lindstrom and Bates, "Nonlinear mixed effects models for repeated measures data".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import ndtri, stdtrit

from jaxgate.cells.random_effects import Pool
from jaxgate.parameters import Vector

# Two vague assumptions keep what no cell shows from drifting. A coordinate is a logarithm, or a
# signed value over its scale. The intervals do not rest on them: see `Mixed.mean_of`.
_VAGUE = 3.0  # the standard deviation of the mean around the usual start
_USUAL_SPREAD = 0.3  # between cells, which counts as much as one more cell
_FLAT = 1e-6  # the information that stands for none
_STRIDE = 0.5  # the most that the mean moves before the cells are fitted again
_STEPS = 8  # of expectation and maximisation, between two fits of the cells


class Local(NamedTuple):
    """Minus a cell's log-likelihood near `centre`. Its gains follow the shared coordinates."""

    centre: Vector
    gradient: Vector
    information: Vector


@dataclass(frozen=True)
class Population:
    mean: Vector
    covariance: Vector

    @cached_property
    def precision(self) -> Vector:
        return np.linalg.inv(self.covariance)

    def posterior(self, cell: Local) -> Local:
        precision = self._padded(cell.centre.size)
        pull = precision[:, : self.mean.size] @ (cell.centre[: self.mean.size] - self.mean)
        return Local(cell.centre, cell.gradient + pull, cell.information + precision)

    def around(self, information: Vector) -> tuple[Vector, Vector]:
        """The covariance of a cell's values, and how they follow the mean."""
        within = np.linalg.inv(information + self._padded(len(information)))
        return within, within[:, : self.mean.size] @ self.precision

    def towards(self, other: "Population", share: float) -> "Population":
        mean = self.mean + share * (other.mean - self.mean)
        return Population(mean, self.covariance + share * (other.covariance - self.covariance))

    def _padded(self, size: int) -> Vector:
        precision = _FLAT * np.eye(size)
        precision[: self.mean.size, : self.mean.size] = self.precision
        return precision

    def penalty(self, centre: Vector) -> float:
        offset = centre[: self.mean.size] - self.mean
        return float(offset @ self.precision @ offset) / 2


@dataclass(frozen=True)
class Mixed:
    """The cells of one population, each at its best values under it."""

    population: Population
    centres: Sequence[Vector]
    informations: Sequence[Vector]

    @cached_property
    def departures(self) -> Vector:
        mean = self.population.mean
        return np.array([centre[: mean.size] for centre in self.centres]) - mean

    @cached_property
    def shared(self) -> Vector:
        """Each cell's information with its gains at their best: those lean on no other cell."""
        return np.array([_without_gains(x, self.population.mean.size) for x in self.informations])

    @cached_property
    def weights(self) -> Vector:
        """Each cell's information about the mean."""
        precision = self.population.precision
        return precision @ np.linalg.solve(self.shared + precision, self.shared)

    @cached_property
    def total(self) -> Vector:
        return self.weights.sum(axis=0) + np.eye(self.population.mean.size) / _VAGUE**2

    def covariance_of(self, information: Vector) -> Vector:
        """Of the values of a cell that leans on the population, whose mean has its own error."""
        within, following = self.population.around(information)
        return within + following @ np.linalg.solve(self.total, following.T)

    def updated(self, start: Vector, bounds: Vector) -> Population:
        """Nearer to the best for these cells. `start` is the usual start of a fit."""
        population, identity = self.population, np.eye(start.size)
        centres = self.departures + population.mean
        # At a cell's best values its data, and any bound, pull as hard as the population does.
        pulls = self.departures @ population.precision
        reach = np.clip(population.mean + _STRIDE * np.array([[-1], [1]]), *bounds)
        for _ in range(_STEPS):
            precision = population.precision
            within = np.linalg.inv(self.shared + precision)
            own = within @ self.shared  # the share of a departure that a cell keeps
            anchors = (own @ centres[..., None] + within @ pulls[..., None])[..., 0]
            total = precision @ own.sum(axis=0) + identity / _VAGUE**2
            root = np.linalg.cholesky((total + total.T) / 2)
            target = np.linalg.solve(root, precision @ anchors.sum(axis=0) + start / _VAGUE**2)
            mean = lsq_linear(root.T, target, tuple(reach), method="bvls").x
            departures = anchors - own @ mean
            unsure = within + own @ np.linalg.solve(total, own.transpose(0, 2, 1))
            squares = departures.T @ departures + unsure.sum(axis=0) + _USUAL_SPREAD**2 * identity
            population = Population(mean, (squares + squares.T) / (2 * len(centres) + 2))
        return population

    def change_to(self, other: Population) -> Vector:
        """Of the mean and the covariance, in their standard errors."""
        shift = np.linalg.cholesky(self.total).T @ (other.mean - self.population.mean)
        root = np.linalg.cholesky(self.population.precision)
        growth = root.T @ (other.covariance - self.population.covariance) @ root
        return np.r_[shift, growth.ravel() * np.sqrt(len(self.centres) / 2)]

    def mean_of(
        self, values: Vector, slopes: Sequence[Vector], unaided: float = 0.0
    ) -> tuple[Pool, float]:
        """Of a quantity with these values in the cells, and these slopes by their coordinates.

        Its variance is the jackknife's over the cells, which holds whether or not the population
        is normal with the covariance that was found. It is never less than what the errors within
        the cells alone would give, which is returned too, as a standard error. That one is large
        wherever the assumptions, and not the data, hold the mean. Nor is it less than the standard
        error that the cells give `unaided` by the population.
        """
        count = values.size
        around = [self.population.around(each) for each in self.informations]
        follows = np.array(
            [w @ following for w, (_, following) in zip(slopes, around, strict=True)]
        )
        pulls = (self.departures @ self.population.precision)[..., None]
        shifts = np.linalg.solve(self.total - self.weights, pulls.mean(axis=0) - pulls)[..., 0]
        without = values.sum() - values + np.sum((follows.sum(axis=0) - follows) * shifts, axis=1)
        jackknife = without.var() / (count - 1)

        leaning = np.linalg.solve(self.total, follows.mean(axis=0))
        least = leaning @ leaning / _VAGUE**2
        for own, (within, following), each in zip(slopes, around, self.informations, strict=True):
            influence = within @ own / count + following @ leaning
            least += influence @ each @ influence
        floor = max(least, unaided**2) * (ndtri(0.975) / stdtrit(count - 1, 0.975)) ** 2
        pool = Pool(float(values.mean()), max(jackknife, floor), np.nan, count - 1)
        return pool, float(np.sqrt(least))

    def spread_of(self, values: Vector, slopes: Sequence[Vector]) -> float:
        """The SD between cells, which rests on the assumed one if they show none."""
        pairs = zip(slopes, self.informations, strict=True)
        unsure = np.mean([own @ self.population.around(each)[0] @ own for own, each in pairs])
        return float(np.sqrt(values.var(ddof=1) + unsure))

    def alone(self, values: Vector, slopes: Sequence[Vector]) -> tuple[Vector, Vector]:
        """The quantity and its variance as each cell shows them without the others."""
        rows, pulls = [], self.departures @ self.population.precision
        for value, own, each, pull in zip(values, slopes, self.informations, pulls, strict=True):
            reach = np.linalg.solve(each + _FLAT * np.eye(own.size), own)
            rows.append((value + reach[: pull.size] @ pull, reach @ own))
        found, variances = np.transpose(rows)
        return found, variances.clip(1e-18)


def _without_gains(information: Vector, count: int) -> Vector:
    side, corner = information[:count, count:], information[count:, count:]
    inverse = np.linalg.inv(corner + _FLAT * np.eye(len(corner)))
    return information[:count, :count] - side @ inverse @ side.T
