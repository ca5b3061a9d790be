"""The default scheme: BDF2 steps on a grid that follows the interface."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.numerics.chains import chain_root, ends
from jaxgate.physics.pnp import volumes
from jaxgate.physics.pnp.state import Level, Order, State, View
from jaxgate.physics.quasistatic import screened_width
from jaxgate.physics.scales import VALENCE, Scaled

CELLS = 64
STEPS = 64
REST = np.array([1e30])  # one endless step reaches equilibrium

_IS_ION = np.arange(4) > 0
_TOLERANCE = 1e-6  # on Newton's last change, so the error is about its square
_MAX_ITERATIONS = 60
_MAX_CHANGE = 2.0  # kT/e in one iteration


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
    # What is left to cut here is rounding error.
    base = base._replace(content=jnp.where(_IS_ION & (base.content < 0), 0.0, base.content))
    grid = volumes.graded_grid(channel, len(state.now.unknowns) - 2)
    step = volumes.Step(channel, order, grid, screened, base, order.dt - weight * state.dt)
    guess, _ = _update(state.now.unknowns, jnp.minimum(ratio, 1.0) * state.change.unknowns, step)
    limit = jnp.where(wanted, _MAX_ITERATIONS, 0)
    root, found = chain_root(
        volumes.elements, _update, guess, step, tolerance=_TOLERANCE, max_steps=limit
    )
    terms = volumes.terms_of(*ends(root), step)
    content = jnp.concatenate([terms.displacement, terms.amounts], axis=-1)
    now = Level(root, terms.width, (terms.width + screened) ** 2 / 2, content)
    change = jax.tree.map(jnp.subtract, now, state.now)
    after = State(root[-1, 0, 0], now, change, weight * state.dt + 1 / terms.rate)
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
    loss = jnp.max(-state.change.content[..., 1:] / (state.now.content[..., 1:] + 1e-12))
    return ratio, weight / jnp.maximum(1.0, 1.1 * weight * loss)


def _update(x: Array, change: Array, step: volumes.Step) -> tuple[Array, Array]:
    """A damped change that keeps every concentration positive."""
    in_water = volumes.water_mask(len(x))
    levels = jnp.pad(volumes.both_baths(step.channel), ((0, 0), (1, 0))) + x
    scale = jnp.where(_IS_ION, levels + 1e-6, 1.0)
    scale = jnp.where(in_water, scale, jnp.where(_IS_ION, jnp.inf, jnp.abs(x) + 1e-3))
    size = jnp.max(jnp.abs(change) / scale)
    change = change * jnp.minimum(1.0, _MAX_CHANGE / jnp.max(jnp.abs(change[:-1, :, 0])))
    # Ions that have no time to move follow exp(z psi), so that much of the change is compounded.
    energy = np.append(0.0, VALENCE) * change[..., :1]
    frozen = jnp.clip(change / (levels + 1e-30), jnp.minimum(energy, 0), jnp.maximum(energy, 0))
    linear = jnp.maximum(change - levels * frozen, -0.9 * levels)
    compounded = linear + jnp.expm1(frozen) * (levels + linear)
    return x + jnp.where(in_water & _IS_ION, compounded, change), size
