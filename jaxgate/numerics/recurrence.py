"""A chain of affine maps, by a scan in two levels, so that long chains run side by side."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def recurrence(kept: Array, added: Array, start: Array) -> Array:
    """The states before each of the maps y -> kept[i] @ y + added[i], and after the last.

    About the square root of their number go into each lane. All lanes compose their maps at once,
    and a second scan carries the state from lane to lane.
    """
    count, size = added.shape
    lanes = np.gcd(count, 1 << (count.bit_length() // 2))

    def compose(before: tuple[Array, Array], step: tuple[Array, Array]) -> tuple[tuple, tuple]:
        matrix = jnp.sum(step[0][..., None] * before[0][:, None], axis=2)
        return (matrix, _applied(*step, before[1])), before

    def cross(state: Array, lane: tuple[Array, Array]) -> tuple[Array, Array]:
        return _applied(*lane, state), state

    maps = jax.tree.map(lambda x: x.reshape(lanes, -1, *x.shape[1:]).swapaxes(0, 1), (kept, added))
    identity = jnp.broadcast_to(np.eye(size), (lanes, size, size)), jnp.zeros((lanes, size))
    whole, (kept_so_far, added_so_far) = lax.scan(compose, identity, maps)
    last, entering = lax.scan(cross, start, whole)
    states = _applied(kept_so_far, added_so_far, entering).swapaxes(0, 1).reshape(count, size)
    return jnp.concatenate([states, last[None]])


def _applied(kept: Array, added: Array, state: Array) -> Array:
    return jnp.sum(kept * state[..., None, :], axis=-1) + added
