"""Tridiagonal systems whose solutions span many decades."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_TILT = 300.0


def solve_tridiagonal(lower: Array, diagonal: Array, upper: Array, target: Array) -> Array:
    """For a dominant diagonal, along the last axis. The bands' ends outside the matrix are ignored.

    Exchanging rows would spill the rounding of large unknowns into tiny ones. Scaling each row
    below the one before it keeps LAPACK from doing so.
    """
    place = np.arange(target.shape[-1])
    scale = np.exp(np.linspace(_TILT, -_TILT, place.size)) / lax.stop_gradient(diagonal)
    bands = lower * (place > 0), diagonal, upper * (place < place[-1])
    lower, diagonal, upper, target = jnp.broadcast_arrays(*(scale * x for x in (*bands, target)))
    return lax.linalg.tridiagonal_solve(lower, diagonal, upper, target[..., None])[..., 0]
