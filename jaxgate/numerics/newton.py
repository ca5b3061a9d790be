"""Damped Newton iteration, differentiated by the implicit function theorem.

Each problem writes out its own Jacobian: that compiles and runs several times faster than one
found by automatic differentiation.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# From the unknowns and the parameters to the residual and its Jacobian, in any form.
System = Callable[[Array, Any], tuple[Array, Any]]
# From that Jacobian and a vector to the solution of the linear equations.
Solver = Callable[[Any, Array], Array]

_TOLERANCE = 1e-6  # of the last step; the error that remains is about its square
_MAX_CHANGE = 2.0  # of any unknown in one step
_MAX_STEPS = 60


def newton(system: System, solve: Solver, parameters: Any, guess: Array) -> tuple[Array, Array]:
    """The root, and whether it was found. `system` may close over no traced value.

    A failed solve returns `guess`, which keeps its derivatives finite: masked by the flag, it then
    spoils no other member of a batch.
    """
    root, last_step = _root(jax.jit(system), solve, parameters, lax.stop_gradient(guess))
    return root, last_step <= _TOLERANCE


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _root(system: System, solve: Solver, parameters: Any, guess: Array) -> tuple[Array, Array]:
    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, count = carry
        residual, jacobian = system(x, parameters)
        change = solve(jacobian, residual)
        size = jnp.max(jnp.where(jnp.isnan(change), jnp.inf, jnp.abs(change)))
        return x - change * jnp.minimum(1.0, _MAX_CHANGE / size), size, count + 1

    root, size, _ = lax.while_loop(
        lambda carry: (carry[1] > _TOLERANCE) & (carry[1] < jnp.inf) & (carry[2] < _MAX_STEPS),
        step,
        (guess, jnp.ones_like(guess.ravel()[0]), jnp.zeros_like(guess.ravel()[0])),
    )
    return jnp.where(size <= _TOLERANCE, root, guess), size


@_root.defjvp
def _root_jvp(system: System, solve: Solver, primals: Any, tangents: Any) -> tuple[Any, Any]:
    root, size = _root(system, solve, *primals)
    _, change, jacobian = jax.jvp(partial(system, root), primals[:1], tangents[:1], has_aux=True)
    return (root, size), (-solve(jacobian, change), jnp.zeros_like(size))
