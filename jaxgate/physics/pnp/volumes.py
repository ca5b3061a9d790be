"""The equations of one implicit step on a grid that follows the interface.

These are finite volumes with Scharfetter-Gummel fluxes. The two chambers are two chains of nodes,
each from its bath to the bubble, and quantities with a direction point that way. The bubble is
solved exactly (`eq35`). A node's unknowns are psi, the potential less its bath's, and for each ion
u = c exp(z psi) - c_bath, which vanishes in equilibrium: so the tiny fluxes of a closed channel
keep their precision. The node that the chains share holds f and the fluxes through the bubble.

The displacement (by Numerov's method) and the fluxes allow for the charge within an element. That
cancels the second-order errors of equilibrium and of steady flow, and keeps three-point stencils.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.numerics.chains import Chains
from jaxgate.numerics.fusion import stored
from jaxgate.physics.pnp.flux import IS_ION, Span, Z, boltzmann, fitted_flux
from jaxgate.physics.pnp.state import STILL, Level, Order, View, charge
from jaxgate.physics.scales import Scaled

_INWARD = np.array([1.0, -1.0])  # the direction of each chain along x
_MOVES = np.array([[1.0], [0.0]])
_BUBBLE = np.linspace(0.0, 1.0, 17)  # where a view samples the bubble


class Grid(NamedTuple):
    """Lengths are pairs: the value with no bubble, and how it falls with the width."""

    nodes: Array  # chain, node: from the bath
    sizes: Array  # an element's length, its nodes' weights in Numerov's rule, the second's volume
    follows: Array  # how each element's face follows the interface
    baths: Array  # each element's
    diffusivity: Array


class Step(NamedTuple):
    """BDF2 as a backward Euler step of length `dt` from the extrapolated state `base`."""

    channel: Scaled
    order: Order
    grid: Grid
    screened: Array
    base: Level
    dt: Array


class Terms(NamedTuple):
    width: Array
    rate: Array  # the inverse of the backward Euler step that was taken
    displacement: Array
    amounts: Array
    held: Array  # their charge
    flux: Array  # relative to the moving faces
    velocity: Array  # of the faces
    concentration: tuple[Array, Array]  # at the first node and the second


def chains_of(values: Array) -> Chains:
    return Chains(values.shape[-1] // 2, 2)


def water_mask(values: Array) -> np.ndarray:
    """The last element of each chain is the bubble."""
    chains = chains_of(values)
    return chains.element < chains.length - 1


def graded_grid(channel: Scaled, chains: Chains) -> Grid:
    """The spacing is nearly even in the logarithm of the distance from the ion cloud's origin.

    The cells by the moving face hardly stretch, so the two clouds' errors cancel in the drive.
    """
    count = chains.length - 1
    cloud = 1 / (channel.charge / (4 * channel.eps_water) + 10)
    share = 1 - np.arange(-1, count + 2) / count  # with a ghost node beyond each end
    depth = cloud * jnp.expm1(jnp.log1p(1 / cloud) * (share + 0.3 * share**2 * (1 - share)))
    follows = _MOVES * (1 - depth**3)
    x = stored(jnp.stack([(1 - channel.s) * (1 - depth) + 2 * channel.s * follows, follows]))
    h = jnp.diff(x)
    # The last element's extra weight is Gregory's end correction to the trapezoid rule.
    behind = (h[..., :-2] + h[..., 1:-1] * np.eye(count)[-1]) / 12
    ahead, h = h[..., 2:] / 12, h[..., 1:-1]
    # With these faces the rule is exact for a uniform charge.
    faces = jnp.concatenate([x[..., 1:-2] + h / 2 + behind - ahead, x[..., -2:-1]], axis=-1)
    sizes = jnp.stack([h, behind, ahead, jnp.diff(faces), faces[..., :-1]], axis=1)
    sizes = stored(chains.arranged(stored(jnp.pad(sizes, [(0, 0)] * 3 + [(0, 1)]))))
    baths = jnp.where(chains.chain == 0, channel.outside[:, None], channel.inside[:, None])
    baths, diffusivity = jnp.pad(baths, ((1, 0), (0, 0))), jnp.append(1.0, channel.diffusivity)
    return Grid(x[..., 1:-1], sizes[:, :-1], sizes[1, -1], stored(baths), diffusivity[:, None])


def terms_of(first: Array, second: Array, field: Array, step: Step) -> Terms:
    channel, grid, in_water = step.channel, step.grid, water_mask(first)
    inward = _INWARD[chains_of(first).chain]
    width, rate = map(stored, _motion(field, step))
    h, behind, ahead, volume = grid.sizes[0] - grid.sizes[1] * width
    h = stored(jnp.where(in_water, h, 1.0))
    velocity = grid.follows * (step.base.width - width) * rate
    # The bubble's second node holds f and the fluxes through it.
    psi = first[0], stored(jnp.where(in_water, second[0], first[0]))
    near = (grid.baths + first) * boltzmann(psi[0], -Z)
    far = (grid.baths + second) * boltzmann(psi[1], -Z)
    density = stored(charge(near)), stored(charge(far))
    bulge = stored(h**2 * (density[0] + density[1]) * (1 / (24 * channel.eps_water)))
    peclet = stored(velocity * h) * (1 / grid.diffusivity)
    flux = fitted_flux(Span(*psi, first, second, grid.baths, peclet, bulge))
    reach = stored(1 / h)
    displacement = jnp.where(
        in_water,
        channel.eps_water * (psi[0] - psi[1]) * reach + behind * density[0] - ahead * density[1],
        channel.charge / 2 - channel.eps_bubble * field * inward,
    )
    flux = jnp.where(in_water, grid.diffusivity * reach * flux, inward * second)
    amounts, held = volume * far, volume * density[1]
    return Terms(width, rate, stored(displacement), amounts, held, flux, velocity, (near, far))


def elements(first: Array, second: Array, field: Array, step: Step) -> tuple[Array, Array]:
    order, in_water, inward = step.order, water_mask(first), _INWARD[chains_of(first).chain]
    width, rate, displacement, amounts, held, flux, *_ = terms_of(first, second, field, step)
    balance = (amounts - step.base.content) * rate
    across = inward * first[0] + (width * field - order.voltage) / 2
    half = jnp.exp(order.voltage / 2)
    joined = inward * (step.grid.baths + first) * jnp.where(inward * Z > 0, 1 / half, half)
    contact = jnp.where(order.is_open, joined, second)  # eq18, or eq17
    poisson = stored(jnp.where(in_water, -held, across))
    source = jnp.where(IS_ION, jnp.where(in_water, balance, contact), poisson)
    return jnp.where(IS_ION, flux, displacement), source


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
    channel, order, width, chains = step.channel, step.order, terms.width, chains_of(x)
    inward = _INWARD[chains.chain]
    total = (terms.displacement - step.base.content[0]) * terms.rate + charge(terms.flux)
    near, far = (each[1:] for each in terms.concentration)
    flux = terms.flux[1:] + terms.velocity * (near + far) / 2
    phi = chains.ends(x)[0][0] + chains.chain * order.voltage
    sag = channel.charge / (2 * channel.eps_bubble) * (1 - _BUBBLE)
    inner_phi = phi[-2] + width * _BUBBLE * (x[0, -1] - sag)  # eq35
    inner_c = jnp.where(order.is_open, near[:, -2:-1], 0.0) * np.ones_like(_BUBBLE)
    position = _INWARD[:, None] * (step.grid.nodes[0] - step.grid.nodes[1] * width - 1)
    through = len(_BUBBLE) - 1
    return View(
        x=_along(position, channel.s - width * (1 - _BUBBLE)),
        phi=_along(chains.natural(phi), inner_phi),
        concentration=_along(chains.natural(near), inner_c),
        flux=_along(chains.natural(inward * flux), jnp.tile(flux[:, -2:-1], through)),
        total=_along(chains.natural(inward * total), jnp.full(through, total[-2])),
    )


def _along(chains: Array, bubble: Array) -> Array:
    return jnp.concatenate([chains[..., 0, :], bubble, chains[..., 1, ::-1]], axis=-1)
