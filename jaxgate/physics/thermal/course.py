"""The chance to be open through the sweeps of a clamp, on a grid that the caller chooses."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxgate.kinetics.clamp import Clamp, Course
from jaxgate.kinetics.march import march
from jaxgate.kinetics.mesh import Mesh, Pace, mesh_of
from jaxgate.physics.channel import Channel, Real
from jaxgate.physics.scales import masked
from jaxgate.physics.thermal.bubble import Bubble, bubble_of
from jaxgate.physics.thermal.landscape import landscape
from jaxgate.physics.thermal.parameters import Thermal

RAMP_mV = 20.0
PACE = Pace(steps=32, density=4.0, even_mV=8.0, kink_mV=1.0)


def open_course(channel: Channel, thermal: Thermal, clamp: Clamp, fineness: int = 1) -> Course:
    """The chance to be open. Its error falls as the fourth power of `fineness`."""
    bubble = bubble_of(channel, thermal, clamp, fineness)
    mesh, table = open_table(bubble, fineness, fineness)
    table = masked(table, bubble.found)
    return lambda sweep, time_ms: mesh.read(table, *clamp.locate(sweep, time_ms))


def equilibrium(channel: Channel, thermal: Thermal, voltage_mV: Real, fineness: int = 1) -> Array:
    """The chance to be open after a long time at each of a row of voltages."""
    return jax.nn.sigmoid(log_odds(channel, thermal, voltage_mV, fineness))


def log_odds(channel: Channel, thermal: Thermal, voltage_mV: Real, fineness: int = 1) -> Array:
    """The logarithm of the odds to be open, in the same equilibrium."""
    land = landscape(channel, thermal, voltage_mV, channel.temperature_K, fineness)
    weights = land.log_weights(fineness)
    return masked(weights[:, 0] - jax.nn.logsumexp(weights[:, 1:], axis=1), land.found)


def open_table(
    bubble: Bubble, in_space: int, in_time: int, absorbing: bool = False
) -> tuple[Mesh, Array]:
    """The steps, and for each sweep P at time zero and after each step.

    With `absorbing` an open pore stays open, so that P is the chance to have opened.
    """
    scheme_at, start = bubble.schemes(in_space), cumulative(bubble.held(in_space))
    mesh, room = mesh_of(bubble.clamp, bubble.quickest_ms, PACE._replace(split=in_time))

    def slope(piece: Array, share: Array, implicit_ms: Array, state: Array) -> Array:
        scheme = scheme_at(piece, share)
        return (scheme.absorbing() if absorbing else scheme).slope(implicit_ms, state)

    seen = march(slope, lambda state, _: state[:, 0], start, mesh, room)
    return mesh, jnp.concatenate([start[:, :1], seen.T], axis=1)


def cumulative(log_weights: Array) -> Array:
    """The scheme's unknowns for states with these weights."""
    return jnp.cumsum(jax.nn.softmax(log_weights), axis=-1)[..., :-1]
