"""Any calculation over an ensemble whose members differ in any field."""

import warnings
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgate.ensemble.devices import for_device, over_chunks, whole_number
from jaxgate.errors import InputError
from jaxgate.numerics.entry import require_x64
from jaxgate.numerics.internals import is_traced


class Ensemble(NamedTuple):
    """What `map_ensemble` found. `values` and `mean` are structured like one member's result."""

    values: Any  # one row for each member
    mean: Any  # over the members that did not fail
    failed: Array  # for each member, whether its result holds a NaN
    n_failed: Array


def map_ensemble(
    function: Callable[[Any], Any], members: Any, *, chunk_size: int | None = None
) -> Ensemble:
    """`function` of each member, by `vmap` over `chunk_size` members at a time on each device.

    `members` is a pytree, such as a `Channel`, whose arrays have one row for each member; its
    scalars are shared. Working memory is that of one chunk, in gradients too; only the results are
    kept for all. The compilation is reused for as long as `function` is the same object.
    A chunk has 256 members on a CPU and 4,096 on an accelerator, unless you say otherwise.

    A member fails if its result holds a NaN; an infinite delay is an answer, not a failure. A
    failed member is counted, raises a warning unless traced, is left out of the mean, and adds
    nothing to any derivative, not even to those of values that `function` closes over.

    Example:
        >>> channels = jg.Channel(qb=jnp.array([0.5, 2.0, 8.0]))
        >>> jg.map_ensemble(lambda c: jg.delay(c, 160.0), channels).values.round(2).tolist()
        [78.97, 18.34, 4.47]
    """
    require_x64()
    counts = {len(leaf) for leaf in jax.tree.leaves(members) if jnp.ndim(leaf)}
    if len(counts) != 1 or 0 in counts:
        found = f"arrays of lengths {sorted(counts)}" if counts else "no array"
        raise InputError(f"the members hold {found}: give arrays with one row for each member.")
    (count,) = counts
    size = for_device(256) if chunk_size is None else whole_number("chunk_size", chunk_size)
    ensemble = _map(function, members, count, size)
    if not is_traced(ensemble.n_failed) and ensemble.n_failed:
        message = f"{ensemble.n_failed} of {count} members failed: the result's .failed says which."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return ensemble


def _apply(function: Callable[[Any], Any], members: Any, chosen: Array, size: int) -> Any:
    """`function` of the members whose numbers are `chosen`."""

    def one(index: Array) -> Any:
        return function(jax.tree.map(lambda x: x[chosen[index]] if x.ndim else x, members))

    return over_chunks(lambda index, _: (jnp.zeros(()), jax.vmap(one)(index)), len(chosen), size)[1]


@partial(jax.jit, static_argnums=(0, 2, 3))
def _map(function: Callable[[Any], Any], members: Any, count: int, size: int) -> Ensemble:
    everyone, function = jnp.arange(count), jax.jit(function)  # so that it is traced once
    values = lax.stop_gradient(_apply(function, members, everyone, size))
    spoiled = (jnp.isnan(x).reshape(count, -1).any(axis=1) for x in jax.tree.leaves(values))
    failed = reduce(jnp.logical_or, spoiled)
    # Zero times a NaN derivative is NaN, so derivatives come from a pass in which a sound member
    # stands in for each failed one. That pass is dead code unless a derivative is taken.
    sound = _apply(function, members, jnp.where(failed, jnp.argmin(failed), everyone), size)

    def unless_failed(x: Array, otherwise: Any) -> Array:
        return jnp.where(failed.reshape(count, *[1] * (x.ndim - 1)), otherwise, x)

    values = jax.tree.map(
        lambda x, y: unless_failed(_with_derivative_of(x, y), x) if _is_real(x) else x,
        values,
        sound,
    )
    mean = jax.tree.map(lambda x: unless_failed(x, 0).sum(axis=0) / jnp.sum(~failed), values)
    return Ensemble(values, mean, failed, failed.sum())


def _is_real(x: Array) -> bool:
    return jnp.issubdtype(x.dtype, jnp.inexact)


@jax.custom_jvp
def _with_derivative_of(value: Array, other: Array) -> Array:
    return value


@_with_derivative_of.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return _with_derivative_of(*primals), tangents[1]
