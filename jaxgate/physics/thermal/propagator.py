"""The thermal bubble's state from one time to another, as a matrix."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.physics.thermal.bubble import Bubble
from jaxgate.physics.thermal.landscape import CELLS
from jaxgate.physics.thermal.march import DIAGONAL, NODES, advance
from jaxgate.physics.thermal.mesh import DENSITY, MARKED_mV, Mesh

_FRESH = 10.0  # a pore that has just opened starts a quicker change than a step in voltage does


def propagator(bubble: Bubble, fineness: int) -> Callable[[Array, Array], Array]:
    """From a time and a duration within one piece of the only sweep, to two matrices.

    They act on rows of the scheme's unknowns followed by their total. Under the second, an open
    pore stays open. The number of steps follows the need, so there is no reverse derivative.
    """
    clamp, scheme_at = bubble.clamp, bubble.schemes(fineness)
    identity = np.tile(np.eye(CELLS * fineness + 1), (2, 1, 1))
    totals = identity[..., -1:]

    def matrices(start_ms: Array, length_ms: Array) -> Array:
        piece, elapsed = clamp.locate(jnp.asarray(0), start_ms[None])
        rise = clamp.within(piece, elapsed + length_ms) - clamp.within(piece, elapsed)
        bend = jnp.clip(jnp.abs(rise[0]) / MARKED_mV, 0.01, 300.0)
        grading = 1 + _FRESH * length_ms / bubble.quickest_ms[0, piece[0]] / bend
        mesh = Mesh(length_ms, bend, grading, 0, 0, 0.0)
        mesh = mesh._replace(steps=jnp.ceil(fineness * DENSITY * mesh.span).astype(int))

        def step(number: Array, state: Array) -> Array:
            begin, end = (mesh.elapsed_ms(number + i) for i in (0, 1))
            stages_ms = elapsed + begin + (end - begin) * NODES[:, None]
            scheme = scheme_at(piece[None], clamp.within(piece, stages_ms))
            both = jax.tree.map(lambda *x: jnp.stack(x, axis=1), scheme, scheme.absorbing())
            return advance(both.implicit(DIAGONAL * (end - begin)), end - begin, state, totals)[0]

        moved = lax.fori_loop(0, mesh.steps, step, jnp.asarray(identity[..., :-1]))
        return jnp.concatenate([moved, totals], axis=-1)

    return matrices
