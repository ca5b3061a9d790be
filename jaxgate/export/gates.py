"""Independent gates and inactivation as differential equations."""

import numpy as np
from scipy.special import expit

from jaxgate.export.fitted import Fitted
from jaxgate.export.mmt import Part, bernoulli
from jaxgate.models import inactivation
from jaxgate.models.classical import REFERENCE_K

_RATES = {
    "alpha": "1/ms/mV",
    "v_alpha": "mV",
    "k_alpha": "mV",
    "beta": "1/ms",
    "k_beta": "mV",
    "q10": "1",
}


def independent(fit: Fitted) -> Part:
    part, power = Part(), fit.values.get("power", 4.0)
    for name, unit in _RATES.items():
        part.constant(name, fit.values[name], unit, fit.model.parameters[name].meaning)
    part.constant("power", power, "1", "number of gates")
    part.define("speed", f"q10 ^ ((membrane.T - {REFERENCE_K} [K]) / 10 [K])")
    part.define("u", "(v_alpha - V) / k_alpha")
    part.define("opening", f"speed * alpha * k_alpha * {bernoulli('u')}", "1/ms")
    part.define("closing", "speed * beta * exp(-(V + 65 [mV]) / k_beta)", "1/ms")
    one = fit.values | {"power": 1.0}
    start = fit.model.steady(one, np.float64(fit.hold_mV), np.float64(fit.kelvin))  # type: ignore[arg-type]
    part.state("n", "opening * (1 - n) - closing * n", float(start), "one gate")
    part.share = "abs(n) ^ power"
    return part


def inactivating(fit: Fitted) -> Part:
    part, values = Part(), fit.values
    for name, parameter in inactivation.Inactivation().parameters.items():
        part.constant(name, values[name], parameter.unit or "1", parameter.meaning)
    part.define("h_steady", "persistent + (1 - persistent) / (1 + exp((V - v_inact) / k_inact))")
    available = expit((values["v_inact"] - fit.hold_mV) / values["k_inact"])
    start = values["persistent"] + (1 - values["persistent"]) * available
    part.state("h", "(h_steady - h) / tau_inact", start, "share that is not inactivated")
    part.share = "h"
    return part
