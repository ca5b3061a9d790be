"""The compiled optax loops. Each runs a burst of steps for a batch of fits.

Between bursts the host tests for convergence, shows progress and hears Ctrl-C. A loop holds one
copy of the model, which keeps it quick to compile; a burst of one step just evaluates it.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxgate.inference.models import MODELS
from jaxgate.inference.objective import Member, Objective
from jaxgate.numerics.compiler import kept_jit, quick_jit

LONGEST_STEP = 1.5  # in any coordinate
_LBFGS = optax.scale_by_lbfgs(memory_size=5, scale_init_precond=False)


class Best(NamedTuple):
    """The lowest point of a burst."""

    x: Array
    loss: Array  # halved
    linear: Array  # the prediction and its derivatives


class _Search(NamedTuple):
    best: Best
    state: Any
    z: Array
    direction: Array
    slope: Array  # of the loss along the direction
    length: Array
    steps: Array  # left, and negative after an early end


def _evaluate(objective: Objective, x: Array, member: Member) -> tuple[Best, Array]:
    linear = objective.linearize(x)
    loss, derivative = objective.score(linear[0], member)
    return Best(x, loss, linear), linear[1:] @ derivative


def _unseen(objective: Objective, x: Array) -> Best:
    return Best(x, jnp.asarray(jnp.inf), jnp.full((x.size + 1, objective.group.size), jnp.nan))


def _choose(condition: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: lax.select(condition, a, b), new, old)


class Burst(NamedTuple):
    """Where each fit of a batch begins, and when it stops early."""

    start: Any
    basis: Any  # x = start + basis z makes the Gauss-Newton matrix the identity
    ceiling: Any  # a start whose halved loss is higher is given up
    tolerance: Any  # the least fall of the loss that is worth a further step


def standstill(x: Any) -> Burst:
    """A burst that only evaluates the model at each row of x."""
    return Burst(x, np.zeros((*x.shape, x.shape[1])), np.zeros(len(x)), np.zeros(len(x)))


def lbfgs_burst(
    objective: Objective, burst: Burst, member: Member, steps: Array
) -> tuple[Best, Array]:
    """L-BFGS with backtracking; the best point of each fit, and its number of steps.

    A fit also stops where it meets a bound, or where the curvature turns negative.
    """

    def begin(x: Array) -> _Search:
        zero, nothing = jnp.zeros_like(x), jnp.zeros(())
        return _Search(_unseen(objective, x), _LBFGS.init(x), zero, zero, nothing, nothing, steps)

    # Batching the step, not the loop, traces the model once instead of three times.
    step = jax.vmap(partial(_lbfgs_step, objective))
    last = lax.while_loop(
        lambda search: jnp.max(search.steps) > 0,
        lambda search: step(search, burst, member),
        jax.vmap(begin)(burst.start),
    )
    return last.best, steps - jnp.abs(last.steps)


def _lbfgs_step(objective: Objective, old: _Search, burst: Burst, member: Member) -> _Search:
    z = old.z + old.length * old.direction
    unbounded = burst.start + burst.basis @ z
    x = jnp.clip(unbounded, *member.bounds)
    trial, gradient = _evaluate(objective, x, member)
    gradient = gradient @ burst.basis
    better = trial.loss < old.best.loss + 1e-4 * old.length * old.slope
    uphill, state = _LBFGS.update(gradient, old.state, z)
    slope = -gradient @ uphill
    length = jnp.minimum(1.0, LONGEST_STEP / jnp.max(jnp.abs(burst.basis @ uphill), initial=0))
    goes_on = (-slope > burst.tolerance) & (trial.loss < burst.ceiling) & jnp.all(x == unbounded)
    active = old.steps > 0
    left = old.steps - active
    onward = _Search(trial, state, z, -uphill, slope, length, jnp.where(goes_on, left, -left))
    return _choose(better & active, onward, old._replace(length=old.length / 4, steps=left))


def plain_burst(
    optimizer: optax.GradientTransformation,
    objective: Objective,
    x: Array,
    member: Member,
    state: Any,
    steps: Array,
) -> tuple[Best, Array, Any]:
    """Steps of any optimiser, projected onto the bounds; and the point and state that follow."""
    update = optax.with_extra_args_support(optimizer).update
    scale = 1 / jnp.maximum(jnp.count_nonzero(member.weight), 1)  # a mean suits usual step sizes

    def loss(x: Array) -> Array:
        return scale * objective.score(objective.predict(jnp.clip(x, *member.bounds)), member)[0]

    def step(_: Array, carry: tuple[Best, Any, Any]) -> tuple[Best, Any, Any]:
        best, x, state = carry
        trial, gradient = _evaluate(objective, x, member)
        blocked = jnp.where(gradient > 0, x <= member.bounds[0], x >= member.bounds[1])
        gradient = jnp.where(blocked, 0.0, scale * gradient)
        change, state = update(
            gradient, state, x, value=scale * trial.loss, grad=gradient, value_fn=loss
        )
        x = jnp.clip(optax.apply_updates(x, change), *member.bounds)
        return _choose(trial.loss < best.loss, trial, best), x, state

    return lax.fori_loop(0, steps, step, (_unseen(objective, x), x, state))


def _flat_burst(*arguments: Any) -> tuple[Array, ...]:
    best, steps = lbfgs_burst(*arguments)
    return *best, steps


_built_in, _own = kept_jit(_flat_burst), quick_jit(_flat_burst)


def run_lbfgs(objective: Objective, *arguments: Any) -> tuple[Best, Array]:
    # A user's model can change between runs, so its program is not kept.
    run = _built_in if objective.model in MODELS.values() else _own
    x, loss, linear, steps = run(objective, *arguments)
    return Best(x, loss, linear), steps


@partial(quick_jit, static_argnums=0)
def run_plain(optimizer: optax.GradientTransformation, *arguments: Any) -> tuple[Best, Array, Any]:
    return jax.vmap(partial(plain_burst, optimizer), (None, 0, 0, 0, None))(*arguments)
