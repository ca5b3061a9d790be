"""Running the compiled loop until the stopping rule holds.

A fit has converged when a full Gauss-Newton step over the parameters that no bound holds would
move them by less than a thousandth of a standard error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxgate.inference.dataset import Vector
from jaxgate.inference.loop import LONGEST_STEP, Best, run_lbfgs, run_plain
from jaxgate.inference.objective import Member
from jaxgate.inference.problem import Point, Problem

Progress = Callable[[str], None]

_BURST, _PLAIN_BURST = 5, 100
_PATIENCE = 60  # steps that a start gets before it may be given up as the worse one
_STALLED = 1e4  # resolutions, or a tenth of a standard error: enough if no step can be found


@dataclass
class Descent:
    """One fit on its way down."""

    member: Member
    point: Point
    steps: int = 0
    radius: float = LONGEST_STEP
    converged: bool = False
    ended: bool = False


@dataclass(frozen=True)
class Search:
    problem: Problem
    max_steps: int
    progress: Progress
    optimizer: Any = None

    def run(
        self, starts: Sequence[Vector], members: Sequence[Member], task: str, race: bool = False
    ) -> list[Descent]:
        """Descend from each start, a batch at a time. In a race only the best one matters."""
        descents: list[Descent] = []
        for first in range(0, len(starts), self.problem.batch):
            rows = np.minimum(np.arange(first, first + self.problem.batch), len(starts) - 1)
            batch = self._batch([starts[i] for i in rows], [members[i] for i in rows], task, race)
            descents += batch[: len(starts) - first]
        return descents

    def _batch(
        self, xs: list[Vector], members: list[Member], task: str, race: bool
    ) -> list[Descent]:
        x, stacked = np.array(xs), self.problem.stacked(members)
        burst = self._lbfgs(stacked) if self.optimizer is None else self._plain(stacked, x)
        empty = np.zeros(0)
        descents = [
            Descent(member, Point(start, np.inf, empty, empty, empty, empty))
            for start, member in zip(x, members, strict=True)
        ]
        while not all(descent.ended for descent in descents):
            best, steps = jax.device_get(burst(descents))
            for i, descent in enumerate(descents):
                if not descent.ended:
                    self._advance(descent, best.x[i], best.linear[i], int(steps[i]))
            if race:
                _give_up_on_laggards(descents)
            done = sum(descent.ended for descent in descents)
            steps = max(descent.steps for descent in descents)
            self.progress(f"{task}: step {steps}, {done} of {len(descents)} finished")
        return descents

    def _lbfgs(self, members: Member) -> Callable[[list[Descent]], tuple[Best, Any]]:
        def burst(descents: list[Descent]) -> tuple[Best, Any]:
            x = np.array([descent.point.x for descent in descents])
            bases, tolerances = np.zeros((*x.shape, x.shape[1])), np.zeros(len(x))
            for i, descent in enumerate(descents):
                if descent.steps and not descent.ended:
                    bases[i] = _basis(descent)
                    tolerances[i] = self.problem.resolution(descent.point) / 10
            taken = max(descent.steps for descent in descents if not descent.ended)
            steps = np.int64(min(_BURST, self.max_steps - taken) if taken else 1)
            return run_lbfgs(self.problem.objective, x, members, bases, tolerances, steps)

        return burst

    def _plain(self, members: Member, x: Any) -> Callable[[list[Descent]], tuple[Best, Any]]:
        state = jax.vmap(self.optimizer.init)(x)

        def burst(descents: list[Descent]) -> tuple[Best, Any]:
            nonlocal x, state
            steps = min(_PLAIN_BURST, self.max_steps - max(descent.steps for descent in descents))
            arguments = self.problem.objective, x, members, state, steps
            best, x, state = run_plain(self.optimizer, *arguments)
            return best, np.full(len(descents), steps)

        return burst

    def _advance(self, descent: Descent, x: Vector, linear: Vector, steps: int) -> None:
        before = descent.point
        if np.all(np.isfinite(linear)):
            point = self.problem.point(x, linear, descent.member)
            descent.point = point if point.loss < before.loss else before
        descent.steps += steps
        if not np.isfinite(descent.point.loss):
            descent.ended = True
            return
        resolution = self.problem.resolution(descent.point)
        stuck = self.optimizer is None and before.loss - descent.point.loss < resolution / 100
        descent.radius = descent.radius / 30 if stuck else min(3 * descent.radius, LONGEST_STEP)
        stalled = descent.radius < 1e-6
        descent.converged = _decrement(descent) <= resolution * (_STALLED if stalled else 1)
        descent.ended = descent.converged or stalled or descent.steps >= self.max_steps


def best_of(descents: Sequence[Descent], problem: Problem) -> Descent:
    """The first converged descent that is as good as any, or else the lowest."""
    lowest = min(descents, key=lambda descent: descent.point.loss)
    return next((d for d in descents if d.converged and agree(d, lowest, problem)), lowest)


def agree(descent: Descent, best: Descent, problem: Problem) -> bool:
    """Whether the losses differ by less than a tenth of a standard error makes them."""
    return bool(descent.point.loss <= best.point.loss + _STALLED * problem.resolution(best.point))


def refined(search: Search) -> Search:
    """The search for refits near a solution, which always uses the default optimiser."""
    return replace(search, optimizer=None, max_steps=max(search.max_steps, 200))


def _give_up_on_laggards(descents: list[Descent]) -> None:
    lead = min((descent.point.loss for descent in descents if descent.converged), default=np.inf)
    for descent in descents:
        if not descent.ended and descent.steps > _PATIENCE:
            descent.ended = descent.point.loss - 2 * _decrement(descent) > lead


def _axes(descent: Descent, held: Vector) -> tuple[Vector, Vector, Vector]:
    """Eigenvalues and axes of the curvature without the held coordinates; the gradient on them."""
    point = descent.point
    values, vectors = np.linalg.eigh(point.curvature[np.ix_(~held, ~held)])
    axes = np.eye(held.size)[:, ~held] @ vectors
    floor = 1e-14 * values.max(initial=0.0) + 1e-30
    return np.maximum(values, floor), axes, point.gradient @ axes


def _blocked(descent: Descent, direction: Vector) -> Vector:
    (low, high), x = descent.member.bounds, descent.point.x
    return ((x <= low) & (direction <= 0)) | ((x >= high) & (direction >= 0))


def _decrement(descent: Descent) -> float:
    """The fall of the loss that a Gauss-Newton step predicts, within a few units of here."""
    values, _, gradient = _axes(descent, _blocked(descent, -descent.point.gradient))
    return float(np.sum(gradient**2 / np.maximum(values, np.abs(gradient) / 10)))


def _basis(descent: Descent) -> Vector:
    """Axes in which the first L-BFGS step is a Levenberg-Marquardt step within the radius."""
    held = _blocked(descent, -descent.point.gradient)
    while True:
        values, axes, gradient = _axes(descent, held)
        ample = np.linalg.norm(gradient) / descent.radius
        dampings = np.r_[0.0, ample * 2.0 ** np.arange(-40, 1)][:, None]
        fits = np.linalg.norm(gradient / (values + dampings), axis=1) <= descent.radius * 1.001
        values = values + dampings[np.argmax(fits)]
        outward = _blocked(descent, -axes @ (gradient / values)) & ~held
        if not outward.any():
            return np.pad(axes / np.sqrt(values), ((0, 0), (0, held.sum())))
        held = held | outward
