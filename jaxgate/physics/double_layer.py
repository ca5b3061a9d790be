"""The ions in equilibrium between a bath and one face of the bubble (`eq60` to `eq68`).

Let U be the fall of the potential from the bath, and measure distance in Debye lengths, so that
U'' = sinh U. With w = sinh(U/2) and h = U'/2, the first integral says that a^2 = h^2 - w^2 is
constant, and the integral `eq36` puts the point where a^2 / w^2 = r at the distance
R_F(r, 1 + r, r + a^2) from the bath. The solvers' unknown is log r at the face: the distance is
almost linear in it, and it stays regular where the layer's charge changes sign.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgate.numerics.elliptic import carlson_rf
from jaxgate.physics.scales import Scaled


def screening(channel: Scaled) -> Array:
    """One over the Debye length, outside and inside."""
    return jnp.sqrt(2 * jnp.array([channel.outside[2], channel.inside[2]]) / channel.eps_water)


def unit_charge(channel: Scaled) -> Array:
    """The charge of a layer with h = 1, outside and inside."""
    return 2 * channel.eps_water * screening(channel)


class Sloped(NamedTuple):
    """A quantity with its derivatives."""

    value: Array
    by_h: Array
    by_log_r: Array


def depth(h: Array, r: Array) -> Sloped:
    """The distance from the bath, in Debye lengths."""
    inverse = 1 / (1 + r)
    value, (gx, gy, gz) = carlson_rf(jnp.stack([r, 1 + r, r + h * h * r * inverse]))
    return Sloped(value, 2 * h * r * inverse * gz, r * (gx + gy + gz + gz * (h * inverse) ** 2))


def fall(h: Array, r: Array) -> Sloped:
    """U = 2 asinh(h / sqrt(1 + r))."""
    inverse, root, sign = 1 / (1 + r), jnp.sqrt(1 + r + h * h), jnp.where(h < 0, -1.0, 1.0)
    by_h = 2 / root
    value = sign * jnp.log((sign * h + root) ** 2 * inverse)
    return Sloped(value, by_h, -h * r * inverse * by_h / 2)


def guess_log_r(h: Array, distance: Array) -> Array:
    """Exact for a weak charge, and for a bath that is far away."""
    return -2 * (distance + jnp.log((1 - jnp.exp(-2 * distance)) * (1 + jnp.sqrt(1 + h * h)) / 4))


def profile(h: Array, r: Array, points: int) -> tuple[Array, Array]:
    """Distance and U at points from the bath to the face, denser where U is steep."""
    w_over_a = jnp.sinh(jnp.linspace(0, 1, points)[1:] * jnp.arcsinh(1 / jnp.sqrt(r)))
    a = h * jnp.sqrt(r / (1 + r))
    distance = depth(a * jnp.sqrt(1 + w_over_a**2), 1 / w_over_a**2).value
    return jnp.pad(distance, (1, 0)), jnp.pad(2 * jnp.arcsinh(a * w_over_a), (1, 0))
