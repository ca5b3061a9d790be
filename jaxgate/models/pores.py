"""The current of an open channel. At a gain of 1, the conductance of these is 1 nS."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import jax.numpy as jnp
from jax import Array

from jaxgate.kinetics.clamp import Course
from jaxgate.models.conditions import Conditions
from jaxgate.models.guide import Choices
from jaxgate.parameters import Parameter
from jaxgate.physics.scales import thermal_mV

Values = Mapping[str, Array]

_UNITS = {"current_pA": "nS", "normalized": "1/mV"}
_REVERSAL = {"reversal_mV": Parameter(-77.0, (-200.0, 150.0), "mV", "reversal potential", 20.0)}


@dataclass(frozen=True, eq=False)
class Pore:
    """`law` gives the chord conductance from the values, the voltage, the reversal and kT/e."""

    name: str
    law: Callable[[Values, Array, Array, Array], Array] | None
    parameters: Mapping[str, Parameter] = field(default_factory=lambda: _REVERSAL)
    free: tuple[str, ...] = ()

    def course(self, values: Values, conditions: Conditions) -> Course:
        clamp, law = conditions.clamp, self.law
        assert law is not None

        def at(sweep: Array, voltage_mV: Array) -> Array:
            reversal = values.get("reversal_mV", conditions.reversal_mV[sweep])
            chord = law(values, voltage_mV, reversal, thermal_mV(clamp.temperature_K[sweep]))
            return chord * jnp.where(conditions.conductance[sweep], 1.0, voltage_mV - reversal)

        return lambda sweep, time_ms: at(sweep, clamp.voltage(sweep, time_ms))

    def uses_reversal(self, conductance: bool) -> bool:
        return not conductance or self is GHK or self is OWN

    def divides_by_force(self) -> bool:
        """Whether its conductance is a quotient, which has no value at the reversal potential."""
        return self.law is None

    def gain(self, quantity: str) -> tuple[str, str]:
        """The unit and the meaning of the gain."""
        if self is OWN:
            return "", "data over the model's current"
        where = {"ghk": " when far negative", "rectifying": " at 0 mV"}.get(self.name, "")
        return _UNITS.get(quantity, "mS/cm2"), f"full conductance{where}"

    def note_reversal(
        self, choices: Choices, name: str, kelvin: float, stated_mV: float | None
    ) -> None:
        """Note what is assumed about a file of currents, given its stated reversal potential."""


def bernoulli(x: Array) -> Array:
    """x / (exp(x) - 1)."""
    small = jnp.abs(x) < 1e-4
    safe = jnp.where(small, 1.0, jnp.minimum(x, 200.0))
    return jnp.where(small, 1 - x / 2 + x**2 / 12, safe / jnp.expm1(safe))


def _ghk(_: Values, voltage: Array, reversal: Array, thermal: Array) -> Array:
    """Of Goldman, Hodgkin and Katz's current V (exp((V - E) e/kT) - 1) / (exp(V e/kT) - 1)."""
    return bernoulli(voltage / thermal) / bernoulli((voltage - reversal) / thermal)


OWN = Pore("own", None, {})  # of a model that gives its whole current
OHMIC = Pore("ohmic", lambda *_: jnp.ones(()))
GHK = Pore("ghk", _ghk)
RECTIFYING = Pore(
    "rectifying",
    lambda values, voltage, *_: jnp.exp(values["rectification"] * voltage / 100),
    _REVERSAL | {"rectification": Parameter(0.0, (-5.0, 5.0), "", "e-folds in 100 mV", 0.5)},
    ("rectification",),
)
