"""Stiff linear kinetics, stepped through a clamp.

The method is the L-stable, stiffly accurate SDIRK of order 4 in Hairer and Wanner, "Solving
Ordinary Differential Equations II", table IV.6.5. Diffrax's implicit solvers would iterate on
dense Jacobians, where one banded solve is exact.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jax import Array, lax

from jaxgate.kinetics.mesh import Mesh
from jaxgate.numerics.fusion import stored

# Given the sweeps' pieces, the shares of them that have passed, a time h and the states y: the
# slopes k for which k = dy/dt at y + h k.
Slope = Callable[[Array, Array, Array, Array], Array]

_DIAGONAL = 1 / 4
_BELOW = np.array(
    [
        [0, 0, 0, 0, 0],
        [1 / 2, 0, 0, 0, 0],
        [17 / 50, -1 / 25, 0, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 0, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 0],
    ]
)
_NODES = _BELOW.sum(axis=1) + _DIAGONAL


def march(
    slope: Slope, observe: Callable[[Array, Array], Any], state: Array, mesh: Mesh, room: int
) -> Any:
    """`observe(states, slopes)` after each step, stacked along a new first axis.

    Steps are taken in blocks. Those that no sweep needs are skipped, and reverse mode keeps the
    states only between blocks.
    """
    size = 8 if room <= 256 else 32
    piece, begin, end = mesh.plan(room + -room % size)
    plan = piece, begin, end, (end - begin) * jnp.ravel(mesh.duration_ms)[piece]

    def step(state: Array, planned: Any) -> tuple[Array, Any]:
        state, rate = advance(slope, state, *planned)
        return state, observe(state, rate)

    def rest(state: Array, _: Any) -> tuple[Array, Any]:
        seen = observe(state, jnp.zeros_like(state))
        return state, jax.tree.map(lambda x: jnp.broadcast_to(x, (size, *x.shape)), seen)

    def block(state: Array, planned: Any) -> tuple[Array, Any]:
        needed = unvmap_any(jnp.any(planned[2] > planned[1]))
        return lax.cond(needed, lambda *given: lax.scan(step, *given), rest, state, planned)

    blocks = tuple(x.reshape(-1, size, x.shape[1]) for x in plan)
    _, seen = lax.scan(jax.checkpoint(block, prevent_cse=False), state, blocks)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), seen)


def advance(
    slope: Slope, state: Array, piece: Array, begin: Array, end: Array, length_ms: Array
) -> tuple[Array, Array]:
    """One step between two shares of each sweep's piece: the new states and their slopes."""
    length = length_ms[:, None]

    def stage(carry: Any, row: Any) -> tuple[Any, None]:
        (slopes, _), (number, weights, node) = carry, row
        known = stored(state + length * sum(weights[i] * slopes[i] for i in range(4)))
        new = slope(piece, begin + node * (end - begin), _DIAGONAL * length, known)
        return (lax.dynamic_update_index_in_dim(slopes, new, number, 0), known), None

    start = jnp.zeros((5, *state.shape)), state
    (slopes, known), _ = lax.scan(stage, start, (np.arange(5), _BELOW, _NODES))
    return known + _DIAGONAL * length * slopes[-1], slopes[-1]
