"""Independent gates: Hodgkin and Huxley's n^4, and Cole and Moore's form with a free power.

The rates have the forms of Hodgkin and Huxley, "A quantitative description of membrane current and
its application to conduction and excitation in nerve". The defaults are their values for a rest of
-65 mV and 6.3 C.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.kinetics.clamp import Course
from jaxgate.kinetics.gate import gate_course
from jaxgate.models.conditions import Conditions
from jaxgate.models.gated import Gated, GateGuide
from jaxgate.models.guide import Choices, Survey
from jaxgate.models.model import Values
from jaxgate.models.pores import bernoulli
from jaxgate.parameters import Parameter

REFERENCE_K = 279.45
_RATES = {
    "alpha": Parameter(0.01, (1e-6, 100.0), "1/(ms mV)", "opening rate's slope"),
    "v_alpha": Parameter(-55.0, (-250.0, 150.0), "mV", "opening rate's knee", 30.0),
    "k_alpha": Parameter(10.0, (1.0, 200.0), "mV", "width of that knee"),
    "beta": Parameter(0.125, (1e-5, 1000.0), "1/ms", "closing rate at -65 mV"),
    "k_beta": Parameter(80.0, (3.0, 5000.0), "mV", "closing rate's e-fold voltage"),
}
_Q10 = {"q10": Parameter(3.0, (1.0, 10.0), "", "speed-up for each 10 K above 6.3 C")}
_POWER = {"power": Parameter(4.0, (1.0, 200.0), "", "number of gates")}
_MIDPOINT_mV = -15.0  # of n^4 at the defaults


def _rates(values: Values, voltage_mV: Array) -> tuple[Array, Array]:
    """Of opening and of closing, at 6.3 C."""
    shape = bernoulli((values["v_alpha"] - voltage_mV) / values["k_alpha"])
    closing = values["beta"] * jnp.exp(-(voltage_mV + 65) / values["k_beta"])
    return values["alpha"] * values["k_alpha"] * shape, closing


def _relaxation(values: Values, voltage_mV: Array, temperature_K: Array) -> tuple[Array, Array]:
    opening, closing = _rates(values, voltage_mV)
    speed = values["q10"] ** ((temperature_K - REFERENCE_K) / 10)
    return opening / (opening + closing), speed * (opening + closing)


class _Guide(GateGuide):
    def gate_guesses(self, choices: Choices, survey: Survey) -> list[dict[str, float]]:
        """The defaults, then the same moved to the data's midpoint and pace."""
        if not survey.half_ms > 0:
            return [{}]
        shift = float(np.nan_to_num(survey.midpoint_mV - _MIDPOINT_mV))
        # n^4 is half open after 1.84 time constants.
        rate = max(0.01 * (survey.rise_mV[1] - shift + 55), 0.1) + 0.05
        warmth = 3 ** ((survey.kelvin - REFERENCE_K) / 10)
        speed = 1.84 / (survey.half_ms * rate * warmth)
        moved = {"alpha": 0.01 * speed, "v_alpha": shift - 55}
        steep = [{"k_beta": k, "beta": 0.125 * speed * np.exp(shift / k)} for k in (80.0, 30.0)]
        return [moved | closing for closing in steep] + [{}]

    def remedy(self, name: str, loose: Collection[str], free: Collection[str]) -> str | None:
        if name in ("beta", "k_beta"):
            return (
                "Tail currents at several voltages show best how the channel closes: fit them too, "
                "as a further file or as a study's further [[data]]."
            )
        return super().remedy(name, loose, free)


@dataclass(frozen=True, repr=False)
class IndependentGates(Gated):
    free_power: bool = False

    guided_by: ClassVar = _Guide
    max_open_parameter: ClassVar[str] = "beta"

    def gate_parameters(self) -> tuple[Mapping[str, Parameter], tuple[str, ...]]:
        free = _RATES | (_POWER if self.free_power else {})
        return free | _Q10, tuple(free)

    def opening(self, values: Values, conditions: Conditions) -> Course:
        gate = gate_course(partial(_relaxation, values), conditions.clamp)
        return lambda sweep, time_ms: gate(sweep, time_ms) ** values.get("power", 4)

    def steady(self, values: Values, voltage_mV: Array, temperature_K: Array) -> Array:
        return _relaxation(values, voltage_mV, temperature_K)[0] ** values.get("power", 4)

    def solve_max_open(
        self, values: Values, opened: Array, voltage_mV: Array, kelvin: Array
    ) -> Array:
        opening, closing = _rates({**values, "beta": jnp.ones(())}, voltage_mV)
        return opening / closing * (opened ** (-1 / values.get("power", 4)) - 1)


HH = IndependentGates("hh")
COLE_MOORE = IndependentGates("cole-moore", free_power=True)
