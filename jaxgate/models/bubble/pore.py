"""The paper's open channel, the steady PNP current, as a pore for any gate."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.ensemble.fields import FIELDS, build
from jaxgate.findings import detail, note
from jaxgate.kinetics.clamp import Course
from jaxgate.models.conditions import Conditions
from jaxgate.models.guide import Choices
from jaxgate.models.pores import Pore, Values
from jaxgate.numerics.spectral import collocation
from jaxgate.physics.channel import Channel
from jaxgate.physics.open_state import steady_state
from jaxgate.physics.scales import Scaled, masked, nernst_mV, scaled_as_given

POPULATION = ("sigma", "k", "v_ref", "dipole_mV")
CHANNEL = {name: each for name, each in FIELDS.items() if name not in POPULATION}
_NODES = 24  # of the I-V curve's Chebyshev series, for ramps
_CHANNELS = {
    "current_pA": ("", "number of channels"),
    "normalized": ("1/pA", "scale factor"),
}


def channel_of(values: Values, **others: Any) -> Channel:
    return build({name: values[name] for name in values.keys() & CHANNEL} | others)[0]


def solve_each(
    solver: Callable[[Scaled, Array], Any], values: Values, voltage_mV: Array, temperature_K: Array
) -> Any:
    @jax.jit  # tracing once and transforming the result is quicker than the other way round
    def solve(voltage_mV: Array, temperature_K: Array) -> Any:
        given = channel_of(values, temperature_K=temperature_K)
        channel = scaled_as_given(given, given.s_nm < given.L_nm)  # bounds keep the rest physical
        return solver(channel, voltage_mV / channel.thermal_mV)

    return jax.vmap(solve)(voltage_mV, temperature_K)


def open_currents(values: Values, voltage_mV: Array, temperature_K: Array) -> Array:
    state, settled = solve_each(steady_state, values, voltage_mV, temperature_K)
    return masked(state.current_pA, settled)


def _on_levels(values: Values, conditions: Conditions) -> Course:
    clamp, levels = conditions.clamp, conditions.clamp.levels
    currents = open_currents(values, levels.voltage_mV, levels.temperature_K)

    def read(sweep: Array, time_ms: Array) -> Array:
        after = levels.of_piece.ravel()[clamp.locate(sweep, time_ms)[0]]
        return currents[jnp.where(time_ms < 0, levels.of_hold[sweep], after)]

    return read


def _on_ramps(values: Values, conditions: Conditions) -> Course:
    clamp, grid = conditions.clamp, collocation(_NODES)
    voltages = jnp.c_[clamp.hold_mV, clamp.from_mV, clamp.to_mV]
    low, span = voltages.min(axis=1), jnp.ptp(voltages, axis=1) + 1
    nodes = low[:, None] + span[:, None] * grid.nodes
    currents = open_currents(values, nodes.ravel(), jnp.repeat(clamp.temperature_K, _NODES))
    series = grid.coefficients @ currents.reshape(nodes.shape).T

    def read(sweep: Array, time_ms: Array) -> Array:
        x = 2 * (clamp.voltage(sweep, time_ms) - low[sweep]) / span[sweep] - 1
        later = last = jnp.zeros(())
        for term in series[:0:-1]:  # Clenshaw's rule
            later, last = last, term[sweep] + 2 * x * last - later
        return series[0][sweep] + x * last - later

    return read


class _SteadyPNP(Pore):
    def course(self, values: Values, conditions: Conditions) -> Course:
        clamp = conditions.clamp
        current = (_on_levels if clamp.to_mV is None else _on_ramps)(values, conditions)
        return lambda *at: conditions.per_force(current(*at), at[0], clamp.voltage(*at))

    def uses_reversal(self, conductance: bool) -> bool:
        return conductance

    def gain(self, quantity: str) -> tuple[str, str]:
        return _CHANNELS.get(quantity, ("1e6/cm2", "channel density"))

    def note_reversal(
        self, choices: Choices, name: str, kelvin: float, stated_mV: float | None
    ) -> None:
        outside, inside = (choices.values[bath] for bath in ("K_out_mM", "K_in_mM"))
        own = nernst_mV(outside, inside, kelvin)
        reverses = f"reverses at {own:.0f} mV" if np.isfinite(own) else "never reverses"
        differs = stated_mV is not None and np.round(stated_mV) != np.round(own)
        statement = (
            f"The model's current for {name} {reverses}, by its baths of {outside:g} mM K outside "
            f"and {inside:g} inside{f', not at the stated {stated_mV:g} mV' if differs else ''}."
        )
        weighed = detail if stated_mV is not None and not differs else note
        remedy = "Set outside_mM and inside_mM to use others."
        choices.notes.append(weighed("baths", statement, remedy, name))


PNP = _SteadyPNP("pnp", None, {name: each for name, each in CHANNEL.items() if name != "Db"})
