"""The covariance of the fitted coordinates: the sandwich H^-1 M H^-1.

H is the curvature of half the loss, and M the covariance of its gradient under the fitted noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from jaxgate.likelihood.base import Scatter
from jaxgate.parameters import Vector

UNBOUNDED = 1e6  # the variance of a direction that changes no prediction


@dataclass(frozen=True)
class Covariance:
    scatter: Scatter

    @property
    def known(self) -> bool:
        return bool(self.scatter.parts.size)

    @cached_property
    def matrix(self) -> Vector:
        if not self.known:
            return UNBOUNDED * np.eye(len(self.scatter.curvature))
        return sandwich(self.scatter.curvature, self.scatter.parts.sum(axis=0))

    @cached_property
    def errors(self) -> Vector:
        return np.sqrt(np.diag(self.matrix))

    def quantile(self, weights: Vector) -> float:
        """Standard errors in half the 95 % interval of a sum of coordinates.

        It is Student's t with Satterthwaite's degrees of freedom, which are few where the error
        comes from a noise that few sweeps show.
        """
        if not self.known:
            return float(stdtrit(1, 0.975))
        pulled = self._inverse @ weights
        parts = self.scatter.parts @ pulled @ pulled + 1e-300
        shares = parts / parts.sum()
        doubt = shares @ self.scatter.doubt @ shares
        return float(stdtrit(2 / np.clip(doubt, 1e-9, 2), 0.975))

    @cached_property
    def quantiles(self) -> Vector:
        return np.array([self.quantile(row) for row in np.eye(self.errors.size)])

    @cached_property
    def inflation(self) -> float:
        """Of the typical standard error, over that for white noise."""
        white = np.diag(sandwich(self.scatter.curvature, self.scatter.white))
        return float(np.sqrt(np.median(self.errors**2 / white))) if self.known else 1.0

    @cached_property
    def unit_loss(self) -> Vector:
        """The rise of the loss at one standard error along each profile."""
        scatter = self.scatter
        rises = self.errors**2 / np.diag(sandwich(scatter.walked, scatter.walked))
        typical = np.trace(scatter.white) / max(np.trace(scatter.curvature), 1e-300)
        return np.where(self.errors**2 < 1e-6 * UNBOUNDED, rises, typical * self.inflation**2)

    @cached_property
    def _inverse(self) -> Vector:
        return _inverted(self.scatter.curvature)[0]


def sandwich(bread: Vector, meat: Vector) -> Vector:
    inverse, null = _inverted(bread)
    covariance = inverse @ meat @ inverse + UNBOUNDED * null @ null.T
    np.fill_diagonal(covariance, np.maximum(np.diag(covariance), 1e-300))
    return (covariance + covariance.T) / 2


def _inverted(matrix: Vector) -> tuple[Vector, Vector]:
    """The pseudo-inverse, and the axes that it leaves out."""
    values, axes = np.linalg.eigh(matrix)
    null = values <= max(1e-14 * values.max(initial=0), 1e-100)
    return (axes[:, ~null] / values[~null]) @ axes[:, ~null].T, axes[:, null]
