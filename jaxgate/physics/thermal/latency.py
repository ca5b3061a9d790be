"""The time to the first opening after one step, of a channel that is shut at time zero."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxgate.kinetics.clamp import Clamp
from jaxgate.physics.channel import Channel
from jaxgate.physics.scales import masked
from jaxgate.physics.thermal.bubble import bubble_of
from jaxgate.physics.thermal.course import cumulative
from jaxgate.physics.thermal.march import march
from jaxgate.physics.thermal.mesh import Mesh, Steps
from jaxgate.physics.thermal.parameters import Thermal
from jaxgate.physics.thermal.scheme import Scheme

_STEPS = 96
_BEND = 8.0  # the last steps are even, so that they follow an exponential tail
_LEAST_HAZARD = 1e-6  # times that mean, at a fineness of 1: the grid cannot resolve less
_TOTALS = np.array([1.0, 0.0])[:, None, None]


def latency_course(
    channel: Channel, thermal: Thermal, clamp: Clamp, fineness: int = 1
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """The logarithms of the density per ms, and of the chance to be still shut.

    Both are always finite. Long before the first channels open, the density is a floor that
    falls with the mean time to open, and so leads a poor start back.
    """
    # Neither opening nor the shut channels' distribution depends on the charge of a new bubble.
    thermal = eqx.tree_at(lambda x: x.reform_charge, thermal, 0.0)
    bubble, in_space = bubble_of(channel, thermal, clamp, fineness), 2 * fineness
    sweeps = np.arange(len(clamp.hold_mV))
    scheme_at, held = bubble.schemes(in_space), bubble.held(in_space)
    scheme = scheme_at(sweeps * clamp.start_ms.shape[1], None).absorbing()
    cells = bubble.land.log_weights(in_space)[clamp.levels.of_piece[:, 0], 1:]
    log_mean, log_spread = _from_full(scheme, cells)
    # This long after its mean time even a full bubble's hazard is constant, and the steps end.
    log_tail = jnp.logaddexp(log_mean, np.log(5 + 3 * fineness) + log_spread)
    horizon = jnp.exp(-_log_hypot(-log_tail, -jnp.log(1.5 * clamp.duration_ms[:, 0])))
    at_once = jnp.log(thermal.reform_per_ms) + held[:, 0] - logsumexp(held[:, 1:], 1)
    # Narrow bubbles give the density a spike at time zero, which the first steps must follow.
    grading = 1e3 + horizon * (100 / bubble.quickest_ms[:, 0] + 3 * jnp.exp(at_once))
    zero, steps = jnp.zeros((sweeps.size, 1)), _STEPS * fineness
    mesh = Mesh(horizon[:, None], zero + _BEND, grading[:, None], zero + steps, zero, zero)
    hazard, survival = _tables(scheme, held.at[:, 0].set(-np.inf), mesh, steps)
    floor = np.log(_LEAST_HAZARD / fineness**4) - log_mean[:, None]
    hazard = _log_hypot(jnp.concatenate([at_once[:, None], hazard], axis=1), floor)
    hazard, survival = masked((hazard, jnp.pad(survival, ((0, 0), (1, 0)))), bubble.found)

    def course(sweep: Array, time_ms: Array) -> tuple[Array, Array]:
        sweep, time = jnp.broadcast_arrays(sweep, jnp.where(time_ms < 0, 0.0, time_ms))
        within = jnp.where(time < horizon[sweep], time, horizon[sweep])
        shut = mesh.read(survival, sweep, within) - (time - within) * jnp.exp(hazard[sweep, -1])
        return mesh.read(hazard, sweep, within) + shut, shut

    return course


def _tables(scheme: Scheme, log_weights: Array, mesh: Mesh, room: int) -> tuple[Array, Array]:
    """The log hazard and log survival after each step.

    C keeps the digits of an early time, and C - 1 those of a late one, so both are carried.
    """
    start = jnp.stack([cumulative(log_weights), -cumulative(log_weights[:, ::-1])[:, ::-1]])

    def observe(state: Array, slope: Array) -> Array:
        early = state[0, :, 0] < 0.5
        survival = jnp.where(early, 1 - state[0, :, 0], -state[1, :, 0])
        return jnp.stack([jnp.where(early, slope[0, :, 0], slope[1, :, 0]), survival], axis=-1)

    def schemes(_: Steps) -> Scheme:
        return Scheme(*(x[None, None] for x in scheme))

    seen = march(schemes, observe, start, mesh, room, _TOTALS)
    density, survival = jnp.log(seen.T**2 + 1e-150) / 2
    return density - survival, survival


def _log_hypot(log_a: Array, log_b: Array) -> Array:
    """A smooth maximum."""
    return jnp.logaddexp(2 * log_a, 2 * log_b) / 2


def _from_full(scheme: Scheme, log_weights: Array) -> tuple[Array, Array]:
    """Roughly, the log mean and log standard deviation of the time to open from a full bubble."""
    resistance = _running(-jnp.log(scheme.inward) - log_weights)
    wider = _running(log_weights[:, ::-1])[:, ::-1]
    own = log_weights + resistance
    return logsumexp(own, 1), logsumexp(own + resistance + wider, 1) / 2


def _running(logs: Array) -> Array:
    """`lax.cumlogsumexp` along the rows, whose derivative compiles slowly."""
    earlier = np.tri(logs.shape[1], dtype=bool)
    return logsumexp(jnp.where(earlier, logs[:, None], -np.inf), axis=-1)
