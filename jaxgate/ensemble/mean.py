"""The exact mean of infinitely many channels.

The delay grows with the bubble's starting width, so the channels that are open at time t are those
that started no wider than the bubble whose delay is t.
"""

import jax.numpy as jnp
from jax import Array

from jaxgate.ensemble.population import Population, fraction_within
from jaxgate.numerics.entry import compiled
from jaxgate.physics.channel import Channel, Real, sanitized
from jaxgate.physics.open_state import steady_state
from jaxgate.physics.passage import passage
from jaxgate.physics.scales import Scaled, masked, scaled


@compiled(whole=("time_ms",))
def open_fraction(
    channel: Channel, population: Population, hold_mV: Real, test_mV: Real, time_ms: Real
) -> Array:
    """The share of the channels that have opened by each time; zero up to the step at t = 0.

    Example:
        >>> round(float(jg.open_fraction(jg.Channel(), jg.Population(), -80.0, 80.0, 4.0)), 5)
        0.36682
    """
    return masked(*_open_fraction(scaled(channel), population, hold_mV, test_mV, time_ms))


@compiled(whole=("time_ms",))
def mean_current(
    channel: Channel, population: Population, hold_mV: Real, test_mV: Real, time_ms: Real
) -> Array:
    """The mean current per channel in pA: the open fraction times the open current.

    Arrays of voltages give one row of times for each step.

    Example:
        >>> jg.mean_current(jg.Channel(), jg.Population(), -80, [0, 80], jnp.arange(30)).shape
        (2, 30)
    """
    model = scaled(channel)
    fraction, valid = _open_fraction(model, population, hold_mV, test_mV, time_ms)
    state, settled = steady_state(model, model.potential(test_mV))
    return masked(fraction * state.current_pA, valid & settled)


def checked(
    population: Population, hold_mV: Real, test_mV: Real
) -> tuple[Population, Array, Array, Array]:
    """The arguments, replaced by harmless ones if any is unphysical; and whether none was."""
    fallback = Population(dipole_mV=None if population.dipole_mV is None else 0.0)
    population, valid = sanitized(population, fallback, jnp.isfinite(hold_mV + test_mV))
    return population, jnp.where(valid, hold_mV, 0.0), jnp.where(valid, test_mV, 0.0), valid


def _open_fraction(
    channel: Scaled, population: Population, hold_mV: Real, test_mV: Real, time_ms: Array
) -> tuple[Array, Array]:
    population, hold_mV, test_mV, valid = checked(population, hold_mV, test_mV)
    table = passage(channel, population.drive_mV(hold_mV, test_mV) / channel.thermal_mV)
    known = ~jnp.isnan(time_ms)
    width = table.width_at(jnp.where(known, time_ms, 0.0))
    mu = population.mean_start(channel.s, hold_mV)
    return fraction_within(width, channel.s, mu, population.sigma), valid & table.valid & known
