"""The four numbers that sum up a voltage step, and the current over time, from one solve."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array

from jaxgate.ensemble.draws import starting_width
from jaxgate.ensemble.fields import build
from jaxgate.ensemble.mean import checked
from jaxgate.ensemble.population import fraction_within
from jaxgate.physics.channel import Real
from jaxgate.physics.open_state import steady_state
from jaxgate.physics.passage import passage
from jaxgate.physics.scales import masked, scaled

# Each with its meaning and unit.
OUTPUTS = {
    "delay_ms": ("delay", "ms"),
    "open_current_pA": ("open current", "pA"),
    "half_rise_ms": ("half-rise time", "ms"),
    "cole_moore_shift_ms": ("Cole-Moore shift", "ms"),
}
DEEPEST_HOLD_mV = -212.0  # of Cole and Moore's family
_RESOLVED = 1e-9  # the median of a smaller share of the channels is lost to rounding


def step_outputs(
    values: Mapping[str, Real], holds_mV: Array, test_mV: Array, time_ms: Array
) -> tuple[Array, Array]:
    """`OUTPUTS` and the mean current for the first hold; the second is the Cole-Moore shift's.

    A time that never comes is infinite, and a failure is NaN.
    """
    channel, population = build(values)
    model = scaled(channel)

    def rise(hold_mV: Array) -> tuple[Array, Array, Array, Array]:
        starts, hold_mV, step_mV, valid = checked(population, hold_mV, test_mV)
        table = passage(model, starts.drive_mV(hold_mV, step_mV) / model.thermal_mV)
        law = (model.s, starts.mean_start(model.s, hold_mV), starts.sigma)
        # A weak drive leaves the widest bubbles in place, so the final share can be below 1.
        final = fraction_within(table.width[-1], *law)
        widths = jnp.stack([2 * model.s, starting_width(final / 2, *law)])
        delay, half_rise = table.time_from(widths)
        half_rise = jnp.where(final > _RESOLVED, half_rise, jnp.inf)
        return delay, half_rise, fraction_within(table.width_at(time_ms), *law), valid & table.valid

    delay, half_rise, fraction, valid = jax.vmap(rise)(holds_mV)
    state, settled = steady_state(model, test_mV / model.thermal_mV)
    shift = jnp.where(jnp.all(jnp.isfinite(half_rise)), half_rise[1] - half_rise[0], jnp.inf)
    outputs = jnp.stack([delay[0], state.current_pA, half_rise[0], shift])
    return masked((outputs, fraction[0] * state.current_pA), jnp.all(valid) & settled)
