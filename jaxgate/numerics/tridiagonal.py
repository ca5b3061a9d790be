"""Tridiagonal systems whose solutions span many decades."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_TILT = 300.0


@jax.custom_jvp
def solve_tridiagonal(lower: Array, diagonal: Array, upper: Array, target: Array) -> Array:
    """For a dominant diagonal, along the last axis. The bands' ends outside the matrix are ignored.

    Exchanging rows would spill the rounding of large unknowns into tiny ones. Scaling each row
    below the one before it keeps LAPACK from doing so.
    """
    return _solve(lower, diagonal, upper, target)


def _solve(lower: Array, diagonal: Array, upper: Array, target: Array) -> Array:
    place = np.arange(target.shape[-1])
    scale = np.exp(np.linspace(_TILT, -_TILT, place.size)) / lax.stop_gradient(diagonal)
    bands = lower * (place > 0), diagonal, upper * (place < place[-1])
    lower, diagonal, upper, target = jnp.broadcast_arrays(*(scale * x for x in (*bands, target)))
    return lax.linalg.tridiagonal_solve(lower, diagonal, upper, target[..., None])[..., 0]


@solve_tridiagonal.defjvp
def _solve_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """JAX's own rule scatters, which takes several kernels where this takes one."""
    x, (lower, diagonal, upper, target) = solve_tridiagonal(*primals), tangents
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(1, 1)])
    change = target - lower * padded[..., :-2] - diagonal * x - upper * padded[..., 2:]
    return x, _solve(primals[0], primals[1], primals[2], change)
