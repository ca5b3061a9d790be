"""Which of several known shapes of covariance the residuals have, and how much of each.

The sizes are fitted by restricted maximum likelihood, with Fisher scoring. If a score test finds
the first shape wanting, all are fitted together, and those that add no more to the likelihood than
chance would are then left out.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from jaxgate.parameters import Vector

_ANY, _EACH = 7.0, 3.0  # twice the rise of the log-likelihood for a second shape, and for others
_ITERATIONS = 30
_FLOOR = 1e-7  # of the first shape's size, relative to what it would be alone
_LARGEST = 10.0  # times the residuals' variance; a shape that the fit absorbs could grow for ever
_SHRINK = -0.95  # the most that one step takes from a size


class Residuals(NamedTuple):
    """In independent groups of equal length, with zeros where a group is shorter."""

    values: Vector
    used: Vector
    design: Vector  # what the fit could take up, with the columns along the last axis
    own: Vector | None  # a further column for each group, if each has a gain of its own


class Components(NamedTuple):
    chosen: Vector
    sizes: Vector
    information: Vector  # about the sizes, each relative to itself
    deviance: float

    @property
    def doubt(self) -> Vector:
        """The relative covariance of the sizes."""
        return np.linalg.inv(self.information + 1e-6 * np.eye(self.sizes.size))


class _Scores(NamedTuple):
    """With P the inverse covariance after the design is projected out, for shapes S and T."""

    observed: Vector  # y'P S P y
    expected: Vector  # tr(P S)
    information: Vector  # tr(P S P T) / 2
    deviance: float
    weighted: Vector  # P y


def components(shapes: Vector, residuals: Residuals) -> Components:
    """The first shape is always among them."""
    scale = np.mean(residuals.values[residuals.used] ** 2)
    residuals = _orthonormal(residuals)._replace(values=residuals.values / np.sqrt(scale))
    units = np.maximum(np.einsum("ksii->k", shapes), 1e-300) / residuals.used.sum()
    found = _selected(shapes / units[:, None, None, None], residuals)
    return found._replace(sizes=found.sizes * scale / units[found.chosen])


def t_test(shapes: Vector, residuals: Residuals, column: Vector) -> tuple[float, float, Vector]:
    """The coefficient of one more column of the design, its p-value, and the shapes beside it.

    The noise is fitted again with that column, since it would otherwise take up what is tested.
    """
    wider = np.concatenate([residuals.design, column[..., None]], axis=-1)
    found = components(shapes, residuals._replace(design=wider))
    parts = found.sizes[:, None, None, None] * shapes[found.chosen]
    scores = _scores(parts.sum(axis=0), parts, _orthonormal(residuals)._replace(values=column))
    information = scores.observed.sum()
    if not information > 0:  # the column lies within the design, but for rounding
        return 0.0, 1.0, found.chosen
    shares = scores.observed / information
    coefficient = np.vdot(scores.weighted, residuals.values) / information
    freedom = 2 / np.clip(shares @ found.doubt @ shares, 1e-9, 2)
    chance = 2 * stdtr(freedom, -abs(coefficient) * np.sqrt(information))
    return float(coefficient), float(chance), found.chosen


def _orthonormal(residuals: Residuals) -> Residuals:
    flat = residuals.design.reshape(residuals.used.size, -1)
    flat = flat / np.maximum(np.linalg.norm(flat, axis=0), 1e-300)
    axes, lengths, _ = np.linalg.svd(flat, full_matrices=False)
    return residuals._replace(design=axes[:, lengths > 1e-9].reshape(*residuals.used.shape, -1))


def _selected(shapes: Vector, residuals: Residuals) -> Components:
    observed, expected, information, *_ = _scores(shapes[0], shapes, residuals)
    size, own = observed[0] / expected[0], np.maximum(np.diag(information), 1e-300)
    alone = Components(np.zeros(1, int), np.array([size]), information[:1, :1], np.inf)
    # Each score is a scaled chi-square with this many degrees of freedom, and far from normal.
    freedom = np.maximum(expected**2 / (2 * own), 1)
    new = np.maximum(own - information[0] ** 2 / own[0], 1e-6 * own)
    slope = np.maximum(observed / size - expected, 0) / 2 * (expected > 1e-6)
    excess = slope * np.sqrt(2 / (new * freedom))
    if not np.max(freedom * (excess - np.log1p(excess))) > _ANY:
        return alone
    usable = np.flatnonzero(expected > 1e-6)
    best = _fitted(shapes, usable, np.full(usable.size, 1 / usable.size), residuals)
    for weakest in best.chosen[1:][np.argsort(np.diag(best.doubt)[1:])[::-1]]:
        others = best.chosen != weakest
        # A size that is known to a third is needed beyond doubt.
        if not others.all() and np.diag(best.doubt)[~others] > 0.1:
            fewer = _fitted(shapes, best.chosen[others], best.sizes[others], residuals)
            best = fewer if fewer.deviance < best.deviance + _EACH else best
    return best


def _fitted(shapes: Vector, chosen: Vector, sizes: Vector, residuals: Residuals) -> Components:
    """Shapes whose size vanishes drop out."""
    last = np.zeros(sizes.size)
    for _ in range(_ITERATIONS):
        active = shapes[chosen]
        scores = _scores(np.tensordot(sizes, active, 1), active, residuals)
        information = scores.information * np.outer(sizes, sizes) + 1e-12 * np.eye(sizes.size)
        slope = sizes * (scores.observed - scores.expected) / 2
        capped = (sizes > 0.999 * _LARGEST) & (slope > 0)
        change = _step(
            information + 1e9 * np.diag(capped), slope, max(_FLOOR / sizes[0] - 1, _SHRINK)
        )
        change = np.minimum(change, _LARGEST / sizes - 1)
        found = Components(chosen, sizes, information, scores.deviance)
        kept = (change > _SHRINK) | (np.diag(information) > 0.01) | (chosen == 0)
        if kept.all() and abs(change @ slope) < 0.01 and change.max() < 0.3:
            break
        last = np.minimum(change, 30) / (2 if change @ information @ last < 0 else 1)
        chosen, sizes, last = chosen[kept], (sizes * (1 + last))[kept], last[kept]
    return found


def _step(information: Vector, slope: Vector, floor: float) -> Vector:
    """The relative changes of the sizes, none of which may turn negative."""
    lowest = np.r_[floor, np.full(slope.size - 1, _SHRINK)]
    change, free = np.zeros(slope.size), np.ones(slope.size, bool)
    for _ in range(4 * slope.size):  # Lawson and Hanson's active set
        target = lowest.copy()
        rest = slope - information @ (lowest * ~free)
        target[free] = np.linalg.solve(information[free][:, free], rest[free])
        if (below := target < lowest).any():
            shares = np.where(below, (change - lowest) / np.where(below, change - target, 1), 2)
            change += shares.min() * (target - change)
            free[np.argmin(shares)] = False
            continue
        change, pull = target, (slope - information @ target) * ~free
        if pull.max() < 1e-9:
            break
        free[np.argmax(pull)] = True
    return change


def _scores(covariance: Vector, shapes: Vector, residuals: Residuals) -> _Scores:
    values, used, design, own = residuals
    covariance = covariance + ~used[..., None] * np.eye(used.shape[1])
    inverse, volume = np.linalg.inv(covariance) * used[..., None], np.linalg.slogdet(covariance)[1]
    if own is not None:
        pulled = inverse @ own[..., None]
        norm = np.maximum(own[:, None] @ pulled, 1e-200)
        inverse, volume = inverse - pulled * (pulled / norm).mT, volume + np.log(norm).ravel()
    count, size, pulled = len(shapes), used.size, inverse @ design
    lengths, axes = np.linalg.eigh(design.reshape(size, -1).T @ pulled.reshape(size, -1))
    spanned = lengths > 1e-12 * lengths.max(initial=0)
    u = pulled @ (axes[:, spanned] / np.sqrt(lengths[spanned]))
    score = (inverse @ values[..., None])[..., 0] - u @ (values.ravel() @ u.reshape(size, -1))
    observed = shapes.reshape(count, -1) @ (score[..., None] * score[:, None]).ravel()
    wide, narrow = inverse @ shapes, shapes @ u
    small = u.reshape(size, -1).T @ narrow.reshape(count, size, -1)
    expected = np.einsum("ksii->k", wide) - np.einsum("kii->k", small)
    pairs = (wide, wide.mT), (narrow, wide @ u), (small, small)
    a, b, c = (x.reshape(count, -1) @ y.reshape(count, -1).T for x, y in pairs)
    information = (a - b - b.T + c) / 2
    np.fill_diagonal(information, np.maximum(np.diag(information), 0))
    deviance = volume.sum() + np.log(lengths[spanned]).sum() + np.vdot(values, score)
    return _Scores(observed, expected, information, float(deviance), score)
