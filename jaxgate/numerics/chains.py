"""Newton's method for conservation laws on chains of nodes, at a cost linear in their number.

Unknowns have the axes (node, chain, component), with four components. Each chain's first node stays
as it is given, and all chains meet in their last node, of which each holds a copy. An element joins
two neighbours and has a flux and a source. A node's equation is: flux onward - flux from behind +
source behind = 0. The last node's is that the last sources sum to zero. Any element may also depend
on the hub, which is the last node's first component, so the Jacobian is block tridiagonal with one
full column. Blocks are eliminated in order, which suits the dominant diagonals of discretised
diffusion.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

_ROOT = "chain root"
_HUB = np.eye(5)[4]  # the hub's column, after a node's four
_SIGNS = (-1.0) ** np.add.outer(range(4), range(4))
_PINNED = 1e40  # on the diagonal, holds a node where it is

# From every element's first node and second node, the hub and the arguments: its flux and then its
# source, along the component axis.
Elements = Callable[[Array, Array, Array, Any], Array]
# From the unknowns, Newton's change and the arguments: the new unknowns, and the change's size.
Update = Callable[[Array, Array, Any], tuple[Array, Array]]


def chain_root(
    elements: Elements,
    update: Update,
    guess: Array,
    arguments: Any,
    *,
    tolerance: float | Array,
    max_steps: int | Array,
) -> tuple[Array, Array]:
    """The root, which is differentiable in the arguments, and whether it was found.

    The first node counts as a constant. A failed solve returns `guess`, which keeps its derivatives
    finite.
    """
    start, constants = lax.stop_gradient((guess, arguments))

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, count = carry
        terms, jacobian = _linearize(elements, x, constants)
        return *update(x, _correction(jacobian, terms), constants), count + 1

    root, size, _ = lax.while_loop(
        lambda carry: (carry[1] > tolerance) & (carry[2] < max_steps),
        step,
        (start, jnp.asarray(jnp.inf), jnp.asarray(0)),
    )
    found = checkpoint_name((size <= tolerance) & jnp.all(jnp.isfinite(root)), _ROOT)
    root = checkpoint_name(jnp.where(found, root, start), _ROOT)
    return _implicit(elements, root, arguments), found


def keeping_roots(function: Callable[..., Any]) -> Callable[..., Any]:
    """In reverse mode, store only the function's inputs and roots, and repeat no iteration."""
    policy = jax.checkpoint_policies.save_only_these_names(_ROOT)
    return jax.checkpoint(function, policy=policy, prevent_cse=False)


def ends(x: Array) -> tuple[Array, Array, Array]:
    """Every element's first node and second node, and the hub."""
    return x[:-1], x[1:], x[-1, 0, 0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _implicit(elements: Elements, root: Array, arguments: Any) -> Array:
    return root


@_implicit.defjvp
def _implicit_jvp(elements: Elements, primals: Any, tangents: Any) -> tuple[Array, Array]:
    root, arguments = _implicit(elements, *primals), primals[1]
    _, push = jax.jvp(partial(elements, *ends(root)), (arguments,), (tangents[1],))
    return root, _correction(_linearize(elements, root, arguments)[1], push)


def _linearize(elements: Elements, x: Array, arguments: Any) -> tuple[Array, Array]:
    """The terms, and each element's derivatives by its first node, its second and the hub."""
    size = x.shape[-1]
    first, second, hub = ends(x)

    def shifted(by: Array) -> tuple[Array, Array]:
        terms = elements(first + by[:size], second + by[size:-1], hub + by[-1], arguments)
        return terms, terms

    jacobian, terms = jax.jacfwd(shifted, has_aux=True)(jnp.zeros(2 * size + 1))
    return terms, jacobian


def _correction(jacobian: Array, terms: Array) -> Array:
    """The change of the unknowns that cancels `terms`. It is linear in them, so it transposes.

    Elimination runs along the chains, leaving each node as an affine function of the next node and
    the hub (`onward`). The last node is then solved, and substituted back.
    """
    enters = (np.arange(len(terms)) < len(terms) - 1)[:, None, None] * 1.0
    flux = jacobian[..., :4, :]
    gain = jacobian[..., 4:, :] - enters[..., None] * flux

    def eliminate(schur: Array, element: Any) -> tuple[Array, Any]:
        flux, gain = element
        inverse = _inverse(schur[..., :4] + flux[..., :4])
        onward = _times(inverse, flux[..., 4:] + schur[..., 4:] * _HUB)
        return gain[..., 4:] - _times(gain[..., :4], onward), (inverse, onward)

    pinned = jnp.broadcast_to(_PINNED * np.eye(4, 5), flux[0, ..., 4:].shape)
    last, (inverse, onward) = lax.scan(eliminate, pinned, (flux, gain))
    passed = -_times(gain[..., :4], inverse)
    leaving, own = terms[..., :4], terms[..., 4:] - enters * terms[..., :4]
    total, behind = _sweep(passed, own + _apply(passed, leaving), jnp.zeros_like(own[0]))
    meeting = reduce(jnp.add, last[..., :4] + last[..., 4:] * np.eye(1, 4))
    end = -_apply(_inverse(meeting), reduce(jnp.add, total))
    alone = -_apply(inverse, behind + leaving) - onward[..., 4] * end[0]
    _, change = _sweep(-onward[..., :4], alone, end + jnp.zeros_like(total), reverse=True)
    return jnp.pad(change, ((1, 0), (0, 0), (0, 0)))


def _sweep(gain: Array, terms: Array, start: Array, reverse: bool = False) -> tuple[Array, Array]:
    """Repeat x <- terms[k] + gain[k] x. Returns the last x, and x before each step."""

    def step(x: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return row[1] + _apply(row[0], x), x

    return lax.scan(step, start, (gain, terms), reverse=reverse)


def _times(a: Array, b: Array) -> Array:
    """A product of small matrices, written out so that XLA fuses it with its neighbours."""
    return reduce(jnp.add, (a[..., :, k, None] * b[..., None, k, :] for k in range(4)))


def _apply(matrix: Array, vector: Array) -> Array:
    return _times(matrix, vector[..., None])[..., 0]


def _inverse(matrix: Array) -> Array:
    """By cofactors. Each minor is a window on the matrix repeated in both directions."""
    tiled = jnp.tile(matrix.mT, (2, 2))
    (a, b, c), (d, e, f), (g, h, i) = (
        [tiled[..., row : row + 4, column : column + 4] for column in (1, 2, 3)]
        for row in (1, 2, 3)
    )
    adjugate = (a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)) * _SIGNS
    return adjugate / _times(matrix[..., :1, :], adjugate[..., :1])
