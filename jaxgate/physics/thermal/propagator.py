"""The thermal bubble's state from one time to another, as a matrix."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.kinetics.march import advance
from jaxgate.kinetics.mesh import Mesh
from jaxgate.physics.thermal.bubble import Bubble
from jaxgate.physics.thermal.course import PACE
from jaxgate.physics.thermal.landscape import CELLS

_FRESH = 10.0  # a pore that has just opened starts a quicker change than a step in voltage does


def propagator(bubble: Bubble, fineness: int) -> Callable[[Array, Array], Array]:
    """From a time and a duration within one piece of the only sweep, to two matrices.

    They act on rows of the scheme's unknowns followed by their total. Under the second, an open
    pore stays open. The number of steps follows the need, so there is no reverse derivative.
    """
    clamp, scheme_at = bubble.clamp, bubble.schemes(fineness)
    identity = np.tile(np.eye(CELLS * fineness + 1), (2, 1, 1))
    totals = identity[..., -1:]

    def slope(piece: Array, share: Array, implicit_ms: Array, state: Array) -> Array:
        scheme = scheme_at(piece, share)
        both = jax.tree.map(lambda *x: jnp.stack(x), scheme, scheme.absorbing())
        return both.slope(implicit_ms, state, totals)

    def matrices(start_ms: Array, length_ms: Array) -> Array:
        piece, elapsed = clamp.locate(jnp.asarray(0), start_ms[None])
        rise = clamp.within(piece, elapsed + length_ms) - clamp.within(piece, elapsed)
        bend = jnp.clip(jnp.abs(rise[0]) / PACE.even_mV, 0.01, 300.0)
        grading = 1 + _FRESH * length_ms / bubble.quickest_ms[0, piece[0]] / bend
        mesh = Mesh(length_ms, bend, grading, *jnp.zeros(2, int))
        mesh = mesh._replace(steps=jnp.ceil(fineness * PACE.density / 2 * mesh.span).astype(int))
        whole = jnp.maximum(jnp.ravel(clamp.duration_ms)[piece], 1e-30)

        def step(number: Array, state: Array) -> Array:
            begin, end = (length_ms * mesh.share(number + i)[None] for i in (0, 1))
            low, high = (jnp.minimum((elapsed + x) / whole, 1.0) for x in (begin, end))
            return advance(slope, state, piece, low, high, end - begin)[0]

        moved = lax.fori_loop(0, mesh.steps, step, jnp.asarray(identity[..., :-1]))
        return jnp.concatenate([moved, totals], axis=-1)

    return matrices
