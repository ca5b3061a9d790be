"""Padding problems of similar sizes alike, so that they share their compilations."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate.estimation.problem import Problem
from jaxgate.likelihood.base import Sizes

_WORTH = 16  # problems of one size, whose padding would cost more than a compilation


def sizes_of(problem: Problem) -> Sizes:
    samples: Any = problem.objective.samples
    return Sizes(samples.sweep.size, *samples.conditions.sizes)


def grown(problem: Problem, sizes: Sizes) -> Problem:
    if sizes == sizes_of(problem):
        return problem
    return replace(problem, likelihood=replace(problem.likelihood, least=sizes))


class Sharing:
    """Remembers the sizes that it gave out. It never more than doubles one."""

    def __init__(self) -> None:
        self._asked: Counter[Sizes] = Counter()
        self._given: set[Sizes] = set()

    def __call__(self, own: Sequence[Sizes]) -> list[Sizes]:
        self._asked.update(own)
        self._given |= {sizes for sizes in own if self._asked[sizes] >= _WORTH}
        for sizes in sorted(own, reverse=True):
            if not self._holding(sizes):
                near = [x for x in own if _holds(Sizes(*map(max, sizes, x)), sizes)]
                self._given.add(Sizes(*np.max(near, axis=0).tolist()))
        return [min(self._holding(sizes)) for sizes in own]

    def _holding(self, sizes: Sizes) -> list[Sizes]:
        return [given for given in self._given if _holds(given, sizes)]


def _holds(large: Sizes, small: Sizes) -> bool:
    return all(a <= b <= 2 * a for a, b in zip(small, large, strict=True))
