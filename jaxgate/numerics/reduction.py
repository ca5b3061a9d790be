"""Block cyclic reduction for chains of elements with four unknowns at each node.

Neighbouring elements are merged in pairs until each chain is one element, so the work is linear in
their number and the depth logarithmic. Nothing is pivoted, which suits the dominant diagonals of
discretised diffusion. The elements are every array's last axis, which vectorises, and come in an
order that makes each merge one of two contiguous halves.

`terms` (end, row, element) are what an element adds to the equations of its two nodes. A `matrix`
has nine columns of them, on a first axis: by the first node, by the second, and by the hub.
"""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.numerics.fusion import stored

IS_FIRST = np.array([True, False])[:, None, None]
_SIGNS = (-1.0) ** np.add.outer(range(4), range(4))[..., None]
_NODE = np.arange(9)[:, None, None, None] // 4  # of each column

# From terms to the change of both ends of each element that cancels them, and the hub's change.
Solver = Callable[[Array], tuple[Array, Array]]
# From the ends of merged elements and the hub, to the ends of the elements that they were.
Spread = Callable[[Array, Array], Array]
# From terms to those of merged elements, and the way back.
Sweep = Callable[[Array], tuple[Array, Spread]]


def merging_order(length: int) -> np.ndarray:
    """The places along a chain, in the order in which `factorised` expects its elements."""
    if length == 1:
        return np.zeros(1, dtype=int)
    if length % 2:
        return np.append(merging_order(length - 1), length - 1)
    return (2 * merging_order(length // 2) + np.array([[0], [1]])).ravel()


def factorised(matrix: Array, chains: int) -> Callable[[Array], Array]:
    """The map from terms to the change of the second nodes that cancels them. It transposes.

    The chains' first nodes are fixed. They share their last, whose first unknown is the hub.
    """
    whole, sweep = _reduced(matrix, chains)
    solve = _inverse(_total(whole[4:8, 1] + np.eye(4, 1)[..., None] * whole[8, 1]))

    def correction(terms: Array) -> Array:
        terms, spread = sweep(terms)
        last = solve(-_total(terms[1]))
        ends = jnp.where(IS_FIRST, 0.0, jnp.broadcast_to(last, terms.shape))
        return stored(spread(ends, last[0])[1])

    return correction


def _reduced(matrix: Array, count: int) -> tuple[Array, Sweep]:
    """`count` elements. An odd one out waits until all before it are merged."""
    size = matrix.shape[-1]
    if size == count:
        return matrix, lambda terms: (terms, lambda ends, _: ends)
    is_even = size // count % 2 == 0
    cut = size // 2 if is_even else size - count
    left, sweep_left = _reduced(matrix[..., :cut], cut if is_even else count)
    pairs, merge = _merged(left, matrix[..., cut:])
    whole, sweep_pairs = _reduced(pairs, count)

    def sweep(terms: Array) -> tuple[Array, Spread]:
        left, spread_left = sweep_left(terms[..., :cut])
        pairs, middle_of = merge(left, terms[..., cut:])
        whole, spread_pairs = sweep_pairs(pairs)

        def spread(ends: Array, hub: Array) -> Array:
            ends = spread_pairs(ends, hub)
            middle = middle_of(ends, hub)
            left, right = jnp.where(IS_FIRST, ends, middle), jnp.where(IS_FIRST, middle, ends)
            return stored(jnp.concatenate([spread_left(left, hub), right], axis=-1))

        return whole, spread

    return whole, sweep


def _merged(left: Array, right: Array) -> tuple[Array, Callable[..., tuple[Array, Spread]]]:
    """Pairs of elements without the node between them, and the same for their terms."""
    solve = _inverse(left[4:8, 1] + right[:4, 0])
    coupling = jnp.where(IS_FIRST, left[4:8, :1], right[:4, 1:])

    def eliminate(left: Array, right: Array) -> tuple[Array, Array]:
        middle = solve(left[..., 1, :, :] + right[..., 0, :, :])
        outer = jnp.where(IS_FIRST, left, right)
        return stored(outer - _combined(coupling, middle[..., None, :, :])), middle

    pairs, slopes = eliminate(jnp.where(_NODE == 1, 0.0, left), jnp.where(_NODE == 0, 0.0, right))

    def merge(left: Array, right: Array) -> tuple[Array, Spread]:
        terms, offset = eliminate(left, right)

        def middle_of(ends: Array, hub: Array) -> Array:
            known = _combined(slopes[:4], ends[0]) + _combined(slopes[4:8], ends[1])
            return stored(-(offset + known + slopes[8] * hub))

        return terms, middle_of

    return pairs, merge


def _inverse(columns: Array) -> Callable[[Array], Array]:
    """By cofactors. Each minor is a window on the matrix repeated in both directions."""
    rows = columns.swapaxes(0, 1)[None, :, None]
    tiled = stored(jnp.broadcast_to(rows, (2, 4, 2, *columns.shape[1:]))).reshape(8, 8, -1)
    (a, b, c), (d, e, f), (g, h, i) = (
        [tiled[row : row + 4, column : column + 4] for column in (1, 2, 3)] for row in (1, 2, 3)
    )
    adjugate = stored((a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)) * _SIGNS)
    scale = 1 / _combined(adjugate[:, :1], tiled[:4, 0])
    return lambda vectors: stored(scale * _combined(adjugate, vectors))


def _combined(columns: Array, weights: Array) -> Array:
    """A product with a small matrix, written out so that XLA makes it one vectorised loop."""
    return reduce(jnp.add, (columns[k] * weights[..., k : k + 1, :] for k in range(4)))


def _total(values: Array) -> Array:
    return reduce(jnp.add, jnp.split(values, values.shape[-1], axis=-1))
