"""Correlated residuals: finding them, and the covariance that accounts for them.

The model's derivatives are smooth, so only slow noise moves the parameters. Each sweep is therefore
reduced to a few block means, whose covariance is fitted by restricted maximum likelihood as a sum
of known shapes: white noise, the noise of channels that each open once, and slow drifts.
"""

from dataclasses import dataclass

import numpy as np

from jaxgate.inference.dataset import Vector

_BLOCKS = 32  # in a sweep
_SIGNIFICANT = 2.5  # standard deviations of the lag-one autocorrelation; 0.6 % false alarms
_DRIFTS = (0.01, 0.05, 0.25)  # correlation times, as shares of a sweep
_ITERATIONS = 60
_LARGEST = 30.0  # times the residuals' variance; a shape that the fit absorbs could grow for ever


@dataclass(frozen=True)
class Blocks:
    """Runs of neighbouring points, `_BLOCKS` slots to a sweep; unused slots come last."""

    index: Vector  # the slot of each point
    count: Vector  # the points in each slot, with a row for each sweep

    def mean(self, values: Vector) -> Vector:
        total = np.bincount(self.index, values, self.count.size).reshape(self.count.shape)
        return total / np.maximum(self.count, 1)


def blocks_of(sweep: Vector, fitted: Vector) -> Blocks:
    """Blocks that are short where the fitted curve changes fast. Sweeps count from 0."""
    slots = []
    for curve in np.split(fitted, np.flatnonzero(np.diff(sweep)) + 1):
        if curve.size <= _BLOCKS:
            slots.append(np.arange(curve.size))
            continue
        change = np.cumsum(np.abs(np.diff(curve, prepend=curve[0])))
        path = np.linspace(0, 1, curve.size) + change / (change[-1] or 1.0)
        slot = np.minimum((path / path[-1] * _BLOCKS).astype(int), _BLOCKS - 1)
        slots.append(np.unique(slot, return_inverse=True)[1])
    index = sweep * _BLOCKS + np.concatenate(slots)
    return Blocks(index, np.bincount(index, minlength=len(slots) * _BLOCKS).reshape(-1, _BLOCKS))


def autocorrelation(sweep: Vector, residual: Vector) -> tuple[float, float]:
    """The correlation of neighbours within a sweep, and the number of such pairs."""
    same = np.diff(sweep) == 0
    power = np.sum((residual[1:] ** 2 + residual[:-1] ** 2)[same]) / 2
    return float(np.sum((residual[1:] * residual[:-1])[same]) / (power or 1.0)), float(same.sum())


def is_correlated(sweep: Vector, residual: Vector, blocks: Blocks) -> bool:
    """Whether neighbouring points, or neighbouring blocks, agree more than chance allows."""
    used = blocks.count > 0
    coarse = np.nonzero(used)[0], (blocks.mean(residual) * np.sqrt(blocks.count))[used]
    tests = autocorrelation(sweep, residual), autocorrelation(*coarse)
    return any(rho * np.sqrt(pairs) > _SIGNIFICANT for rho, pairs in tests)


def block_covariance(
    blocks: Blocks, residual: Vector, fitted: Vector, plateau: Vector, design: Vector
) -> Vector:
    """The covariance of each sweep's block means. `design` holds the blocks' mean derivatives."""
    used, means = blocks.count > 0, blocks.mean(residual)
    scale = np.sqrt(np.mean(means[used] ** 2))
    shapes = _shapes(blocks, np.abs(fitted), plateau) * (used[:, :, None] & used[:, None, :])
    shapes /= np.maximum(np.einsum("ksii->k", shapes), 1e-300)[:, None, None, None] / used.sum()
    axes, sizes, _ = np.linalg.svd(design.reshape(used.size, -1), full_matrices=False)
    axes = axes[:, sizes > 1e-9 * sizes.max(initial=0)].reshape(*used.shape, -1)
    return scale**2 * np.tensordot(_sizes(shapes, used, means / scale, axes), shapes, 1)


def _sizes(shapes: Vector, used: Vector, y: Vector, design: Vector) -> Vector:
    """Each shape's size, by the minorise-maximise updates of Zhou, Hu, Zhou and Lange (2019)."""
    sizes = np.full(len(shapes), 1 / len(shapes))
    padding = np.where(used, 1e-9, 1.0)[:, :, None] * np.eye(_BLOCKS)
    flat = design.reshape(used.size, -1)
    for _ in range(_ITERATIONS):
        inverse = np.linalg.inv(np.tensordot(sizes, shapes, 1) + padding)
        pulled = inverse @ design
        spread = pulled @ np.linalg.inv(flat.T @ pulled.reshape(flat.shape))
        score = (inverse @ y[..., None])[..., 0] - spread @ np.tensordot(y, pulled, 2)
        observed = np.tensordot(shapes, score[:, :, None] * score[:, None, :], 3)
        expected = np.tensordot(shapes, inverse - spread @ pulled.swapaxes(1, 2), 3)
        sizes *= np.sqrt(np.maximum(observed, 0) / np.maximum(expected, 1e-12))
        sizes = np.minimum(sizes, _LARGEST)
    return sizes


def _shapes(blocks: Blocks, level: Vector, plateau: Vector) -> Vector:
    count, mean = np.maximum(blocks.count, 1), blocks.mean(level)
    top = np.maximum(np.abs(plateau), mean.max(axis=1))[:, None, None]
    outer = mean[:, :, None] * mean[:, None, :]
    # N channels that open once have the covariance (top min(a, b) - a b) / N. Within a block, the
    # mean of min(a, b) lies below the mean level by 1 / sqrt(3) of the level's spread.
    spread = np.sqrt(np.maximum(blocks.mean(level**2) - mean**2, 0))
    lower = np.minimum(mean[:, :, None], mean[:, None, :])
    lower -= np.minimum(spread / np.sqrt(3), np.diff(mean, prepend=0).clip(0))[..., None] * np.eye(
        _BLOCKS
    )
    drifts = [_drift(count * (blocks.count > 0), share) for share in _DRIFTS]
    white = np.eye(_BLOCKS) / count[:, None]
    return np.array([white, top * lower - outer, *drifts, outer * drifts[-1], outer])


def _drift(count: Vector, share: float) -> Vector:
    """The covariance of the block means of an Ornstein-Uhlenbeck process."""
    edges = np.pad(np.cumsum(count, axis=1), ((0, 0), (1, 0))) / count.sum(axis=1)[:, None] / share
    gap, widths = np.abs(edges[:, :, None] - edges[:, None, :]), np.diff(edges) + (count == 0)
    double_integral = -np.diff(np.diff(gap + np.expm1(-gap), axis=1), axis=2)
    return double_integral / (widths[:, :, None] * widths[:, None, :])
