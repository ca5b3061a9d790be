"""The covariance of the fitted coordinates: the free parameters, then the logs of the gains.

It is the sandwich H^-1 M H^-1, with H = J'WJ and M = J'W C WJ for a noise covariance C. So it holds
for any weights W, and for plain least squares with white noise it is the usual s^2 (J'J)^-1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from jaxgate.inference import noise
from jaxgate.inference.dataset import Vector
from jaxgate.inference.problem import Point, Problem
from jaxgate.inference.robust import effective_residuals
from jaxgate.inference.search import Descent

UNBOUNDED = 1e6  # the variance of a direction that changes no prediction
_ACCURACY = 1e-6  # of the solvers: the least noise that is assumed, relative to the data
_LATE_ms = 1e9


@dataclass(frozen=True)
class Spread:
    covariance: Vector
    unit_loss: Vector  # the rise of the loss at one standard error along each profile
    quantile: float  # standard errors in half a 95 % interval
    correlated: dict[int, float]  # the files with correlated residuals, and their autocorrelation
    inflation: float  # of the typical standard error, by that correlation

    @property
    def errors(self) -> Vector:
        return np.sqrt(np.diag(self.covariance))


def spread_of(problem: Problem, descent: Descent) -> Spread:
    point, data = descent.point, problem.data
    if problem.latencies:
        covariance = _sandwich(point.curvature, point.curvature)
        covariance = UNBOUNDED * np.eye(point.x.size) if dominant(point).any() else covariance
        return Spread(covariance, np.ones(point.x.size), _quantile(data.sweep.size), {}, 1.0)
    residual, trust = data.value - problem.fitted(point), descent.member.weight / data.weight
    residual = effective_residuals(residual, trust)
    freedom = problem.degrees_of_freedom
    variance = _variances(problem, residual) if freedom else np.zeros(residual.size)
    bread = _normal_matrix(problem, point, data.weight)
    white = _normal_matrix(problem, point, data.weight**2 * variance)
    meat, correlated = white.copy(), {}
    for file in np.unique(data.file):
        rows = data.file == file
        if found := _correlated_meat(problem, point, residual, rows):
            correlated[int(file)] = noise.autocorrelation(data.sweep[rows], residual[rows])[0]
            meat += found[0] - _normal_matrix(problem, point, rows * data.weight**2 * variance)
            freedom = min(freedom, found[1])
    covariance = _sandwich(bread, meat) if freedom else UNBOUNDED * np.eye(len(bread))
    ratio = np.diag(covariance) / np.diag(_sandwich(bread, white)).clip(1e-300)
    # The profile's loss keeps the robust weights, so its curvature is taken with them.
    curvature = _normal_matrix(problem, point, descent.member.weight)
    unit_loss = np.diag(covariance) / np.diag(_sandwich(curvature, curvature))
    typical = np.mean(data.weight * variance) * np.median(ratio)
    unit_loss = np.where(np.diag(covariance) < 1e-6 * UNBOUNDED, unit_loss, typical)
    inflation = float(np.sqrt(np.median(ratio))) if correlated else 1.0
    return Spread(covariance, unit_loss, _quantile(freedom), correlated, inflation)


def dominant(point: Point) -> Vector:
    """The latencies that the model can hardly give, or that alone fix some parameter."""
    likelihood, scores = point.linear[0], point.linear[1:]
    leverage = np.sum(scores * (np.linalg.pinv(point.curvature) @ scores), axis=0)
    return (likelihood < -25) | ((leverage > 0.8) & (likelihood.size > 20))


def _quantile(freedom: float) -> float:
    return float(stdtrit(max(freedom, 1), 0.975))


def _sandwich(bread: Vector, meat: Vector) -> Vector:
    values, axes = np.linalg.eigh(bread)
    null = values <= max(1e-14 * values.max(initial=0), 1e-100)
    inverse = (axes[:, ~null] / values[~null]) @ axes[:, ~null].T
    covariance = inverse @ meat @ inverse + UNBOUNDED * axes[:, null] @ axes[:, null].T
    np.fill_diagonal(covariance, np.maximum(np.diag(covariance), 1e-300))
    return (covariance + covariance.T) / 2


def _variances(problem: Problem, residual: Vector) -> Vector:
    """The white noise of each point: one level for each file, or each weight within it."""
    data = problem.data
    file = data.file
    count = np.bincount(file)
    pooled = np.bincount(file, residual**2) / count
    _, kind = np.unique(
        np.c_[data.sweeps.file, _weight_of_sweeps(problem)], axis=0, return_inverse=True
    )
    kind = kind.ravel()[data.sweep]
    # A few points are a poor witness of their own noise, so they lean on the file's.
    own = (np.bincount(kind, residual**2)[kind] + 10 * pooled[file]) / (
        np.bincount(kind)[kind] + 10
    )
    floor = _ACCURACY**2 * np.bincount(file, data.value**2) / count
    return np.maximum(own * file.size / problem.degrees_of_freedom, floor[file])


def _weight_of_sweeps(problem: Problem) -> Vector:
    return problem.data.weight[np.unique(problem.data.sweep, return_index=True)[1]]


def _normal_matrix(problem: Problem, point: Point, weight: Vector) -> Vector:
    """J' diag(weight) J, without a dense column for each gain."""
    group = problem.group[problem.data.sweep]
    fitted, slopes = problem.fitted(point), point.gains[group] * point.linear[1:]
    corner = (weight * slopes) @ slopes.T
    if not problem.free_gains:
        return corner
    side = np.array([np.bincount(group, weight * fitted * row) for row in slopes])
    side = side.reshape(len(slopes), problem.free_gains)
    return np.block([[corner, side], [side.T, np.diag(np.bincount(group, weight * fitted**2))]])


def _correlated_meat(
    problem: Problem, point: Point, residual: Vector, rows: Vector
) -> tuple[Vector, int] | None:
    """One file's M and its degrees of freedom, if its residuals are correlated."""
    data, fitted, residual = problem.data, problem.fitted(point)[rows], residual[rows]
    if np.mean(residual**2) <= _ACCURACY**2 * np.mean(data.value[rows] ** 2):
        return None
    sweeps, sweep = np.unique(data.sweep[rows], return_inverse=True)
    blocks, group = noise.blocks_of(sweep, fitted), problem.group[sweeps]
    design = [point.gains[group, None] * blocks.mean(row[rows]) for row in point.linear[1:]]
    level = blocks.mean(fitted)
    design += [(group == gain)[:, None] * level for gain in range(problem.free_gains)]
    freedom = np.count_nonzero(blocks.count) - sum(column.any() for column in design)
    if freedom < 4 or not noise.is_correlated(sweep, residual, blocks):
        return None
    late = problem.linearize_at(point.x, data.at(sweeps, np.full(sweeps.size, _LATE_ms)))[0]
    plateau, columns = np.nan_to_num(point.gains[group] * late), np.stack(design, axis=-1)
    covariance = noise.block_covariance(blocks, residual, fitted, plateau, columns)
    pull = columns * (blocks.count * blocks.mean(data.weight[rows]))[..., None]
    # Several shapes share the blocks, so each size rests on only a part of them.
    return np.tensordot(pull, covariance @ pull, ((0, 1), (0, 1))), max(int(freedom) // 4, 3)
