"""What one cell's data say about any values of the parameters, given the cell's real noise.

Counted as white noise, a hundred thousand samples would overrule any population. So the residuals
have the noise that the cell's own fit found, its sandwich covariance, along the directions in
which the parameters move the curves. Across those they have the largest of these variances.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxgate.cells.pooled.population import Local, Population
from jaxgate.errors import ComputationError
from jaxgate.estimation.batches import Work
from jaxgate.estimation.problem import Problem
from jaxgate.estimation.search import Search
from jaxgate.estimation.solve import Solution
from jaxgate.parameters import Vector

_NULL = 1e-11  # of the largest curvature, where rounding takes over
_SETTLED = 1e-4  # the fall in the log-likelihood that is not worth another step
_BETTER = 0.01  # the least fall that counts as another valley
_LONGEST = 1.0  # of a step, in the coordinates


class Evidence(NamedTuple):
    """Of a cell's own fit to all its samples, in the units of half its loss."""

    centre: Vector
    gradient: Vector  # which only a bound keeps from zero
    curvature: Vector
    noise: Vector  # the covariance of the gradient


def evidence_of(solution: Solution) -> Evidence:
    scatter, centre = solution.scatter, solution.centre
    if not scatter.parts.size:
        raise ComputationError("its noise could not be estimated. Fit this cell alone to see why.")
    gradient = np.zeros(centre.size)
    gradient[: solution.point.x.size] = solution.point.gradient
    return Evidence(centre, gradient, scatter.curvature, scatter.parts.sum(axis=0))


class Evaluation(NamedTuple):
    cost: float  # minus the log-likelihood
    local: Local

    def under(self, population: Population) -> float:
        return self.cost + population.penalty(self.local.centre)


@dataclass(frozen=True)
class Metric:
    """Turns weighted residuals into independent ones of variance 1."""

    basis: Vector  # orthonormal rows
    errors: Vector  # along each
    offset: Vector  # by which block means differ from all samples along each

    def evaluate(self, centre: Vector, rows: Vector) -> Evaluation:
        """From the residuals in the first row, and their derivatives in the others."""
        along = rows @ self.basis.T
        across = (rows - along @ self.basis) / self.errors.max(initial=1e-100)
        along[0] += self.offset
        white = np.c_[along / self.errors, across]
        products = white @ white.T
        return Evaluation(products[0, 0] / 2, Local(centre, products[0, 1:], products[1:, 1:]))


def metric_of(evidence: Evidence, rows: Vector) -> Metric:
    """`rows` are as for `Metric.evaluate`, at the cell's own fit."""
    lengths = np.sqrt(np.diag(evidence.curvature))
    lengths = np.where(lengths > _NULL * lengths.max(), lengths, np.inf)
    values, axes = np.linalg.eigh(evidence.curvature / np.outer(lengths, lengths))
    seen = values > _NULL * values.max()
    units = axes[:, seen] / np.sqrt(values[seen]) / lengths[:, None]
    variances, turn = np.linalg.eigh(units.T @ evidence.noise @ units)
    units = units @ turn
    # On block means these directions are only nearly orthonormal.
    left, _, right = np.linalg.svd(units.T @ rows[1:], full_matrices=False)
    basis, errors = left @ right, np.sqrt(variances.clip(1e-8 * variances.max()))
    return Metric(basis, errors, units.T @ evidence.gradient - basis @ rows[0])


@dataclass(frozen=True)
class CellLikelihood:
    """A cell's likelihood, on block means where it has many samples."""

    search: Search
    metric: Metric | None  # first latencies have a likelihood of their own

    def at(self, centre: Vector) -> Work[Evaluation]:
        problem = self.search.problem
        x = centre[: len(problem.space.names)]
        ((found, linear),) = yield from self.search.evaluate([x], problem.constraints)
        if self.metric is None or not np.isfinite(found.loss):
            return Evaluation(found.loss / 2, Local(centre, found.gradient, found.curvature))
        return self.metric.evaluate(centre, _residuals(problem, centre, linear))

    def refit(
        self, point: Evaluation, population: Population, steps: int
    ) -> Work[tuple[Evaluation, bool]]:
        """Damped Gauss-Newton steps under the population; and whether they have ended."""
        limits, radius = self.search.problem.limits, _LONGEST
        for _ in range(steps):
            posterior = population.posterior(point.local)
            step = _step(posterior, limits, radius)
            if -step @ posterior.gradient < 2 * _SETTLED:
                return point, True
            trial = yield from self.at(np.clip(posterior.centre + step, *limits))
            if trial.under(population) < point.under(population):
                point, radius = trial, min(2 * radius, _LONGEST)
            else:
                radius = float(np.linalg.norm(step)) / 3
        return point, False

    def restart(
        self, point: Evaluation, population: Population, steps: int
    ) -> Work[tuple[Evaluation, bool]]:
        """The same, or from the population's mean if that leads to a better valley."""
        usual = np.r_[population.mean, point.local.centre[population.mean.size :]]
        best = yield from self.refit(point, population, steps)
        start = yield from self.at(np.clip(usual, *self.search.problem.limits))
        if not np.isfinite(start.cost):
            return best
        other = yield from self.refit(start, population, steps)
        return other if other[0].under(population) < best[0].under(population) - _BETTER else best


def likelihood_of(problem: Problem, evidence: Evidence) -> Work[CellLikelihood]:
    coarser = problem.likelihood.coarser()
    search = Search(replace(problem, likelihood=coarser) if coarser else problem)
    if not problem.likelihood.has_gain:
        return CellLikelihood(search, None)
    x = evidence.centre[: len(problem.space.names)]
    ((_, linear),) = yield from search.evaluate([x], search.problem.constraints)
    return CellLikelihood(
        search, metric_of(evidence, _residuals(search.problem, evidence.centre, linear))
    )


def gains_at(problem: Problem, centre: Vector) -> Vector:
    free = np.exp(centre[len(problem.space.names) :])
    return free if free.size else problem.constraints.gain_bounds[0]


def _residuals(problem: Problem, centre: Vector, linear: Vector) -> Vector:
    """Weighted, with their derivatives by every coordinate in the further rows."""
    data, gains = problem.likelihood.data, problem.likelihood.gains
    scaled = problem.likelihood.fitted(gains_at(problem, centre), data.sweep, linear)
    by_gain = scaled[0] * (gains.of_sweep[data.sweep] == np.arange(gains.free)[:, None])
    return np.sqrt(data.weight) * np.vstack([scaled[0] - data.value, scaled[1:], by_gain])


def _step(local: Local, limits: Vector, radius: float) -> Vector:
    """Within the radius, over the coordinates that no bound holds."""

    def blocked(direction: Vector) -> Vector:
        return np.where(direction < 0, local.centre <= limits[0], local.centre >= limits[1])

    held = blocked(-local.gradient)
    while True:
        values, axes = np.linalg.eigh(local.information[~held][:, ~held])
        slopes = local.gradient[~held] @ axes
        dampings = np.linalg.norm(slopes) / radius * np.r_[0, 2.0 ** np.arange(-20, 0.1, 0.5)]
        steps = -slopes / (values.clip(1e-12) + dampings[:, None])
        step = np.zeros(held.size)
        step[~held] = axes @ steps[np.argmax(np.linalg.norm(steps, axis=1) <= 1.001 * radius)]
        if not np.any(more := blocked(step) & ~held):
            return step
        held |= more
