"""The curves of some draws: their bands, and whether the model's grid resolves them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate.estimation.solve import Solution, predict
from jaxgate.parameters import Vector
from jaxgate.stored import Band, Curve

_CURVES, _REPEATS, _TIMES, _CHECKED = 160, 25, 500, 40


def bands_of(
    solution: Solution, draws: Vector, curves: Sequence[Curve], rms: Sequence[Any], seed: int
) -> tuple[Band, ...]:
    """A draw is a row of coordinates, and `rms` has an entry for each file."""
    likelihood, count = solution.problem.likelihood, solution.point.x.size
    rng = np.random.default_rng(seed)
    times = [each.smooth_time_ms[_spread(each.smooth_time_ms, _TIMES)] for each in curves]
    sweep, rows = np.repeat(np.arange(len(times)), [*map(len, times)]), []
    for draw in draws[_spread(draws, _CURVES)]:
        gains = np.exp(draw[count:]) if likelihood.gains.free else solution.point.gains
        prediction = solution.search.read(draw[:count], sweep, np.concatenate(times))
        rows.append(likelihood.fitted(gains, sweep, prediction))
    shown, bands = np.array(rows), []
    for i, (curve, time_ms) in enumerate(zip(curves, times, strict=True)):
        own = shown[np.isfinite(shown).all(axis=1)][:, sweep == i]
        new = likelihood.repeated(np.tile(own, (_REPEATS, 1)), i, rms[curve.file], rng)
        bands.append(Band(time_ms, *(np.quantile(x, [0.025, 0.975], axis=0) for x in (own, new))))
    return tuple(bands)


def grid_error(solution: Solution, draws: Vector) -> float:
    """The largest change that a finer grid makes to some draws, as a share of their peak."""
    problem, errors = solution.problem, [0.0]
    if (finer := problem.model.finer()) is not None:
        objectives = problem.objective, replace(problem, model=finer).objective
        for x in draws[_spread(draws, _CHECKED), : solution.point.x.size]:
            own, fine = (np.asarray(predict(each, x)) for each in objectives)
            errors.append(np.max(np.abs(fine - own)) / np.max(np.abs(fine)))
    return float(np.nan_to_num(errors, nan=1.0).max())


def _spread(rows: Vector, count: int) -> Vector:
    return np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(int)
