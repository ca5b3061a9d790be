"""The cells of one group and their population, fitted in turns until neither moves."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from jaxgate.cells.evidence import Place, Witness
from jaxgate.cells.population import Mixed, Population
from jaxgate.cells.run import side_by_side
from jaxgate.estimation.hosts import from_all
from jaxgate.parameters import Vector

_ROUNDS = 100
_AFRESH = (0, 4)  # the rounds in which each cell also tries the mean as its start
_STEPS = 25  # of a cell in one round
_SETTLED = 0.05  # standard errors, by which the population would still move


class Leaned(NamedTuple):
    mixed: Mixed
    places: dict[int, Place]  # of this host's cells
    converged: bool


def lean(
    cells: Mapping[int, tuple[Witness, Place]],
    counted: Collection[int],
    start: Vector,
    bounds: Vector,
    progress: Callable[[str], None],
) -> Leaned:
    """`cells` are this host's, by number; `counted` are those of all hosts, but for copies."""
    places = {number: place for number, (_, place) in cells.items()}
    population, share, before = Population(start, np.eye(start.size)), 1.0, None
    for turn in range(_ROUNDS):
        progress(f"pooling the cells, round {turn + 1}")
        fit = Witness.afresh if turn in _AFRESH else Witness.leaning
        works = (
            fit(cells[number][0], place, population, _STEPS) for number, place in places.items()
        )
        ends = dict(zip(places, side_by_side(works), strict=True))
        places = {number: place for number, (place, _) in ends.items()}
        mixed = _of_all_hosts(population, {k: x for k, x in places.items() if k in counted})
        better = mixed.updated(start, bounds)
        change = mixed.change_to(better)
        if np.abs(change).max() < _SETTLED and turn >= max(_AFRESH):
            return Leaned(mixed, places, True)
        # Where a likelihood levels off, the linear model overshoots, and would swing for ever.
        swings = before is not None and change @ before < 0
        share, before = share / 2 if swings else min(1.25 * share, 1.0), change
        population = population.towards(better, share)
    return Leaned(mixed, places, False)


def _of_all_hosts(population: Population, places: Mapping[int, Place]) -> Mixed:
    ours = [(k, x.local.centre.tolist(), x.local.information.tolist()) for k, x in places.items()]
    _, centres, informations = zip(*sorted(x for part in from_all(ours) for x in part), strict=True)
    return Mixed(population, [*map(np.array, centres)], [*map(np.array, informations)])
