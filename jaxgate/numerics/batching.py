"""Saving work under `vmap`: in a batch of problems, and in a batch of derivatives."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero


@custom_vmap
def any_in_batch(flags: Array) -> Array:
    """`jnp.any`, also across `vmap`, where a `lax.cond` would otherwise take both branches."""
    return jnp.any(flags)


any_in_batch.def_vmap(lambda _size, _batched, flags: (any_in_batch(flags), False))


def by_own_arguments(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, differentiated once for each scalar that varies among its arguments.

    Otherwise it is differentiated in every direction of a Jacobian, even those that it ignores.
    """
    wrapped = jax.custom_jvp(function)

    def rule(arguments: Any, changes: Any) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten(arguments)
        changes = jax.tree.leaves(changes)
        moving = {i: x for i, x in enumerate(changes) if not isinstance(x, SymbolicZero)}

        def along(direction: dict[int, Any]) -> tuple[Any, Any]:
            def moved(new: dict[int, Array]) -> Any:
                changed = [new.get(i, leaf) for i, leaf in enumerate(leaves)]
                return function(*jax.tree.unflatten(structure, changed))

            return jax.jvp(moved, ({i: leaves[i] for i in moving},), (direction,))

        if any(x.ndim for x in moving.values()):
            return along(moving)
        units = dict(zip(moving, np.eye(len(moving)), strict=True))
        value, slopes = jax.vmap(along, out_axes=(None, 0))(units)
        direction = jnp.stack([*moving.values()])
        return value, jax.tree.map(lambda x: jnp.tensordot(direction, x, 1), slopes)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped
