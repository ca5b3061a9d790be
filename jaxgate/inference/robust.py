"""The Cauchy loss, for stray points, by iteratively reweighted least squares."""

import numpy as np

from jaxgate.inference.dataset import Vector
from jaxgate.inference.problem import Point, Problem
from jaxgate.inference.search import Descent, Search

_WIDTH = 2.385  # standard deviations; 95 % efficient for normal noise
_ROUNDS = 100


def trust(problem: Problem, point: Point) -> Vector:
    """Each point's weight, from its residual against the median one of its file."""
    data = problem.data
    size = np.abs(data.value - problem.fitted(point))
    for file in np.unique(data.file):
        rows = data.file == file
        floor = 1e-6 * np.sqrt(np.mean(data.value[rows] ** 2))
        # Exact zeros, as before the step of noise-free data, say nothing about the noise.
        typical = np.median(size[rows & (size > 0)]) if size[rows].any() else 0.0
        size[rows] /= _WIDTH * max(1.4826 * typical, floor)
    return 1 / (1 + size**2)


def reweighted(search: Search, descent: Descent) -> Descent:
    """Refit with new weights until they settle."""
    problem, before = search.problem, np.ones(1)
    for _ in range(_ROUNDS):
        weights = trust(problem, descent.point)
        if np.max(np.abs(weights - before)) < 2e-3:
            return descent
        member, steps = problem.member._replace(weight=problem.data.weight * weights), descent.steps
        (descent,) = search.run([descent.point.x], [member], "weighing stray points")
        descent.steps, before = descent.steps + steps, weights
    descent.converged = False
    return descent


def effective_residuals(residual: Vector, weights: Vector) -> Vector:
    """The residuals whose least-squares covariance is that of the robust fit: psi / mean psi'."""
    return weights * residual / max(float(np.mean(weights * (2 * weights - 1))), 0.05)
