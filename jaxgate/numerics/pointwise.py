"""Cheaper derivatives in many directions, for a function that acts on each entry alone."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxgate.numerics.fusion import stored


def pointwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """The same function of arrays of one shape, whose partial derivatives are found only once.

    Otherwise each direction is carried through every operation.
    """
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def _(arguments: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Array, Array]:
        value, pull_back = jax.vjp(function, *arguments)
        partials = map(stored, pull_back(jnp.ones_like(value)))
        return value, sum(map(jnp.multiply, partials, changes), jnp.zeros(()))

    return wrapped
