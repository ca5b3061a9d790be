"""Damped Newton iteration, differentiated by the implicit function theorem."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

Function = Callable[[Array], Array]
# Given a linear function g and a value y, returns the x for which g(x) = y.
LinearSolver = Callable[[Function, Array], Array]


def solve_dense(linear: Function, target: Array) -> Array:
    """For a vector of unknowns that are all coupled."""
    return jnp.linalg.solve(jax.vmap(linear, out_axes=1)(jnp.eye(target.size)), target)


def solve_diagonal(linear: Function, target: Array) -> Array:
    """For unknowns that are independent of each other."""
    return target / linear(jnp.ones_like(target))


def newton(
    residual: Function,
    guess: Array,
    solve: LinearSolver = solve_dense,
    *,
    tolerance: float = 1e-8,
    max_change: float = 2.0,
    max_steps: int = 60,
) -> tuple[Array, Array]:
    """The root of `residual`, and whether it was found.

    No unknown moves by more than `max_change` in one step. The last step is below `tolerance`, so
    the error that remains is about its square. A failed solve returns `guess`, which keeps its
    derivatives finite: masked by the flag, it then spoils no other member of a batch.
    """

    def iterate(function: Function, start: Array) -> tuple[Array, Array]:
        def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, _, count = carry
            value, linear = jax.linearize(function, x)
            change = solve(linear, value)
            size = jnp.max(jnp.abs(change))
            return x - change * jnp.minimum(1.0, max_change / size), size, count + 1

        root, size, _ = lax.while_loop(
            lambda carry: (carry[1] > tolerance) & (carry[2] < max_steps),
            step,
            (start, jnp.asarray(jnp.inf), jnp.asarray(0)),
        )
        # The flag travels as a float because `custom_root` gives it a tangent.
        found = (size <= tolerance) & jnp.all(jnp.isfinite(root))
        return jnp.where(found, root, start), found.astype(float)

    root, found = lax.custom_root(residual, lax.stop_gradient(guess), iterate, solve, has_aux=True)
    return root, found > 0.5
