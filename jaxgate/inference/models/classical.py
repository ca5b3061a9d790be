"""Independent gates: Hodgkin and Huxley's n^4, and Cole and Moore's form with a free power.

The rates have the forms of Hodgkin and Huxley, "A quantitative description of membrane current and
its application to conduction and excitation in nerve". The defaults are their values for a rest of
-65 mV and 6.3 C. At a gain of 1 the full conductance is 1 nS.
"""

import jax.numpy as jnp
from jax import Array

from jaxgate.ensemble.fields import Parameter
from jaxgate.inference.models.interface import Model, Steps, Values

_RATES = {
    "alpha": Parameter(0.01, (1e-6, 100.0), "1/(ms mV)", "opening rate's slope"),
    "v_alpha": Parameter(-55.0, (-250.0, 150.0), "mV", "opening rate's knee", 30.0),
    "k_alpha": Parameter(10.0, (1.0, 200.0), "mV", "width of that knee"),
    "beta": Parameter(0.125, (1e-5, 1000.0), "1/ms", "closing rate at -65 mV"),
    "k_beta": Parameter(80.0, (3.0, 5000.0), "mV", "closing rate's e-fold voltage"),
}
_Q10 = {"q10": Parameter(3.0, (1.0, 10.0), "", "speed-up for each 10 K above 6.3 C")}
_POWER = {"power": Parameter(4.0, (1.0, 200.0), "", "number of gates")}


def _rates(values: Values, voltage_mV: Array) -> tuple[Array, Array]:
    """The steady state of a gate, and the rate at which it is approached."""
    x = (values["v_alpha"] - voltage_mV) / values["k_alpha"]
    small = jnp.abs(x) < 1e-4
    safe = jnp.where(small, 1.0, jnp.minimum(x, 200.0))
    shape = jnp.where(small, 1 - x / 2 + x**2 / 12, safe / jnp.expm1(safe))
    opening = values["alpha"] * values["k_alpha"] * shape
    closing = values["beta"] * jnp.exp(-(voltage_mV + 65) / values["k_beta"])
    return opening / (opening + closing), opening + closing


def _current(values: Values, steps: Steps, time_ms: Array) -> Array:
    start, _ = _rates(values, steps.hold_mV)
    end, rate = _rates(values, steps.test_mV)
    elapsed = rate * values["q10"] ** ((steps.temperature_K - 279.45) / 10) * time_ms
    gate = start * jnp.exp(-elapsed) - end * jnp.expm1(-elapsed)
    return gate ** values.get("power", 4) * (steps.test_mV - steps.reversal_mV)


HH = Model("hh", _RATES | _Q10, _current, tuple(_RATES))
COLE_MOORE = Model("cole-moore", _RATES | _POWER | _Q10, _current, (*_RATES, *_POWER))
