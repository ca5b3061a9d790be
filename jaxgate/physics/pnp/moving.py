"""Finite volumes on a grid that follows the interface, with Scharfetter-Gummel fluxes and BDF2.

The two chambers are two chains of nodes, each from its bath to the bubble, and quantities with a
direction point that way. The bubble is solved exactly (`eq35`). A node's unknowns are psi, the
potential less its bath's, and for each ion u = c exp(z psi) - c_bath, which vanishes in
equilibrium: so the tiny fluxes of a closed channel keep their precision. The shared unknowns are
the field f and the three fluxes through the collapsed bubble.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.numerics.chains import chain_root, ends
from jaxgate.physics.pnp.state import STILL, Level, Order, State, View, charge
from jaxgate.physics.quasistatic import screened_width
from jaxgate.physics.scales import VALENCE, Scaled

CELLS = 64
STEPS = 64
REST = np.array([1e30])  # one endless step reaches equilibrium

_INWARD = np.array([[1.0], [-1.0]])  # the direction of each chain along x
_MOVES = np.array([[1.0], [0.0]])
_BUBBLE = np.linspace(0.0, 1.0, 9)  # where a view samples the bubble
_TOLERANCE = 1e-6  # on Newton's last change, so the error is about its square
_MAX_ITERATIONS = 60
_MAX_CHANGE = 2.0  # kT/e in one iteration


class _Step(NamedTuple):
    """BDF2 as a backward Euler step of length `dt` from the extrapolated state `base`."""

    channel: Scaled
    order: Order
    grid: Array
    screened: Array
    base: Level
    dt: Array


class _Terms(NamedTuple):
    width: Array
    rate: Array  # the inverse of the backward Euler step that was taken
    displacement: Array
    amounts: Array
    flux: Array  # relative to the moving faces
    velocity: Array  # of the faces


def begin(channel: Scaled, cells: int, width: Array) -> State:
    count = cells // 2
    square = (width + screened_width(channel)) ** 2 / 2
    now = Level(jnp.zeros((count + 2, 2, 4)), width, square, jnp.zeros((count + 1, 2, 4)))
    return State(jnp.zeros(()), now, jax.tree.map(jnp.zeros_like, now), jnp.ones(()))


def advance(
    channel: Scaled, state: State, order: Order, restart: Array, wanted: Array
) -> tuple[State, View, Array]:
    """The next state, its view, and whether the step converged.

    On a `restart` the last step says nothing about this one. A step that is not `wanted` makes no
    iteration, so that a failed member does not slow its batch.
    """
    screened = screened_width(channel)
    ratio, weight = _history(state, order, screened, restart)
    base = jax.tree.map(lambda now, change: now + weight * change, state.now, state.change)
    grid = _grid(channel, len(state.now.unknowns) - 2)
    step = _Step(channel, order, grid, screened, base, order.dt - weight * state.dt)
    guess, _ = _update(state.now.unknowns, jnp.minimum(ratio, 1.0) * state.change.unknowns, step)
    limit = jnp.where(wanted, _MAX_ITERATIONS, 0)
    root, found = chain_root(_elements, _update, guess, step, tolerance=_TOLERANCE, max_steps=limit)
    terms = _terms(*ends(root), step)
    content = jnp.concatenate([terms.displacement, terms.amounts], axis=-1)
    now = Level(root, terms.width, (terms.width + screened) ** 2 / 2, content)
    change = jax.tree.map(jnp.subtract, now, state.now)
    after = State(root[-1, 0, 0], now, change, weight * state.dt + 1 / terms.rate)
    return after, _view(root, terms, step), found


def _history(state: State, order: Order, screened: Array, restart: Array) -> tuple[Array, Array]:
    """This step's length over the last's, and BDF2's share of the last change.

    The share is cut where it would extrapolate to a negative amount, so a positive solution exists.
    """
    ahead = state.now.square - (order.narrowest + screened) ** 2 / 2
    slowness = jnp.maximum(state.dt / order.dt, -state.change.square / jnp.maximum(ahead, 1e-30))
    ratio = jnp.where(restart, 0.0, 1 / slowness)
    weight = ratio**2 / (1 + 2 * ratio)
    # An absent ion's rounding errors must not count as a loss.
    loss = jnp.max(-state.change.content[..., 1:] / (state.now.content[..., 1:] + 1e-14))
    return ratio, weight / jnp.maximum(1.0, weight * loss)


def _grid(channel: Scaled, count: int) -> Array:
    """Each node's distance from its bath with no bubble, and how it falls with the width.

    The spacing is nearly even in the logarithm of the distance from the ion cloud's origin. The
    cells by the moving face hardly stretch, so the two clouds' errors cancel in the drive.
    """
    cloud = 1 / (channel.charge / (4 * channel.eps_water) + 10)
    share = np.maximum(1 - np.arange(count + 3) / count, 0.0)[:, None, None]
    depth = cloud * jnp.expm1(jnp.log1p(1 / cloud) * (share + 0.3 * share**2 * (1 - share)))
    follows = _MOVES * (1 - depth**3)
    return jnp.stack([(1 - channel.s) * (1 - depth) + 2 * channel.s * follows, follows])


def _motion(field: Array, step: _Step) -> tuple[Array, Array]:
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


def _terms(first: Array, second: Array, field: Array, step: _Step) -> _Terms:
    channel, (span, follows) = step.channel, step.grid
    width, rate = _motion(field, step)
    grid, baths, in_water = span - follows * width, _baths(channel), _in_water(len(first))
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
    return _Terms(width, rate, displacement, amounts, jnp.where(in_water, flux, through), velocity)


def _in_water(elements: int) -> np.ndarray:
    return np.arange(elements)[:, None, None] < elements - 1


def _baths(channel: Scaled) -> Array:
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


def _elements(first: Array, second: Array, field: Array, step: _Step) -> Array:
    order, in_water = step.order, _in_water(len(first))
    width, rate, displacement, amounts, flux, _ = _terms(first, second, field, step)
    poisson = -charge(amounts)
    balance = (amounts - step.base.content[..., 1:]) * rate
    across = _INWARD * first[..., :1] + (width * field - order.voltage) / 2
    levels = _baths(step.channel) + first[..., 1:]
    joined = _INWARD * levels * jnp.exp(-_INWARD * VALENCE * order.voltage / 2)
    contact = jnp.where(order.is_open, joined, second[..., 1:])  # eq18, or eq17
    own = [jnp.where(in_water, poisson, across), jnp.where(in_water, balance, contact)]
    return jnp.concatenate([displacement, flux, *own], axis=-1)


def _update(x: Array, change: Array, step: _Step) -> tuple[Array, Array]:
    """A damped change that keeps every concentration positive."""
    in_water, is_ion = _in_water(len(x)), np.arange(4) > 0
    levels = jnp.pad(_baths(step.channel), ((0, 0), (1, 0))) + x
    scale = jnp.where(is_ion, levels + 1e-6, 1.0)
    scale = jnp.where(in_water, scale, jnp.where(is_ion, jnp.inf, jnp.abs(x) + 1e-3))
    damping = jnp.minimum(1.0, _MAX_CHANGE / jnp.max(jnp.abs(change[:-1, :, 0])))
    floor = jnp.where(in_water & is_ion, -0.9 * levels, -jnp.inf)
    return x + jnp.maximum(damping * change, floor), jnp.max(jnp.abs(change) / scale)


def _view(x: Array, terms: _Terms, step: _Step) -> View:
    channel, order, width = step.channel, step.order, terms.width
    total = (terms.displacement - step.base.content[..., :1]) * terms.rate + charge(terms.flux)
    concentration = _concentration(x[:-1], _baths(channel))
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
