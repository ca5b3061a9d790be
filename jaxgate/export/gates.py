"""Independent gates and inactivation as differential equations."""

from typing import Any

import numpy as np

from jaxgate.export.fitted import Fitted
from jaxgate.export.mmt import Part, bernoulli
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
    part, slow = Part(), fit.model.inactivation
    assert slow is not None
    for name, parameter in slow.parameters.items():
        part.constant(name, fit.values[name], parameter.unit or "1", parameter.meaning)
    part.define("available", "1 / (1 + exp((V - v_inact) / k_inact))")
    at_hold: Any = fit.values, fit.hold_mV, fit.kelvin
    for gate in slow.gates:
        h = gate.persistent.replace("persistent", "h")
        rate = f"(1 - available) / {gate.tau_inact} + available / {gate.tau_recover}"
        part.define(f"{h}_steady", f"{gate.persistent} + (1 - {gate.persistent}) * available")
        part.define(f"{h}_tau", f"1 / ({rate})", "ms")
        start = float(gate.relaxation(*at_hold)[0])
        part.state(h, f"({h}_steady - {h}) / {h}_tau", start, "share that is not inactivated")
    part.share = " * ".join(part.states)
    return part
