"""Cubic Hermite interpolation in tables."""

import jax.numpy as jnp
from jax import Array, lax


def hermite(x: Array, y: Array, slope: Array, at: Array, row: Array | int = 0) -> Array:
    """y at the points `at`, held constant beyond the ends of the increasing table `x`.

    With several tables stacked along a first axis, `row` names the table of each point.
    """
    count = x.shape[-1]
    table = jnp.stack([x, y, slope], axis=-1).reshape(-1, 3)
    first = jnp.broadcast_to(row * count, jnp.shape(at))
    index = _bisect(lax.stop_gradient(x).ravel(), lax.stop_gradient(at), first, count)
    ends = table.at[index[..., None] + jnp.arange(2)].get(mode="promise_in_bounds")
    (x0, y0, m0), (x1, y1, m1) = jnp.moveaxis(ends, (-2, -1), (0, 1))
    step = x1 - x0
    u = (jnp.where(at < x0, x0, jnp.where(at > x1, x1, at)) - x0) / step
    return y0 + u * u * (3 - 2 * u) * (y1 - y0) + step * u * (1 - u) * ((1 - u) * m0 - u * m1)


def _bisect(x: Array, at: Array, first: Array, count: int) -> Array:
    """The interval that holds each point, among the `count` entries of `x` from `first` on."""
    depth = (count - 2).bit_length()

    def halve(level: Array, index: Array) -> Array:
        probe = jnp.minimum(index + (1 << (depth - 1 - level)), first + count - 2)
        return jnp.where(x.at[probe].get(mode="promise_in_bounds") <= at, probe, index)

    return lax.fori_loop(0, depth, halve, first.astype(int))
