"""A free time zero, under which the loss leaps wherever a sample changes sides of a step."""

import numpy as np

from jaxgate.estimation.batches import Work
from jaxgate.estimation.loop import Descent
from jaxgate.estimation.search import Search
from jaxgate.likelihood.base import ONSET
from jaxgate.parameters import Vector


def starts(search: Search, xs: list[Vector]) -> Work[list[Vector]]:
    """As many starts, of which half have the time zero that suits the first."""
    if not (shift := (yield from _scanned(search, xs[0])) - xs[0]).any():
        return xs
    moved = [np.clip(x + shift, *search.problem.space.bounds) for x in xs[: (len(xs) + 1) // 2]]
    return moved + xs[: len(xs) // 2]


def settled(search: Search, best: Descent) -> Work[Descent]:
    """The descent, or a lower one across a leap. The least loss may also lie just at one."""
    free, held = search.problem.constraints, np.array(search.problem.space.names) == ONSET
    if ((x := (yield from _scanned(search, best.best.x))) != best.best.x).any():
        (best,) = yield from search.descend([x], [free], "refining")
    if best.ended and not best.converged and held.any():
        pinned = free._replace(bounds=np.where(held, best.best.x, free.bounds))
        (best,) = yield from search.descend([best.best.x], [pinned], "refining")
        (released,) = yield from search.descend([best.best.x], [free], "refining")
        return released if released.converged else best
    return best


def _scanned(search: Search, x: Vector) -> Work[Vector]:
    """With the best time zero on ever finer grids, if any jump lies among the samples."""
    space, data = search.problem.space, search.problem.likelihood.data
    if ONSET not in space.names or data.epoch[-1] < len(data.sweeps):
        return x
    moves, shares = np.array(space.names) == ONSET, (0, *np.linspace(-1, 1, 10))
    for reach in np.ptp(space.bounds[:, moves]) / 2 / 4.0 ** np.arange(4):
        xs = [np.clip(x + moves * reach * share, *space.bounds) for share in shares]
        found = yield from search.evaluate(xs, search.problem.constraints)
        x = xs[np.argmin([point.loss for point, _ in found])]
    return x
