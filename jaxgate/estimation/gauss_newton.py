"""The damped Gauss-Newton step, as an optax transformation."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

# Dampings, as shares of the one that is certain to keep a step within its radius.
_LADDER = np.r_[0.0, 2.0 ** np.arange(-30, 0.1, 1.0)]


class GaussNewtonState(NamedTuple):
    """The lowest point so far, and the last step from it."""

    params: Array
    value: Array
    grad: Array
    curvature: Array
    radius: Array
    length: Array
    promised: Array  # the fall of the value that was predicted for that step


def gauss_newton(longest: float = 1.5) -> optax.GradientTransformationExtraArgs:
    """Levenberg and Marquardt's method with a trust region, for a vector within bounds.

    The step is -(H + d I)^-1 g from the lowest point so far, with the least damping d that keeps
    it within a radius. The radius grows, up to `longest`, while the value falls as predicted, and
    shrinks otherwise. `update` takes the `value`, the Gauss-Newton matrix H as `curvature`, and
    the lower and upper `bounds` as two rows. See Nocedal and Wright, "Numerical Optimization",
    section 10.3.
    """

    def init(params: Array) -> GaussNewtonState:
        zero, flat = jnp.zeros(()), jnp.zeros(params.shape * 2)
        return GaussNewtonState(
            params, zero + jnp.inf, 0 * params, flat, zero + longest, zero, zero
        )

    def update(
        updates: Array,
        state: GaussNewtonState,
        params: Array,
        *,
        value: Array,
        curvature: Array,
        bounds: Array,
        **_: Any,
    ) -> tuple[Array, GaussNewtonState]:
        fall, better = state.value - value, value < state.value
        longer = jnp.where(fall > 0.6 * state.promised, 2 * state.radius, state.radius)
        radius = jnp.where(fall > 0.25 * jnp.abs(state.promised), longer, state.length / 3)
        radius = jnp.minimum(radius, longest)
        pairs = zip((params, value, updates, curvature), state, strict=False)
        base, value, grad, curvature = (jnp.where(better, new, old) for new, old in pairs)
        proposed = damped_step(base, grad, curvature, bounds, radius)
        step = jnp.clip(base + proposed, *bounds) - base
        promised = -step @ (grad + curvature @ step / 2)
        length = jnp.linalg.norm(proposed)
        state = GaussNewtonState(base, value, grad, curvature, radius, length, promised)
        return base + step - params, state

    return optax.GradientTransformationExtraArgs(init, update)


def blocked(x: Array, direction: Array, bounds: Array) -> Array:
    """The coordinates that a bound keeps from moving in a direction."""
    near = 1e-12 * (1 + jnp.abs(x))
    return jnp.where(direction < 0, x <= bounds[0] + near, x >= bounds[1] - near)


def damped_step(x: Array, grad: Array, curvature: Array, bounds: Array, radius: Any) -> Array:
    """The step within `radius`, over the coordinates that no bound holds."""
    if not x.size:
        return x
    floor = 1e-14 * jnp.max(curvature) + 1e-30

    def attempt(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        held = carry[1]
        slope = jnp.where(held, 0.0, grad)
        dampings = floor + jnp.linalg.norm(slope) / radius * _LADDER
        matrices = jnp.where(held | held[:, None], 0.0, curvature)[..., None]
        steps = _solve(matrices + np.eye(x.size)[..., None] * dampings, -slope)
        step = steps[:, jnp.argmax(jnp.sum(steps**2, axis=0) <= 1.001 * radius**2)]
        return step, held | blocked(x, step, bounds)

    # A step may push a coordinate outward although its gradient does not; then it is held too.
    return lax.fori_loop(0, 2, attempt, (0 * x, blocked(x, -grad, bounds)))[0]


def _solve(matrices: Array, target: Array) -> Array:
    """Gauss-Jordan elimination for positive matrices, stacked along the last axis."""
    column = jnp.broadcast_to(target[:, None, None], (target.size, 1, matrices.shape[-1]))

    def eliminate(i: Array, table: Array) -> Array:
        row = table[i] / table[i, i]
        return jnp.where(
            (jnp.arange(target.size) == i)[:, None, None], row, table - table[:, i, None] * row
        )

    return lax.fori_loop(0, target.size, eliminate, jnp.concatenate([matrices, column], 1))[:, -1]
