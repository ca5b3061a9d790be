"""A say in which values XLA stores on the CPU, and which it computes again in each consumer."""

import jax.numpy as jnp
from jax import Array, lax

from jaxgate.numerics.internals import identity


def stored(x: Array) -> Array:
    """`x` itself, computed once. So are its derivatives, in either mode.

    XLA copies cheap arithmetic into every consumer, which repeats a chain of small matrix products
    many times over.
    """
    return _stored(x)


def _divided_by_one(x: Array) -> Array:
    """XLA never copies a division, and LLVM then removes this one. A barrier alone is ignored."""
    x, ones = lax.optimization_barrier((x, jnp.ones_like(x)))
    return x / ones


_stored = identity("stored", _divided_by_one)
