"""Newton's method for conservation laws on chains of nodes, by block cyclic reduction.

A node has four unknowns. Each chain starts from a node of zeros, and all chains meet in their last
node, of which each holds a copy. An element joins two neighbours and has a flux and a source. A
node's equation is: flux onward - flux from behind + source behind = 0. The last node's is that the
last sources sum to zero. Any element may also depend on the hub, which is the last node's first
unknown, so the Jacobian is block tridiagonal with one full column.

Arrays have the elements as their last axis, in the order that `reduction` needs. The unknowns are
those of each element's second node.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

from jaxgate.numerics.fusion import stored
from jaxgate.numerics.reduction import IS_FIRST, factorised, merging_order

_ROOT = "chain root"
_NEAR = 0.2  # a Jacobian serves until the unknowns have moved this far
_SLOW = 0.25  # or until a change is this share of the one before

# From every element's first node and second node, the hub and the arguments: its flux and source.
Elements = Callable[[Array, Array, Array, Any], tuple[Array, Array]]
# From the unknowns, Newton's change and the arguments: the new unknowns, and the change's size.
Update = Callable[[Array, Array, Any], tuple[Array, Array]]


class Chains(NamedTuple):
    """`number` chains of `length` elements each, and the solver's order for them."""

    length: int
    number: int

    @property
    def element(self) -> np.ndarray:
        """Each element's place along its chain."""
        return np.repeat(merging_order(self.length), self.number)

    @property
    def chain(self) -> np.ndarray:
        return np.tile(np.arange(self.number), self.length)

    def arranged(self, values: Array) -> Array:
        """From the last axes (chain, element) to one, in the solver's order."""
        flat = values.reshape(*values.shape[:-2], -1)
        return _pick(flat, self.chain * self.length + self.element)

    def natural(self, values: Array) -> Array:
        """The inverse of `arranged`."""
        return _pick(values, self._slots)

    def ends(self, x: Array) -> tuple[Array, Array, Array]:
        """Every element's first node and second node, and the hub."""
        before = _pick(x, self._slots[self.chain, self.element - 1])
        return stored(jnp.where(self.element > 0, before, 0.0)), x, x[0, -1]

    @property
    def _slots(self) -> np.ndarray:
        return np.lexsort((self.element, self.chain)).reshape(self.number, self.length)


class _Iterate(NamedTuple):
    x: Array
    size: Array  # of the last change
    moved: Array  # since the Jacobian was taken
    shrinkage: Array  # the last change over the one before

    @property
    def error(self) -> Array:
        """What remains: each change cuts the error by about the distance from the Jacobian."""
        return self.size * jnp.maximum(self.moved, self.shrinkage)


def chain_root(
    chains: Chains,
    elements: Elements,
    update: Update,
    guess: Array,
    arguments: Any,
    *,
    tolerance: float | Array,
    max_steps: int | Array,
) -> tuple[Array, Array]:
    """The root, which is differentiable in the arguments, and whether it was found.

    `tolerance` bounds the estimated error, and `max_steps` the number of Jacobians. A failed solve
    returns `guess`, which keeps its derivatives finite.
    """
    start, constants = lax.stop_gradient((guess, arguments))

    def refreshed(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, count = carry
        solve = _solver(chains, elements, x, constants)

        def step(last: _Iterate) -> _Iterate:
            terms = _terms(chains, elements, *chains.ends(last.x), constants)
            x, size = update(last.x, solve(terms), constants)
            return _Iterate(x, size, last.moved + size, size / last.size)

        def goes_on(last: _Iterate) -> Array:
            # Before the first change the error is NaN.
            return ~(last.error <= tolerance) & (last.moved < _NEAR) & (last.shrinkage < _SLOW)

        zero = jnp.zeros(())
        last = lax.while_loop(goes_on, step, _Iterate(x, zero + jnp.inf, zero, zero))
        return last.x, last.error, count + 1

    root, error, _ = lax.while_loop(
        lambda carry: (carry[1] > tolerance) & (carry[2] < max_steps),
        refreshed,
        (start, jnp.asarray(jnp.inf), jnp.asarray(0)),
    )
    found = checkpoint_name((error <= tolerance) & jnp.all(jnp.isfinite(root)), _ROOT)
    root = checkpoint_name(jnp.where(found, root, start), _ROOT)
    return _implicit(chains, elements, root, arguments), found


def keeping_roots(function: Callable[..., Any]) -> Callable[..., Any]:
    """In reverse mode, store only the function's inputs and roots, and repeat no iteration."""
    policy = jax.checkpoint_policies.save_only_these_names(_ROOT)
    return jax.checkpoint(function, policy=policy, prevent_cse=False)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _implicit(chains: Chains, elements: Elements, root: Array, arguments: Any) -> Array:
    return root


@_implicit.defjvp
def _implicit_jvp(
    chains: Chains, elements: Elements, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    root, arguments = _implicit(chains, elements, *primals), primals[1]
    terms = partial(_terms, chains, elements, *chains.ends(root))
    _, push = jax.jvp(terms, (arguments,), (tangents[1],))
    return root, _solver(chains, elements, root, arguments)(push)


def _terms(chains: Chains, elements: Elements, *inputs: Any) -> Array:
    """What each element adds to the equations of its first node and its second."""
    flux, source = map(stored, elements(*inputs))
    enters = chains.element < chains.length - 1
    return stored(jnp.where(IS_FIRST, flux, source - enters * flux))


def _solver(chains: Chains, elements: Elements, x: Array, arguments: Any) -> Callable[..., Array]:
    """The map from terms to the change that cancels them, by the Jacobian at `x`."""
    first, second, hub = chains.ends(x)

    def shifted(by: Array) -> Array:
        nodes = first + by[:4, None], second + by[4:8, None]
        return _terms(chains, elements, *nodes, hub + by[8], arguments)

    matrix = jax.vmap(lambda by: jax.jvp(shifted, (jnp.zeros(9),), (by,))[1])(np.eye(9))
    return factorised(matrix, chains.number)


def _pick(values: Array, slots: np.ndarray) -> Array:
    return jnp.asarray(values).at[..., slots].get(mode="promise_in_bounds")
