"""Whether chains have mixed. Draws come as (chains, draws).

After Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC". They are computed in NumPy,
because JAX would compile them again for each length of the chains.
"""

import numpy as np
from scipy.special import ndtri

from jaxgate.parameters import Vector


def r_hat(draws: Vector) -> float:
    halves = _split(draws)
    ratios = [_variances(_normal(x)) for x in (halves, np.abs(halves - np.median(halves)))]
    return max(float(np.sqrt(whole / within)) if within else np.inf for within, whole in ratios)


def effective_size(draws: Vector) -> float:
    """The lesser of those for the bulk and for the tails."""
    tails = [draws <= end for end in np.quantile(draws, [0.05, 0.95])]
    return min(_size(_normal(_split(draws))), *(_size(_split(x).astype(float)) for x in tails))


def _split(draws: Vector) -> Vector:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal(draws: Vector) -> Vector:
    ordered = np.sort(draws, axis=None)
    ranks = (ordered.searchsorted(draws, "left") + ordered.searchsorted(draws, "right") + 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _variances(draws: Vector) -> tuple[float, float]:
    """Within the chains, and in all."""
    within, count = draws.var(axis=1, ddof=1).mean(), draws.shape[1]
    return within, within * (count - 1) / count + draws.mean(axis=1).var(ddof=1)


def _size(draws: Vector) -> float:
    """By Geyer's initial monotone sequence."""
    (within, whole), count = _variances(draws), draws.shape[1]
    if not within:
        return 0.0
    power = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * count)) ** 2
    lagged = np.fft.irfft(power.mean(axis=0))[1 : count - count % 2] / count
    pairs = np.r_[1, 1 - (within - lagged) / whole].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(draws.size / max(time, 1 / np.log10(draws.size)))
