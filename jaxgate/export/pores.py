"""The current of the open channels, with the gain and its unit."""

import numpy as np

from jaxgate.export.fitted import Fitted
from jaxgate.export.mmt import Part, bernoulli, horner
from jaxgate.models.bubble.pore import open_currents
from jaxgate.numerics.compiler import quick_jit
from jaxgate.physics.scales import thermal_mV

# For each quantity, the units of the current and of a conductance, and of a count of channels.
UNITS = {
    "current_pA": ("pA", "nS", "1"),
    "latency_ms": ("pA", "nS", "1"),
    "current_uA_cm2": ("uA/cm^2", "mS/cm^2", "1/cm^2 (1e6)"),
    "conductance_mS_cm2": ("uA/cm^2", "mS/cm^2", "1/cm^2 (1e6)"),
    "normalized": ("1", "1/mV", "1/pA"),
}
_SERIES = 2e-4  # of the current, or near its reversal of a fiftieth of the largest one

_open_currents = quick_jit(open_currents)


def pore(fit: Fitted, quantity: str, gain: float, active: str) -> Part:
    """`active` is the formula for the share of the channels that conduct."""
    part, (current, conductance, count) = Part(), UNITS[quantity]
    meaning = fit.model.pore.gain("current_pA" if quantity == "latency_ms" else quantity)[1]
    part.constant("gain", gain, conductance if fit.model.pore.law else count, meaning)
    if fit.model.pore.law or quantity == "conductance_mS_cm2":
        part.constant("E", fit.reversal_mV, "mV", "reversal potential")
    if fit.model.pore.law:
        shape = _LAWS[fit.model.pore.name](part, fit)
        flowing, chord = f"{shape} * (V - E)", shape
    else:
        _single_channel(part, fit)
        flowing, chord = " * single", " * single / if(V == E, 1 [mV], V - E)"
    # Myokit's analytical simulations need a current that names the states itself.
    part.define("IK", f"gain * {active}{flowing}", current, "outward current")
    if quantity == "conductance_mS_cm2":
        part.define("g", f"gain * {active}{chord}", conductance, "chord conductance")
    return part


def _ghk(part: Part, fit: Fitted) -> str:
    part.define("kT_e", f"{float(thermal_mV(1.0))!r} [mV/K] * membrane.T", "mV")
    part.define("a", "V / kT_e")
    part.define("b", "(V - E) / kT_e")
    law = f"{bernoulli('a')} / {bernoulli('b')}"
    part.define("ghk", law, "1", "Goldman, Hodgkin and Katz's chord conductance")
    return " * ghk"


def _rectifying(part: Part, fit: Fitted) -> str:
    part.constant("rectification", fit.values["rectification"], "1", "e-folds in 100 mV")
    return " * exp(rectification * V / 100 [mV])"


_LAWS = {"ohmic": lambda *_: "", "ghk": _ghk, "rectifying": _rectifying}


def _single_channel(part: Part, fit: Fitted) -> None:
    span = fit.span
    currents = np.asarray(_open_currents(fit.values, span.nodes, fit.kelvin + 0 * span.nodes))
    series = span.series(currents, _SERIES * np.abs(currents).clip(np.abs(currents).max() / 50))
    low, high = (series.deriv()(end) * (span.high - span.low) / 2 for end in (span.low, span.high))
    span.declare(part)
    beyond = f"(x_any - x) * if(x < 0, {low:.6g}, {high:.6g})"
    part.define("single", f"1 [pA] * ({horner(series)} + {beyond})", "pA", "one open channel")
    part.notes.append(
        f"The pnp pore's current is a series, which holds at {fit.kelvin:g} K, in the fit's baths "
        f"and {span}; beyond that it goes on straight."
    )
