"""The scheme, stepped through time.

The method is the L-stable, stiffly accurate SDIRK of order 4 in Hairer and Wanner, "Solving
Ordinary Differential Equations II", table IV.6.5. Diffrax's implicit solvers would iterate on
dense Jacobians, where one banded solve is exact.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.numerics.batching import any_in_batch
from jaxgate.numerics.fusion import stored
from jaxgate.physics.thermal.mesh import Mesh, Steps
from jaxgate.physics.thermal.scheme import Implicit, Scheme

LONGEST_BLOCK = 32
DIAGONAL = 1 / 4
_BELOW = np.array(
    [
        [0, 0, 0, 0, 0],
        [1 / 2, 0, 0, 0, 0],
        [17 / 50, -1 / 25, 0, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 0, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 0],
    ]
)
NODES = _BELOW.sum(axis=1) + DIAGONAL


def march(
    schemes: Callable[[Steps], Scheme],
    observe: Callable[[Array, Array], Array],
    state: Array,
    mesh: Mesh,
    room: int,
    total: Any = 1.0,
) -> Array:
    """`observe(states, slopes)` after each step, stacked along a new first axis.

    `schemes` gives them as (steps, stages, sweeps, edges), with one stage if all are alike.
    Steps are taken in blocks. Those that no sweep needs are skipped, and reverse mode keeps the
    states only between blocks.
    """
    size = LONGEST_BLOCK if len(mesh.first) == 1 else 4
    most = jnp.max(mesh.first + mesh.steps)

    def step(state: Array, planned: tuple[Implicit, Array]) -> tuple[Array, Array]:
        state, slope = advance(*planned, state, total)
        return state, observe(state, slope)

    def take(state: Array, numbers: Array) -> tuple[Array, Array]:
        steps = mesh.plan(numbers)
        length = steps.length_ms[..., None]
        systems = schemes(steps).implicit(DIAGONAL * length[:, None])
        return lax.scan(step, state, (systems, length))

    def skip(state: Array, _: Array) -> tuple[Array, Array]:
        seen = observe(state, jnp.zeros_like(state))
        return state, jnp.broadcast_to(seen, (size, *seen.shape))

    def block(state: Array, first: Array) -> tuple[Array, Array]:
        return lax.cond(any_in_batch(first < most), take, skip, state, first + np.arange(size))

    _, seen = lax.scan(jax.checkpoint(block, prevent_cse=False), state, jnp.arange(0, room, size))
    return seen.reshape(-1, *seen.shape[2:])


def advance(systems: Implicit, length_ms: Array, state: Array, total: Any) -> tuple[Array, Array]:
    """One step, given the system of each stage or one for all: the new states and their slopes."""

    def stage(carry: Any, row: Any) -> tuple[Any, None]:
        (slopes, _), (number, weights) = carry, row
        known = stored(state + length_ms * sum(weights[i] * slopes[i] for i in range(4)))
        new = Implicit(*(x[number if len(x) > 1 else 0] for x in systems)).slope(known, total)
        return (lax.dynamic_update_index_in_dim(slopes, new, number, 0), known), None

    start = jnp.zeros((NODES.size, *state.shape)), state
    (slopes, known), _ = lax.scan(stage, start, (np.arange(NODES.size, dtype=np.uint32), _BELOW))
    return known + DIAGONAL * length_ms * slopes[-1], slopes[-1]
