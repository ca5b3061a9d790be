"""The equations of one implicit step on a grid that follows the interface.

These are finite volumes with Scharfetter-Gummel fluxes. The two chambers are two chains of nodes,
each from its bath to the bubble, and quantities with a direction point that way. The bubble is
solved exactly (`eq35`). A node's unknowns are psi, the potential less its bath's, and for each ion
u = c exp(z psi) - c_bath, which vanishes in equilibrium: so the tiny fluxes of a closed channel
keep their precision. The node that the chains share holds f and the fluxes through the bubble.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.physics.pnp.state import STILL, Level, Order, View, charge
from jaxgate.physics.scales import VALENCE, Scaled

_INWARD = np.array([[1.0], [-1.0]])  # the direction of each chain along x
_MOVES = np.array([[1.0], [0.0]])
_BUBBLE = np.linspace(0.0, 1.0, 17)  # where a view samples the bubble


class Step(NamedTuple):
    """BDF2 as a backward Euler step of length `dt` from the extrapolated state `base`."""

    channel: Scaled
    order: Order
    grid: Array
    screened: Array
    base: Level
    dt: Array


class Terms(NamedTuple):
    width: Array
    rate: Array  # the inverse of the backward Euler step that was taken
    displacement: Array
    amounts: Array
    flux: Array  # relative to the moving faces
    velocity: Array  # of the faces


def graded_grid(channel: Scaled, count: int) -> Array:
    """Each node's distance from its bath with no bubble, and how it falls with the width.

    The spacing is nearly even in the logarithm of the distance from the ion cloud's origin. The
    cells by the moving face hardly stretch, so the two clouds' errors cancel in the drive.
    """
    cloud = 1 / (channel.charge / (4 * channel.eps_water) + 10)
    share = np.maximum(1 - np.arange(count + 3) / count, 0.0)[:, None, None]
    depth = cloud * jnp.expm1(jnp.log1p(1 / cloud) * (share + 0.3 * share**2 * (1 - share)))
    follows = _MOVES * (1 - depth**3)
    return jnp.stack([(1 - channel.s) * (1 - depth) + 2 * channel.s * follows, follows])


def terms_of(first: Array, second: Array, field: Array, step: Step) -> Terms:
    channel, (span, follows) = step.channel, step.grid
    width, rate = _motion(field, step)
    grid, baths, in_water = span - follows * width, both_baths(channel), water_mask(len(first))
    h = jnp.where(in_water, grid[1:-1] - grid[:-2], 1.0)
    velocity = (follows[1:-1] + follows[:-2]) / 2 * (step.base.width - width) * rate
    # The last element is the bubble, whose second node holds f and the fluxes through it.
    through, second = _INWARD * second[..., 1:], jnp.where(in_water, second, first)
    flux = (
        channel.diffusivity / h * _fitted(first, second, baths, velocity * h / channel.diffusivity)
    )
    displacement = jnp.where(
        in_water,
        channel.eps_water * (first - second)[..., :1] / h,
        channel.charge / 2 - channel.eps_bubble * field * _INWARD,
    )
    amounts = (grid[2:] - grid[:-2]) / 2 * _concentration(second, baths)
    return Terms(width, rate, displacement, amounts, jnp.where(in_water, flux, through), velocity)


def water_mask(elements: int) -> np.ndarray:
    return np.arange(elements)[:, None, None] < elements - 1


def both_baths(channel: Scaled) -> Array:
    return jnp.stack([channel.outside, channel.inside])


def _concentration(nodes: Array, baths: Array) -> Array:
    return (baths + nodes[..., 1:]) * jnp.exp(-VALENCE * nodes[..., :1])


def _fitted(first: Array, second: Array, baths: Array, peclet: Array) -> Array:
    """B(p) c[k] - B(-p) c[k + 1] with B(p) = p / expm1(p), free of overflow and cancellation."""
    p = VALENCE * (second - first)[..., :1] + peclet
    uphill, forward = jnp.where(p > 0, p, 0.0), jnp.where(peclet > 0, peclet, 0.0)
    size = 2 * uphill - p
    safe = jnp.where(size < 1e-3, 1.0, size)
    bernoulli = jnp.where(size < 1e-3, 1 + size / 2 + size**2 / 12, -safe / jnp.expm1(-safe))
    u, v = first[..., 1:], second[..., 1:]
    swept = jnp.where(peclet > 0, baths + u, -baths - v) * jnp.expm1(peclet - 2 * forward)
    return bernoulli * jnp.exp(forward - uphill - VALENCE * first[..., :1]) * (u - v + swept)


def elements(first: Array, second: Array, field: Array, step: Step) -> Array:
    order, in_water = step.order, water_mask(len(first))
    width, rate, displacement, amounts, flux, _ = terms_of(first, second, field, step)
    poisson = -charge(amounts)
    balance = (amounts - step.base.content[..., 1:]) * rate
    across = _INWARD * first[..., :1] + (width * field - order.voltage) / 2
    levels = both_baths(step.channel) + first[..., 1:]
    joined = _INWARD * levels * jnp.exp(-_INWARD * VALENCE * order.voltage / 2)
    contact = jnp.where(order.is_open, joined, second[..., 1:])  # eq18, or eq17
    own = [jnp.where(in_water, poisson, across), jnp.where(in_water, balance, contact)]
    return jnp.concatenate([displacement, flux, *own], axis=-1)


def _motion(field: Array, step: Step) -> tuple[Array, Array]:
    """The width and the rate that a field implies, by `eq15` written for the square."""
    speed = step.order.mobility * jnp.where(jnp.abs(field) > STILL, field, 0.0)
    narrowest, widest = step.order.narrowest + step.screened, 2 * step.channel.s + step.screened
    gap = jnp.maximum(step.base.square - narrowest**2 / 2, 1e-30)
    arrives = speed * narrowest * step.dt >= gap
    stopped = -speed * widest * step.dt >= widest**2 / 2 - step.base.square
    travel = jnp.where(arrives | stopped, 0.0, speed * step.dt)
    free = jnp.sqrt(travel**2 + 2 * step.base.square) - travel - step.screened
    width = jnp.where(arrives, step.order.narrowest, jnp.where(stopped, 2 * step.channel.s, free))
    rate = jnp.where(arrives, speed * narrowest / gap, 1 / step.dt)
    return jnp.where(step.order.mobility > 0, width, step.base.width), rate


def view_of(x: Array, terms: Terms, step: Step) -> View:
    channel, order, width = step.channel, step.order, terms.width
    total = (terms.displacement - step.base.content[..., :1]) * terms.rate + charge(terms.flux)
    concentration = _concentration(x[:-1], both_baths(channel))
    at_faces = (concentration[1:] + concentration[:-1]) / 2
    flux = _INWARD * (terms.flux[:-1] + terms.velocity[:-1] * at_faces)
    sag = channel.charge / (2 * channel.eps_bubble) * (1 - _BUBBLE)
    inner_phi = x[-2, 0, 0] + width * _BUBBLE * (x[-1, 0, 0] - sag)  # eq35
    inner_c = jnp.where(order.is_open, concentration[-1, 0], 0.0)
    points = len(_BUBBLE)
    position = _INWARD * (step.grid[0, :-2] - step.grid[1, :-2] * width - 1)
    return View(
        x=_along(position[..., 0], channel.s - width * (1 - _BUBBLE)),
        phi=_along(x[:-1, :, 0] + (1 - _MOVES[:, 0]) * order.voltage, inner_phi),
        concentration=_along(concentration, jnp.tile(inner_c, (points, 1))),
        flux=_along(flux, jnp.tile(terms.flux[-1, 0], (points + 1, 1))),
        total=_along((_INWARD * total)[:-1, :, 0], jnp.full(points + 1, total[-1, 0, 0])),
    )


def _along(chains: Array, bubble: Array) -> Array:
    return jnp.concatenate([chains[:, 0], bubble, chains[::-1, 1]])
