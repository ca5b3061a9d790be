"""The chance to be open through the sweeps of a clamp, on a grid that the caller chooses."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxgate.kinetics.clamp import Clamp, Course
from jaxgate.numerics.batching import by_own_arguments
from jaxgate.physics.channel import Channel, Real
from jaxgate.physics.scales import masked
from jaxgate.physics.thermal.bubble import Bubble, bubble_of
from jaxgate.physics.thermal.landscape import landscape
from jaxgate.physics.thermal.march import march
from jaxgate.physics.thermal.mesh import Mesh, Steps, mesh_of
from jaxgate.physics.thermal.parameters import Thermal
from jaxgate.physics.thermal.scheme import Scheme
from jaxgate.physics.thermal.stages import stage_voltages


def open_course(
    channel: Channel,
    thermal: Thermal,
    clamp: Clamp,
    fineness: float = 1,
    among_others: bool = False,
) -> Course:
    """The chance to be open. Its error falls as the fourth power of `fineness`.

    `among_others` saves time in a Jacobian that also has many parameters of other parts.
    """

    def solved(channel: Channel, thermal: Thermal, clamp: Clamp) -> tuple[Mesh, Array]:
        bubble = bubble_of(channel, thermal, clamp, fineness)
        mesh, table = open_table(bubble, fineness, fineness, merge=True)
        return mesh, masked(table, bubble.found)

    mesh, table = (by_own_arguments(solved) if among_others else solved)(channel, thermal, clamp)
    return lambda sweep, time_ms: mesh.read(table, *clamp.locate(sweep, time_ms))


def equilibrium(channel: Channel, thermal: Thermal, voltage_mV: Real, fineness: float = 1) -> Array:
    """The chance to be open after a long time at each of a row of voltages."""
    return jax.nn.sigmoid(log_odds(channel, thermal, voltage_mV, fineness))


def log_odds(channel: Channel, thermal: Thermal, voltage_mV: Real, fineness: float = 1) -> Array:
    """The logarithm of the odds to be open, in the same equilibrium."""
    land = landscape(channel, thermal, voltage_mV, channel.temperature_K, fineness)
    weights = land.log_weights(fineness)
    return masked(weights[:, 0] - jax.nn.logsumexp(weights[:, 1:], axis=1), land.found)


def open_table(
    bubble: Bubble, in_space: float, in_time: float, merge: bool = False, absorbing: bool = False
) -> tuple[Mesh, Array]:
    """The steps, and for each sweep P at time zero and after each step.

    With `merge` a step may span many samples of a smooth waveform.
    With `absorbing` an open pore stays open, so that P is the chance to have opened.
    """
    scheme_at, start = bubble.schemes(in_space), cumulative(bubble.held(in_space))
    clamp = bubble.clamp
    mesh, room = mesh_of(clamp, bubble.quickest_ms, in_time, merge)
    voltages = None if clamp.to_mV is None else stage_voltages(clamp, mesh, room, merge)

    def schemes(steps: Steps) -> Scheme:
        scheme = scheme_at(steps.piece[:, None], voltages and voltages(steps))
        return scheme.absorbing() if absorbing else scheme

    seen = march(schemes, lambda state, _: state[:, 0], start, mesh, room)
    return mesh, jnp.concatenate([start[:, :1], seen.T], axis=1)


def cumulative(log_weights: Array) -> Array:
    """The scheme's unknowns for states with these weights."""
    return jnp.cumsum(jax.nn.softmax(log_weights), axis=-1)[..., :-1]
