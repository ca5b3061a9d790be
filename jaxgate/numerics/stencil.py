"""Local polynomial interpolation in evenly spaced tables."""

from itertools import pairwise

import jax.numpy as jnp
from jax import Array

_POINTS = 6


def interpolate(
    table: Array, first: Array, intervals: Array | int, place: Array, smooth: bool = False
) -> Array:
    """The value `place` entries after the flat index `first`, from the six nearest entries.

    Only those of the `intervals` from `first` on are used, even if they are fewer. The polynomials
    of neighbouring intervals meet at an angle, on which a fit stalls if the table's times move with
    its parameters. A `smooth` curve gives up one order to have no such kinks.
    """
    points = jnp.minimum(intervals + 1, _POINTS)
    low = jnp.clip(place.astype(int) - (_POINTS // 2 - 1), 0, intervals + 1 - points)
    values = [jnp.ravel(table).at[first + low + k].get(mode="clip") for k in range(_POINTS)]
    x, total, binomial = place - low, values[0], jnp.ones_like(place)
    for k in range(1, _POINTS):  # Newton's forward formula
        values = [after - before for before, after in pairwise(values)]
        binomial = binomial * (x - (k - 1)) * (1 / k)
        if smooth and k == 5:  # fades from the polynomial of entries 0 to 4 to that of 1 to 5
            binomial = (x - 1) * (x - 2) * (x - 3) * (x - 4) / 24 * jnp.clip(x - 2, 0, 1)
        total = total + binomial * jnp.where(k < points, values[0], 0.0)
    return total
