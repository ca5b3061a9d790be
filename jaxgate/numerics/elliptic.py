"""Carlson's symmetric elliptic integral R_F (DLMF 19.36.1, 19.26.18)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Enough for rounding error with arguments that differ by a factor of up to 1e30.
_DUPLICATIONS = 9


@jax.custom_jvp
def carlson_rf(arguments: Array) -> tuple[Array, Array]:
    """R_F(x, y, z) and its gradient, for positive x, y and z stacked along the first axis."""
    return _evaluate(arguments)


@carlson_rf.defjvp
def _carlson_rf_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    # Only second derivatives use the gradient's tangent; otherwise the compiler drops it.
    (value, gradient), (_, bend) = jax.jvp(_evaluate, primals, tangents)
    terms = gradient * tangents[0]
    return (value, gradient), (terms[0] + terms[1] + terms[2], bend)


@jax.jit
def _evaluate(arguments: Array) -> tuple[Array, Array]:
    """The gradient is -R_D / 6, which shares the duplications."""

    def duplicate(carry: tuple[Array, Array], weight: Any) -> tuple[tuple[Array, Array], None]:
        x, total = carry
        root = jnp.sqrt(x)
        shifted = x + root[0] * (root[1] + root[2]) + root[1] * root[2]
        return (shifted / 4, total + weight / (root * shifted)), None

    weights = 0.25 ** np.arange(_DUPLICATIONS)
    (x, total), _ = lax.scan(duplicate, (arguments, jnp.zeros_like(arguments)), weights)
    mean = (x[0] + x[1] + x[2]) / 3
    a, b = 1 - x[0] / mean, 1 - x[1] / mean
    e2, e3 = a * b - (a + b) ** 2, -a * b * (a + b)
    value = (1 - e2 / 10 + e3 / 14 + e2**2 / 24 - 3 * e2 * e3 / 44) * lax.rsqrt(mean)
    rest = 0.25**_DUPLICATIONS * lax.rsqrt((3 * mean + 2 * x) / 5) ** 3
    return value, -total / 2 - rest / 6
