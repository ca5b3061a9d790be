"""Tridiagonal systems whose solutions span many decades."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_TILT = 300.0


def row_scales(diagonal: Array) -> Array:
    """Factors for the rows of a system with a dominant diagonal, each below the one before it.

    They keep LAPACK from exchanging rows, which would spill the rounding of large unknowns into
    tiny ones.
    """
    tilt = np.exp(np.linspace(_TILT, -_TILT, diagonal.shape[-1]))
    return jnp.asarray(tilt) / lax.stop_gradient(diagonal)


@jax.custom_jvp
def solve_tridiagonal(lower: Array, diagonal: Array, upper: Array, target: Array) -> Array:
    """Along the last axis. The bands' ends outside the matrix must be 0."""
    return _solve(lower, diagonal, upper, target)


def _solve(*system: Array) -> Array:
    lower, diagonal, upper, target = jnp.broadcast_arrays(*system)
    return lax.linalg.tridiagonal_solve(lower, diagonal, upper, target[..., None])[..., 0]


@solve_tridiagonal.defjvp
def _solve_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """JAX's own rule scatters, which takes several kernels where this takes one."""
    x, (lower, diagonal, upper, target) = solve_tridiagonal(*primals), tangents
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(1, 1)])
    change = target - lower * padded[..., :-2] - diagonal * x - upper * padded[..., 2:]
    return x, _solve(*primals[:3], change)
