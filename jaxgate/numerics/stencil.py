"""Local polynomial interpolation in evenly spaced tables."""

from itertools import pairwise

import jax.numpy as jnp
from jax import Array

_POINTS = 6


def interpolate(table: Array, first: Array, intervals: Array | int, place: Array) -> Array:
    """The value `place` entries after the flat index `first`, from the six nearest entries.

    Only those of the `intervals` from `first` on are used, even if they are fewer.
    """
    points = jnp.minimum(intervals + 1, _POINTS)
    low = jnp.clip(place.astype(int) - (_POINTS // 2 - 1), 0, intervals + 1 - points)
    values = [jnp.ravel(table).at[first + low + k].get(mode="clip") for k in range(_POINTS)]
    total, binomial = values[0], jnp.ones_like(place)
    for k in range(1, _POINTS):  # Newton's forward formula
        values = [after - before for before, after in pairwise(values)]
        binomial = binomial * (place - low - (k - 1)) * (1 / k)
        total = total + binomial * jnp.where(k < points, values[0], 0.0)
    return total
