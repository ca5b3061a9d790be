"""The paper's semi-implicit finite differences on a uniform grid (`eq31`, `eq32`, `eq54`, `eq55`).

The paper leaves two things open. Here the interface moves by forward Euler before each solve, and
phi at the bubble's faces is interpolated linearly between nodes.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.numerics.chains import Chains, chain_root
from jaxgate.physics.pnp.state import STILL, Level, Order, State, View, charge
from jaxgate.physics.scales import VALENCE, Scaled

CELLS = 800  # h = 0.0025
STEPS = 300
SMOOTH = False  # f jumps wherever a face crosses a node
REST = np.geomspace(1e-4, 1e5, 100)  # the paper steps from `eq33` until nothing changes

_FORGOTTEN = 30.0  # steps towards rest that are shorter than this leave no trace
_LEAK = 1e-15  # the ions' diffusivity in the bubble
_UNSTABLE = 0.05  # a negative concentration of this share of the largest is no small error


class _Step(NamedTuple):
    channel: Scaled
    voltage: Array
    dt: Array
    before: Array  # the concentrations at each element's second node
    drift: Array  # valence times the concentration on its face
    permittivity: Array
    diffusivity: Array
    enclosed: Array  # the bubble's charge to the left of the face (`eq50`)


def begin(channel: Scaled, cells: int, width: Array) -> State:
    x = np.linspace(-1, 1, cells + 1)
    baths = jnp.where(x < channel.s - width / 2, channel.outside[:, None], channel.inside[:, None])
    concentration = jnp.where(_in_bubble(channel, x, width), 0.0, baths)  # eq33
    unknowns = jnp.pad(concentration, ((1, 0), (0, 0)))
    now = Level(unknowns, width, jnp.zeros(()), jnp.zeros(cells))
    return State(jnp.zeros(()), now, now, jnp.ones(()), jnp.zeros(()))


def advance(
    channel: Scaled, state: State, order: Order, restart: Array, wanted: Array
) -> tuple[State, View, Array]:
    """The next state, its view, and whether it is stable. One linear solve needs no history."""
    chains = Chains(len(state.now.content), 1)
    x = np.linspace(-1, 1, chains.length + 1)
    width, dt = _motion(channel, state, order)
    # Equilibrium does not depend on the diffusivities, and with unequal ones the way is chaotic.
    resting = (order.mobility == 0) & ~order.is_open
    channel = channel._replace(diffusivity=jnp.where(resting, 1.0, channel.diffusivity))
    # Nor does it depend on the early way there, whose errors and derivatives can be large.
    early = resting & (dt < _FORGOTTEN)
    before = jnp.where(early, lax.stop_gradient(state.now.unknowns), state.now.unknowns)
    drift = VALENCE[:, None] * (before[1:, 1:] + before[1:, :-1]) / 2
    cells = (before[1:, 1:], drift, *_medium(channel, x, width, order))
    guess, *arranged = (chains.arranged(each[..., None, :]) for each in (before[:, 1:], *cells))
    step = _Step(channel, order.voltage, dt, *arranged)
    allowed = jnp.where(early, 1.0, _UNSTABLE) ** 2  # a first change's error is its square
    root, found = chain_root(
        chains, _elements, _update, guess, step, tolerance=allowed, max_steps=1
    )
    root = jnp.concatenate([_bath(channel), chains.natural(root)[:, 0]], axis=-1)
    fluxes = _fluxes(root[:, :-1], root[:, 1:], _Step(channel, order.voltage, dt, *cells))
    now = state.now._replace(unknowns=root, width=width, content=fluxes[0])
    total = (now.content - state.now.content) / dt + charge(fluxes[1:])  # eq59
    field = _field(channel, x, width, root[0], now.content)
    view = View(jnp.asarray(x), root[0], root[1:], fluxes[1:], total)
    return state._replace(field=field, now=now, dt=dt), view, found


def _motion(channel: Scaled, state: State, order: Order) -> tuple[Array, Array]:
    """The next width by `eq15`, and the time to it."""
    speed = order.mobility * jnp.where(jnp.abs(state.field) > STILL, state.field, 0.0)
    gap = jnp.maximum(state.now.width - order.narrowest, 1e-30)
    arrives = speed * order.dt >= gap
    free = jnp.minimum(state.now.width - speed * order.dt, 2 * channel.s)
    dt = jnp.where(arrives, gap / jnp.where(arrives, speed, 1.0), order.dt)
    return jnp.where(arrives, order.narrowest, free), dt


def _field(channel: Scaled, x: np.ndarray, width: Array, phi: Array, displacement: Array) -> Array:
    """f. Nodes cannot show the field in a bubble narrower than a cell, but the displacement can."""
    h = x[1] - x[0]
    span = jnp.maximum(width, h)
    faces = jnp.interp(channel.s - span * np.array([1.0, 0.0]), x, phi)
    inside = jnp.sum(jnp.where(_seals(channel, x, width), displacement, 0.0)) - channel.charge / 2
    return jnp.where(width > h, (faces[1] - faces[0]) / span, -inside / channel.eps_bubble)


def _seals(channel: Scaled, x: np.ndarray, width: Array) -> Array:
    """Marks the cell that holds the bubble's middle."""
    beyond = jnp.asarray(x) > channel.s - width / 2 - 1e-9
    return beyond[1:] & ~beyond[:-1]


