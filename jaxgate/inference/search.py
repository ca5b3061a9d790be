"""Running the compiled loop until the stopping rule holds.

A fit has converged when a full Gauss-Newton step over the parameters that no bound holds would
move them by less than a thousandth of a standard error. In a flat, curved valley that step cannot
be taken; there a third of a standard error is enough, once the loss has stopped falling.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxgate.inference.dataset import Vector
from jaxgate.inference.loop import LONGEST_STEP, Best, run_lbfgs, run_plain, standstill
from jaxgate.inference.objective import Member
from jaxgate.inference.problem import Point, Problem

Progress = Callable[[str], None]

_BURST, _PLAIN_BURST = 5, 10
_WORTH = 0.5  # of a leap's promise: L-BFGS goes on while it expects to gain more than this
_PATIENCE = 60  # steps that a start gets before it may be given up as the worse one
_CREEP = 20  # bursts
_FLAT = 1e5  # resolutions, or a third of a standard error


@dataclass
class Descent:
    """One fit on its way down."""

    member: Member
    point: Point
    steps: int = 0
    radius: float = LONGEST_STEP
    converged: bool = False
    ended: bool = False
    losses: tuple[float, ...] = ()  # after the latest bursts
    leapt: float = 0.0  # the length of the last leap
    promised: float = 0.0  # the fall of the loss that was predicted for it

    def leap(self, basis: Vector) -> Vector:
        """Where the next burst begins: a damped Gauss-Newton step away."""
        point = self.point
        step = -basis @ (point.gradient @ basis)
        self.leapt = float(np.linalg.norm(step))
        self.promised = -float(2 * point.gradient @ step + step @ point.curvature @ step)
        return np.clip(point.x + step, *self.member.bounds)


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
            plan = standstill(np.array([descent.point.x for descent in descents]))
            for i, descent in enumerate(descents):
                if descent.steps and not descent.ended:
                    plan.basis[i] = _basis(descent)
                    plan.start[i] = descent.leap(plan.basis[i])
                    plan.ceiling[i] = descent.point.loss / 2
                    plan.tolerance[i] = _WORTH * descent.promised
            taken = max(descent.steps for descent in descents if not descent.ended)
            steps = np.int64(min(_BURST, self.max_steps - taken) if taken else 1)
            return run_lbfgs(self.problem.objective, plan, members, steps)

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
        if descent.promised:
            kept = (before.loss - descent.point.loss) / descent.promised
            longer = min(2 * descent.radius, LONGEST_STEP) if kept > 0.6 else descent.radius
            descent.radius = descent.leapt / 3 if kept < 0.25 else longer
        stalled = descent.radius < 1e-8
        descent.losses = (*descent.losses, descent.point.loss)[-_CREEP:]
        fallen = descent.losses[0] - descent.point.loss if len(descent.losses) == _CREEP else np.inf
        creeping = descent.promised > 0 and fallen < 1e3 * resolution
        allowed = _FLAT if stalled or creeping else 1
        descent.converged = _decrement(descent) <= allowed * resolution
        descent.ended = descent.converged or stalled or descent.steps >= self.max_steps


def best_of(descents: Sequence[Descent], problem: Problem) -> Descent:
    """The first converged descent that is as good as any, or else the lowest."""
    lowest = min(descents, key=lambda descent: descent.point.loss)
    return next((d for d in descents if d.converged and agree(d, lowest, problem)), lowest)


def agree(descent: Descent, best: Descent, problem: Problem) -> bool:
    """Whether the losses differ by less than a third of a standard error makes them."""
    return bool(descent.point.loss <= best.point.loss + _FLAT * problem.resolution(best.point))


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
    """Axes in which steepest descent is a Levenberg-Marquardt step within the radius."""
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
