"""A say in which values XLA stores on the CPU, and which it computes again in each consumer."""

import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

_stored = Primitive("stored")


def stored(x: Array) -> Array:
    """`x` itself, computed once. So are its derivatives, in either mode.

    XLA copies cheap arithmetic into every consumer, which repeats a chain of small matrix products
    many times over.
    """
    return _stored.bind(x)


def _divided_by_one(x: Array) -> Array:
    """XLA never copies a division, and LLVM then removes this one. A barrier alone is ignored."""
    x, ones = lax.optimization_barrier((x, jnp.ones_like(x)))
    return x / ones


_stored.def_impl(lambda x: x)
_stored.def_abstract_eval(lambda x: x)
ad.deflinear2(_stored, lambda cotangent, _: [stored(cotangent)])
batching.defvectorized(_stored)
mlir.register_lowering(_stored, lambda _, x: [x])
mlir.register_lowering(_stored, mlir.lower_fun(_divided_by_one, multiple_results=False), "cpu")
