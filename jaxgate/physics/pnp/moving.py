"""The default scheme: BDF2 steps on a grid that follows the interface."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.numerics.chains import chain_root
from jaxgate.physics.pnp import volumes
from jaxgate.physics.pnp.flux import IS_ION, Z
from jaxgate.physics.pnp.state import Level, Order, State, View
from jaxgate.physics.quasistatic import screened_width
from jaxgate.physics.scales import Scaled

CELLS = 64
STEPS = 64
SMOOTH = True  # f is a smooth function of the width
REST = np.array([1e30])  # one endless step reaches equilibrium

_TOLERANCE = 1e-12  # the tail of the gating current is a small difference between steps
_MAX_ITERATIONS = 60
_MAX_CHANGE = 2.0  # kT/e in one iteration
_SHARP = 0.3  # kT/e; a bend this large foretells nothing


def begin(channel: Scaled, cells: int, width: Array) -> State:
    zeros = jnp.zeros((4, 2 * (cells // 2 + 1)))
    square = (width + screened_width(channel)) ** 2 / 2
    now = Level(zeros, width, square, zeros)
    return State(jnp.zeros(()), now, jax.tree.map(jnp.zeros_like, now), jnp.ones(()), zeros)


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
    # What is left to cut here is rounding error.
    base = base._replace(content=jnp.where(IS_ION & (base.content < 0), 0.0, base.content))
    chains = volumes.chains_of(state.now.unknowns)
    grid = volumes.graded_grid(channel, chains)
    step = volumes.Step(channel, order, grid, screened, base, order.dt - weight * state.dt)
    # A parabola through the last steps, whose lengths change smoothly, foretells this one.
    trend, bend = (jnp.minimum(ratio, 1.0) * each for each in (state.change.unknowns, state.bend))
    guess, _ = _update(state.now.unknowns, trend + bend, step)
    limit = jnp.where(wanted, _MAX_ITERATIONS, 0)
    root, found = chain_root(
        chains, volumes.elements, _update, guess, step, tolerance=_TOLERANCE, max_steps=limit
    )
    terms = volumes.terms_of(*chains.ends(root), step)
    content = jnp.where(IS_ION, terms.amounts, terms.displacement)
    now = Level(root, terms.width, (terms.width + screened) ** 2 / 2, content)
    change = jax.tree.map(jnp.subtract, now, state.now)
    bend = lax.stop_gradient(change.unknowns - trend)
    bend = jnp.where(restart | (jnp.max(jnp.abs(bend[0, :-2])) > _SHARP), 0.0, bend)
    after = State(root[0, -1], now, change, weight * state.dt + 1 / terms.rate, bend)
    return after, volumes.view_of(root, terms, step), found


def _history(state: State, order: Order, screened: Array, restart: Array) -> tuple[Array, Array]:
    """This step's length over the last's, and BDF2's share of the last change.

    The share is cut where it would extrapolate to a negative amount, so a positive solution exists.
    """
    ahead = state.now.square - (order.narrowest + screened) ** 2 / 2
    slowness = jnp.maximum(state.dt / order.dt, -state.change.square / jnp.maximum(ahead, 1e-30))
    ratio = jnp.where(restart, 0.0, 1 / slowness)
    weight = ratio**2 / (1 + 2 * ratio)
    # An absent ion's rounding errors must not count as a loss.
    loss = jnp.max(-state.change.content[1:] / (state.now.content[1:] + 1e-12))
    return ratio, weight / jnp.maximum(1.0, 1.1 * weight * loss)


def _update(x: Array, change: Array, step: volumes.Step) -> tuple[Array, Array]:
    """A damped change that keeps every concentration positive."""
    in_water = volumes.water_mask(x)
    levels = step.grid.baths + x
    scale = jnp.where(IS_ION, levels + 1e-6, 1.0)
    scale = jnp.where(in_water, scale, jnp.where(IS_ION, jnp.inf, jnp.abs(x) + 1e-3))
    size = jnp.max(jnp.abs(change) / scale)
    change = change * jnp.minimum(1.0, _MAX_CHANGE / jnp.max(jnp.abs(change[0, :-2])))
    # Ions that have no time to move follow exp(z psi), so that much of the change is compounded.
    energy = Z * change[0]
    frozen = jnp.clip(change / (levels + 1e-30), jnp.minimum(energy, 0), jnp.maximum(energy, 0))
    linear = jnp.maximum(change - levels * frozen, -0.9 * levels)
    growth = 12 * frozen / ((frozen - 3) ** 2 + 3)  # Pade's expm1, which XLA can vectorise
    compounded = linear + growth * (levels + linear)
    return x + jnp.where(in_water & IS_ION, compounded, change), size