def _in_bubble(channel: Scaled, x: np.ndarray, width: Array) -> Array:
    # A node on a face is water, whichever way its position was rounded.
    return (channel.s - width + 1e-12 < x) & (channel.s - 1e-12 > x)


def _medium(
    channel: Scaled, x: np.ndarray, width: Array, order: Order
) -> tuple[Array, Array, Array]:
    h, s_b = x[1] - x[0], channel.s - width
    dry = jnp.diff(jnp.clip(x, s_b, channel.s)) / h
    permittivity = 1 / (dry / channel.eps_bubble + (1 - dry) / channel.eps_water)  # eq55
    at_nodes = jnp.where(_in_bubble(channel, x, width), _LEAK, channel.diffusivity[:, None])
    diffusivity = 2 / (1 / at_nodes[:, 1:] + 1 / at_nodes[:, :-1])  # eq32
    # A bubble narrower than a cell holds no node, and must still seal the pore.
    seals = _seals(channel, x, width) & ~order.is_open
    diffusivity = jnp.where(seals, _LEAK, diffusivity)
    share = jnp.clip((x[:-1] + h / 2 - s_b) / jnp.maximum(width, 1e-9), 0.0, 1.0)
    return permittivity, diffusivity, channel.charge * share


def _bath(channel: Scaled) -> Array:
    return jnp.append(0.0, channel.outside)[:, None]


def _fluxes(first: Array, second: Array, step: _Step) -> Array:
    """The displacement plus the enclosed bubble charge, and the ions' fluxes (`eq31`)."""
    slope = (second - first) * (first.shape[-1] / 2)
    flux = -step.diffusivity * (slope[1:] + step.drift * slope[0])
    return jnp.concatenate([step.enclosed - step.permittivity * slope[:1], flux])


def _elements(first: Array, second: Array, hub: Array, step: _Step) -> tuple[Array, Array]:
    chains, ions = Chains(first.shape[-1], 1), second[1:]
    first = jnp.where(chains.element == 0, _bath(step.channel), first)
    gained = (ions - step.before) / step.dt
    source = 2 / chains.length * jnp.concatenate([-charge(ions)[None], gained])  # eq56, eq31
    bath = second - jnp.append(step.voltage, step.channel.inside)[:, None]
    return _fluxes(first, second, step), jnp.where(chains.element < chains.length - 1, source, bath)


def _update(x: Array, change: Array, step: _Step) -> tuple[Array, Array]:
    """The equations are linear, so one full change solves them. What can fail is stability."""
    x = x + change
    return x, jnp.maximum(-jnp.min(x[1:]), 0.0) / jnp.max(jnp.abs(x[1:]))
