"""The weights of the Cauchy loss, for stray points."""

import numpy as np

from jaxgate.likelihood.dataset import Dataset
from jaxgate.parameters import Vector

_WIDTH = 2.385 * 1.4826  # median residuals; 95 % efficient for normal noise


def widths(data: Dataset, residual: Vector) -> Vector:
    """A point is stray if it stands out from its file, and also from its neighbours.

    Noise that is larger in one part of a sweep, as that of channels is, must not count as stray.
    """
    from scipy.ndimage import median_filter

    size = np.abs(residual)
    local = [median_filter(x, max(9, x.size // 6) | 1, mode="mirror") for x in data.split(size)]
    typical = np.concatenate(local)
    for file in np.unique(data.file):
        rows = data.file == file
        # Exact zeros, as before the step of noise-free data, say nothing about the noise.
        whole = np.median(size[rows & (size > 0)]) if size[rows].any() else 0.0
        floor = max(whole, 1e-6 * np.sqrt(np.mean(data.value[rows] ** 2)))
        typical[rows] = np.maximum(typical[rows], floor)
    return _WIDTH * typical


def trust(residual: Vector, widths: Vector) -> Vector:
    return 1 / (1 + (residual / widths) ** 2)


def effective_residuals(residual: Vector, weights: Vector) -> Vector:
    """The residuals whose least-squares covariance is that of the robust fit: psi / mean psi'."""
    return weights * residual / max(float(np.mean(weights * (2 * weights - 1))), 0.05)
