"""Which of several known shapes of covariance the residuals have, and how much of each.

The sizes are fitted by restricted maximum likelihood, with Fisher scoring. Shapes are added one at
a time, while one raises the likelihood by more than chance would.
"""

from typing import NamedTuple

import numpy as np

from jaxgate.parameters import Vector

_FIRST, _FURTHER = 7.0, 3.0  # twice the rise of the log-likelihood that admits a shape
_MOST, _ITERATIONS = 5, 25
_FLOOR = 1e-7  # of the first shape's size, relative to what it would be alone


class Residuals(NamedTuple):
    """In independent groups of equal length, with zeros where a group is shorter."""

    values: Vector
    used: Vector
    design: Vector  # what the fit could take up, with the columns along the last axis
    own: Vector | None  # a further column for each group, if each has a gain of its own


class Components(NamedTuple):
    chosen: list[int]
    sizes: Vector
    doubt: Vector  # the relative covariance of the sizes


def components(shapes: Vector, residuals: Residuals) -> Components:
    """The first shape is always among them."""
    flat = residuals.design.reshape(residuals.used.size, -1)
    flat = flat / np.maximum(np.linalg.norm(flat, axis=0), 1e-300)
    axes, lengths, _ = np.linalg.svd(flat, full_matrices=False)
    axes = axes[:, lengths > 1e-9].reshape(*residuals.used.shape, -1)
    scale = np.mean(residuals.values[residuals.used] ** 2)
    residuals = residuals._replace(values=residuals.values / np.sqrt(scale), design=axes)
    units = np.maximum(np.einsum("ksii->k", shapes), 1e-300) / residuals.used.sum()
    shapes, chosen, tried = shapes / units[:, None, None, None], [0], [0]
    sizes = np.ones(1)
    while True:
        sizes, information = _fitted(shapes[chosen], sizes, residuals)
        kept = (sizes * np.sqrt(np.diag(information)) > 0.02) | (np.arange(sizes.size) == 0)
        chosen, sizes = np.array(chosen)[kept].tolist(), sizes[kept]
        rise, size = _candidates(shapes, chosen, sizes, residuals)
        rise[tried] = 0
        best = int(np.argmax(rise))
        if len(tried) > _MOST or not rise[best] > (_FURTHER if len(chosen) > 1 else _FIRST):
            break
        chosen, tried, sizes = [*chosen, best], [*tried, best], np.r_[sizes, size[best]]
    relative = information[np.ix_(kept, kept)] * np.outer(sizes, sizes)
    doubt = np.linalg.inv(relative + 1e-6 * np.eye(sizes.size))
    return Components(chosen, sizes * scale / units[chosen], doubt)


def _fitted(shapes: Vector, sizes: Vector, residuals: Residuals) -> tuple[Vector, Vector]:
    last = np.zeros(sizes.size)
    for _ in range(_ITERATIONS):
        observed, expected, information = _scores(np.tensordot(sizes, shapes, 1), shapes, residuals)
        relative = information * np.outer(sizes, sizes) + 1e-12 * np.eye(sizes.size)
        slope, lowest = sizes * (observed - expected) / 2, np.full(sizes.size, -0.95)
        lowest[0] = max(_FLOOR / sizes[0] - 1, -0.95)
        change, free = lowest.copy(), np.ones(sizes.size, bool)
        while free.any():
            rest = slope[free] - relative[np.ix_(free, ~free)] @ lowest[~free]
            change[free] = np.linalg.solve(relative[np.ix_(free, free)], rest)
            if np.all(change >= lowest):
                break
            worst = np.argmin(change - lowest)
            change[worst], free[worst] = lowest[worst], False
        last = np.minimum(change, 30) / (2 if change @ relative @ last < 0 else 1)
        sizes = sizes * (1 + last)
        if sizes.size == 1 or (last @ relative @ last < 2e-3 and last.max() < 0.2):
            break
    return sizes, information / np.outer(1 + last, 1 + last) if sizes.size == 1 else information


def _candidates(
    shapes: Vector, chosen: list[int], sizes: Vector, residuals: Residuals
) -> tuple[Vector, Vector]:
    """What each shape would add to twice the log-likelihood, and a first size for it."""
    covariance = np.tensordot(sizes, shapes[chosen], 1)
    observed, expected, information = _scores(covariance, shapes, residuals)
    whole = np.maximum(np.diag(information), 1e-300)
    correlation = information / np.sqrt(whole)[:, None] / np.sqrt(whole)
    known = np.linalg.pinv(correlation[np.ix_(chosen, chosen)]) @ correlation[chosen]
    new = whole * np.maximum(1 - np.sum(correlation[chosen] * known, axis=0), 1e-6)
    slope = np.where(expected > 1e-6, np.maximum(observed - expected, 0) / 2, 0)
    # The score is a scaled chi-square with this many degrees of freedom, and far from normal.
    freedom = np.maximum(expected**2 / (2 * whole), 1)
    excess = slope * np.sqrt(2 / (new * freedom))
    return freedom * (excess - np.log1p(excess)), slope / whole


def _scores(
    covariance: Vector, shapes: Vector, residuals: Residuals
) -> tuple[Vector, Vector, Vector]:
    """y'P S P y and tr(P S) for each shape S, and the information tr(P S P T) / 2 of each pair.

    P = W - U U' is the inverse covariance with the design projected out.
    """
    values, used, design, own = residuals
    identity = np.eye(used.shape[1])
    inverse = np.linalg.inv(covariance + ~used[..., None] * identity) * used[..., None]
    if own is not None:
        pulled = inverse @ own[..., None]
        norm = np.maximum(own[:, None] @ pulled, 1e-200)
        inverse = inverse - pulled * (pulled / norm).swapaxes(1, 2)
    pulled = inverse @ design
    lengths, axes = np.linalg.eigh(np.tensordot(design, pulled, ((0, 1), (0, 1))))
    spanned = lengths > 1e-11 * lengths.max(initial=0)
    u = pulled @ (axes[:, spanned] / np.sqrt(lengths[spanned]))
    score = (inverse @ values[..., None])[..., 0] - u @ np.tensordot(values, u, 2)
    observed = np.tensordot(shapes, score[:, :, None] * score[:, None, :], 3)
    count, wide, narrow = len(shapes), inverse @ shapes, shapes @ u
    small = u.reshape(used.size, -1).T @ narrow.reshape(count, used.size, -1)
    expected = np.einsum("ksii->k", wide) - np.einsum("kii->k", small)
    pairs = (wide, wide.swapaxes(2, 3)), (narrow, wide @ u), (small, small)
    a, b, c = (x.reshape(count, -1) @ y.reshape(count, -1).T for x, y in pairs)
    information = (a - b - b.T + c) / 2
    np.fill_diagonal(information, np.maximum(np.diag(information), 0))
    return observed, expected, information
