"""Descents of one problem. Between bursts of steps, Python shows progress and hears Ctrl-C."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxgate.estimation.batches import Call, Work, run
from jaxgate.estimation.loop import FLAT, GAUSS_NEWTON, Descent, Optimizer, begin
from jaxgate.estimation.problem import Objective, Problem
from jaxgate.likelihood.base import Constraints, Point, padded
from jaxgate.numerics.padding import roomy
from jaxgate.parameters import Vector

Progress = Callable[[str], None]

_PATIENCE = 2  # bursts that a start gets before it may be given up as the worse one


@dataclass(frozen=True)
class Search:
    problem: Problem
    max_steps: int = GAUSS_NEWTON.max_steps
    progress: Progress = lambda _: None
    optimizer: Optimizer = GAUSS_NEWTON

    def descend(
        self,
        starts: Sequence[Vector],
        constraints: Sequence[Constraints],
        task: str,
        race: bool = False,
        objective: Objective | None = None,
    ) -> Work[list[Descent]]:
        """From each start. In a race only the best one matters."""
        calls = [self._call(*pair, objective) for pair in zip(starts, constraints, strict=True)]
        descents, limit = [call.start for call in calls], 0
        while limit < self.max_steps and (
            active := [i for i, d in enumerate(descents) if not d.ended]
        ):
            limit = min(limit + self.optimizer.burst, self.max_steps)
            replies = yield [
                calls[i]._replace(start=descents[i], limit=np.int64(limit)) for i in active
            ]
            for i, (descent, _) in zip(active, replies, strict=True):
                descents[i] = descent
            if race and limit >= _PATIENCE * self.optimizer.burst:
                descents = _without_laggards(descents)
            done = sum(bool(descent.ended) for descent in descents)
            self.progress(f"{task}: step {limit}, {done} of {len(descents)} finished")
        return descents

    def evaluate(
        self, xs: Sequence[Vector], constraints: Constraints, objective: Objective | None = None
    ) -> Work[list[tuple[Point, Vector]]]:
        """Each point, with the prediction and its derivatives there."""
        calls = [self._call(x, constraints, objective) for x in xs]
        replies = yield calls
        count = None if objective else self.problem.likelihood.data.sweep.size
        return [(descent.best, linear[:, :count]) for descent, linear in replies]

    def read(self, x: Vector, sweep: Vector, time_ms: Vector) -> Vector:
        """The prediction at other points, without a new compilation."""
        whole, parts = self.problem.objective, []
        size = whole.samples.sweep.size
        for first in range(0, sweep.size, size):
            points = (padded(each[first : first + size], size, "edge") for each in (sweep, time_ms))
            objective = replace(whole, samples=whole.samples.at(*points))
            parts.append(run(self.evaluate([x], self.problem.constraints, objective))[0][1][0])
        return np.concatenate(parts)[: sweep.size]

    def agree(self, descent: Descent, best: Descent) -> bool:
        """Whether the losses differ by less than a third of a standard error makes them."""
        resolution = self.problem.objective.samples.resolution(best.best.loss)
        return bool(descent.best.loss <= best.best.loss + FLAT * resolution)

    def best_of(self, descents: Sequence[Descent]) -> Descent:
        """The first converged descent that is as good as any, or else the lowest."""
        lowest = min(descents, key=lambda descent: descent.best.loss)
        return next((d for d in descents if d.converged and self.agree(d, lowest)), lowest)

    def _call(
        self, x: Vector, constraints: Constraints, objective: Objective | None = None
    ) -> Call:
        objective = objective or self.problem.objective
        gain_bounds, weight = constraints.gain_bounds, constraints.weight
        gains = gain_bounds.shape[1]
        gain_bounds = gain_bounds if gains == 1 else padded(gain_bounds, roomy(gains, 16))
        weight = padded(weight, objective.samples.sweep.size)
        constraints = constraints._replace(gain_bounds=gain_bounds, weight=weight)
        start = begin(self.optimizer, np.asarray(x, dtype=float), constraints)
        return Call(self.optimizer, objective, constraints, start, np.int64(1))


def _without_laggards(descents: list[Descent]) -> list[Descent]:
    lead = min((d.best.loss for d in descents if d.converged), default=np.inf)
    behind = [d.ended or d.best.loss - 2 * d.decrement > lead for d in descents]
    return [d._replace(ended=np.bool_(ended)) for d, ended in zip(descents, behind, strict=True)]
