"""Local polynomial interpolation in evenly spaced tables."""

import jax.numpy as jnp
import numpy as np
from jax import Array

_POINTS = 6
_ORDERS = np.arange(_POINTS)
_DIFFERENCES = np.array([np.diff(np.eye(_POINTS), k, axis=0)[0] for k in range(_POINTS)])


def interpolate(table: Array, first: Array, intervals: Array | int, place: Array) -> Array:
    """The value `place` entries after the flat index `first`, from the six nearest entries.

    Only those of the `intervals` from `first` on are used, even if they are fewer.
    """
    points = jnp.minimum(intervals + 1, _POINTS)
    low = jnp.clip(place.astype(int) - (_POINTS // 2 - 1), 0, intervals + 1 - points)
    index = (first + low)[..., None] + jnp.minimum(_ORDERS, points[..., None] - 1)
    # Newton's forward formula.
    binomials = [jnp.ones_like(place)]
    for k in range(1, _POINTS):
        binomials.append(binomials[-1] * (place - low - (k - 1)) * ((k < points) / k))
    weights = jnp.stack(binomials, axis=-1) @ _DIFFERENCES
    return jnp.sum(weights * jnp.ravel(table).at[index].get(mode="clip"), axis=-1)
