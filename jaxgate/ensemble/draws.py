"""Random numbers that depend only on a seed and a channel's number.

A sample is then the same however it is cut into chunks or shared among devices, and a larger one
begins with the channels of a smaller one.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erf, erfinv

from jaxgate.errors import InputError
from jaxgate.physics.channel import Real

_BELOW_ONE = 1 - 2.0**-53


def typed_key(key: Any) -> Array:
    """A key of `jax.random.key`, from one of either of JAX's kinds."""
    if hasattr(key, "dtype") and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return key
    if getattr(key, "dtype", None) == np.uint32 and key.shape[-1:] == (2,):
        return jax.random.wrap_key_data(key)
    raise InputError("the first argument is not a random key: give jax.random.key(SEED).")


def bits(seed: Array, index: Array) -> Array:
    """Output number `index` of Steele, Lea and Flood's SplitMix64 generator.

    On a CPU, a draw from `jax.random` would cost more than all else that a channel needs.
    """
    z = seed + (index.astype(jnp.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def uniform(seed: Array, index: Array) -> Array:
    """Strictly between 0 and 1."""
    return ((bits(seed, index) >> 12).astype(int) + 0.5) * 2.0**-52


def truncated_normal(share: Array, low: Real, high: Real) -> Array:
    """The quantile of a standard normal cut to [low, high], which must hold zero.

    Of a uniform `share` it is a draw, differentiable with respect to the ends.
    """
    first, last = erf(low / np.sqrt(2)), erf(high / np.sqrt(2))
    return np.sqrt(2) * erfinv(jnp.clip(first + share * (last - first), -_BELOW_ONE, _BELOW_ONE))


def starting_width(share: Array, s: Real, mu: Real, sigma: Real) -> Array:
    """The width s - s_b that this share of the bubbles start within: `fraction_within` inverted."""
    width = s - mu + sigma * truncated_normal(share, (mu - s) / sigma, (mu + s) / sigma)
    return jnp.clip(width, 0.0, 2 * s)
