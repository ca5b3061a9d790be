"""The cells of one group and their population, fitted in turns until neither moves."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from jaxgate.cells.pooled.likelihood import CellLikelihood, Evaluation
from jaxgate.cells.pooled.population import Mixed, Population
from jaxgate.estimation.batches import side_by_side
from jaxgate.estimation.hosts import from_all
from jaxgate.parameters import Vector

_ROUNDS = 100
_RESTARTS = (0, 4)  # the rounds in which each cell also tries the mean as its start
_STEPS = 25  # of a cell in one round
_SETTLED = 0.05  # standard errors, by which the population would still move


class PopulationFit(NamedTuple):
    mixed: Mixed
    points: dict[int, Evaluation]  # of this host's cells
    converged: bool


def fit_population(
    cells: Mapping[int, tuple[CellLikelihood, Evaluation]],
    counted: Collection[int],
    start: Vector,
    bounds: Vector,
    progress: Callable[[str], None],
) -> PopulationFit:
    """`cells` are this host's, by number; `counted` are those of all hosts, but for copies."""
    points = {number: point for number, (_, point) in cells.items()}
    population, share, before = Population(start, np.eye(start.size)), 1.0, None
    for turn in range(_ROUNDS):
        progress(f"pooling the cells, round {turn + 1}")
        fit = CellLikelihood.restart if turn in _RESTARTS else CellLikelihood.refit
        works = (
            fit(cells[number][0], point, population, _STEPS) for number, point in points.items()
        )
        ends = dict(zip(points, side_by_side(works), strict=True))
        points = {number: point for number, (point, _) in ends.items()}
        mixed = _of_all_hosts(population, {k: x for k, x in points.items() if k in counted})
        better = mixed.updated(start, bounds)
        change = mixed.change_to(better)
        if np.abs(change).max() < _SETTLED and turn >= max(_RESTARTS):
            return PopulationFit(mixed, points, True)
        # Where a likelihood levels off, the linear model overshoots, and would swing for ever.
        swings = before is not None and change @ before < 0
        share, before = share / 2 if swings else min(1.25 * share, 1.0), change
        population = population.towards(better, share)
    return PopulationFit(mixed, points, False)


def _of_all_hosts(population: Population, points: Mapping[int, Evaluation]) -> Mixed:
    ours = [(k, x.local.centre.tolist(), x.local.information.tolist()) for k, x in points.items()]
    _, centres, informations = zip(*sorted(x for part in from_all(ours) for x in part), strict=True)
    return Mixed(population, [*map(np.array, centres)], [*map(np.array, informations)])
