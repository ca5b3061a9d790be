"""The one compiled loop, which runs any optax optimiser until the stopping rule holds.

A fit has converged when a Gauss-Newton step over the parameters that no bound holds would move
them by less than a thousandth of a standard error. In a flat, curved valley that step cannot be
taken; there a third of a standard error is enough, once the loss has stopped falling. The
standard error is that of white noise, unless a finished fit has shown the real one.

The loop holds one copy of the model, which keeps it quick to compile. One step just evaluates it.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxgate.estimation.gauss_newton import blocked, damped_step, gauss_newton
from jaxgate.estimation.problem import Objective
from jaxgate.likelihood.base import Constraints, Point

FLAT = 1e5  # resolutions, or a third of a standard error
_REACH = 10.0  # in the coordinates: how far the stopping rule trusts the curvature


class Optimizer(NamedTuple):
    name: str
    transformation: Any
    max_steps: int = 20_000
    burst: int = 200  # steps between two returns to Python
    patience: int = 2000  # steps without progress after which the loss has stopped falling


GAUSS_NEWTON = Optimizer("gauss-newton", gauss_newton(), 500, 25, 20)
OPTIMIZERS = {
    each.name: each
    for each in (
        GAUSS_NEWTON,
        Optimizer("lbfgs", optax.lbfgs(), patience=100),
        Optimizer("adam", optax.adam(optax.exponential_decay(0.05, 5000, 0.3), b2=0.99)),
    )
}


class Descent(NamedTuple):
    """One fit on its way down."""

    x: Any  # the next point to evaluate
    best: Point
    memory: Any  # the optimiser's state
    steps: Any
    idle: Any  # steps since the loss last fell markedly
    marked: Any  # the loss then
    decrement: Any  # the fall of the loss that the curvature still promises
    converged: Any
    ended: Any


def begin(optimizer: Optimizer, x: Any, constraints: Constraints) -> Descent:
    """Before the first step, which also sets the optimiser's state."""
    never, gains = np.float64(np.inf), np.zeros(constraints.gain_bounds.shape[1])
    best = Point(x, never, gains, np.zeros(x.size), np.zeros((x.size, x.size)))
    memory, zero = _blank(optimizer, x.size), np.int64(0)
    return Descent(x, best, memory, zero, zero, never, never, np.False_, np.False_)


@cache
def _blank(optimizer: Optimizer, size: int) -> Any:
    shapes = jax.eval_shape(optimizer.transformation.init, np.zeros(size))
    return jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), shapes)


def descend(
    optimizer: Optimizer, objective: Objective, constraints: Constraints, start: Descent, limit: Any
) -> tuple[Descent, Array]:
    """Steps up to the `limit`-th; and the prediction and its derivatives at the last point."""
    fresh = optimizer.transformation.init(start.x)
    start = start._replace(memory=_choose(start.steps == 0, fresh, start.memory))
    return lax.while_loop(
        lambda carry: ~carry[0].ended & (carry[0].steps < limit),
        lambda carry: _step(optimizer, objective, constraints, carry[0]),
        (start, jnp.zeros((start.x.size + 1, objective.samples.sweep.size))),
    )


def _step(
    optimizer: Optimizer, objective: Objective, constraints: Constraints, old: Descent
) -> tuple[Descent, Array]:
    samples, bounds, linear = objective.samples, constraints.bounds, objective.linearize(old.x)
    trial = samples.score(old.x, linear, constraints)
    sound = jnp.isfinite(trial.loss + jnp.sum(trial.curvature))
    trial = trial._replace(loss=jnp.where(sound, trial.loss, jnp.inf))
    best = _choose(trial.loss < old.best.loss, trial, old.best)
    scale = 1 / jnp.maximum(jnp.count_nonzero(constraints.weight), 1)  # a mean suits usual rates

    def value(x: Array) -> Array:
        prediction = objective.predict(jnp.clip(x, *bounds))[None]
        return scale * samples.score(x, prediction, constraints).loss / 2

    grad, extra = scale * trial.gradient, {"curvature": scale * trial.curvature, "bounds": bounds}
    if optimizer is not GAUSS_NEWTON:  # others know no bounds, and would push against them for ever
        grad = jnp.where(blocked(old.x, -grad, bounds), 0, grad)
        extra = {"grad": grad, "value_fn": value}
    update = optax.with_extra_args_support(optimizer.transformation).update
    change, memory = update(grad, old.memory, old.x, value=scale * trial.loss / 2, **extra)
    x = jnp.clip(old.x + change, *bounds)

    resolution = jnp.maximum(samples.resolution(best.loss), 1e-6 * constraints.unit_loss)
    decrement = -best.gradient @ damped_step(best.x, best.gradient, best.curvature, bounds, _REACH)
    fell = best.loss < old.marked - 1e3 * resolution
    idle, marked = jnp.where(fell, 0, old.idle + 1), jnp.where(fell, best.loss, old.marked)
    stalled = ~(jnp.max(jnp.abs(x - best.x), initial=0) > 1e-9) & (idle > 2)
    allowed = jnp.where(stalled | (idle >= optimizer.patience), FLAT, 1) * resolution
    found = jnp.isfinite(best.loss)
    converged = found & (decrement <= allowed)
    ended = converged | stalled | ~found
    return Descent(
        x, best, memory, old.steps + 1, idle, marked, decrement, converged, ended
    ), linear


def _choose(condition: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)
