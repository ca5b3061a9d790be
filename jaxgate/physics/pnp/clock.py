"""The times at which a shrinking bubble reaches its widths, to a higher order than its steps.

Those steps are set in width, so the ions' equations hold no time, and the clock is a quadrature of
1 / f apart from them. f times (width + screened width) is nearly constant, or else falls linearly
to zero at a stalling width. So that product is interpolated, and a Gauss rule takes its inverse.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.numerics.spectral import gauss, interpolation
from jaxgate.physics.quasistatic import screened_width
from jaxgate.physics.scales import Scaled

_STENCIL = 6
_POINTS = 4


def settling_time(channel: Scaled) -> Array:
    """More than the slowest ion needs to fill its cloud."""
    ionic = jnp.minimum(channel.outside[2], channel.inside[2])
    return 20 * (1 + channel.charge / ionic) / jnp.min(channel.diffusivity)


def clock_error(channel: Scaled, time: Array, width: Array, field: Array) -> Array:
    """What to add to the steps' own times. Zero unless they went as planned, to the collapse.

    The correction fades out where the ions lag. There f starts with a transient that no polynomial
    follows, and only the steps' own clock gives it the integral that conserves charge.
    """
    planned = width[0] * np.linspace(1, 0, len(width)) ** 2
    applies = jnp.all(jnp.abs(width - planned) < 1e-12 * width[0])
    elapsed, moves = _elapsed(channel, width, jnp.where(applies, field, 0.0))
    weight = elapsed[-1] ** 2 / (elapsed[-1] ** 2 + settling_time(channel) ** 2)
    return jnp.where(moves, weight * (time[0] + elapsed - time), 0.0)


def _elapsed(channel: Scaled, width: Array, field: Array) -> tuple[Array, Array]:
    """For widths that fall as the squares of the integers; and whether f stays positive."""
    steps, screened = len(width) - 1, screened_width(channel)
    nodes, weights = gauss(_POINTS)
    first = np.clip(np.arange(steps) + 1 - _STENCIL // 2, 0, steps + 1 - _STENCIL)
    points = (np.arange(steps) - first)[:, None] + nodes
    matrix = interpolation(np.linspace(0, 1, _STENCIL), points.ravel() / (_STENCIL - 1))
    known = (field * (width + screened))[first[:, None] + np.arange(_STENCIL)]
    pace = jnp.sum(matrix.reshape(steps, _POINTS, _STENCIL) * known[:, None], axis=-1)
    moves = jnp.all(pace > 0)
    root = 1 - (np.arange(steps)[:, None] + nodes) / steps
    slowness = (width[0] * root**2 + screened) / jnp.where(moves, pace, 1.0)
    times = jnp.cumsum(jnp.sum(weights * root * slowness, axis=-1))
    return jnp.pad(times, (1, 0)) * 2 * width[0] / (steps * channel.mobility), moves
