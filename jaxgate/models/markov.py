"""A Markov scheme of the user's own, as a gate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.errors import InputError, unknown
from jaxgate.kinetics import markov, radau
from jaxgate.kinetics.clamp import Course
from jaxgate.models.conditions import Conditions, Experiment
from jaxgate.models.gated import Gated, GateGuide
from jaxgate.models.guide import Choices, Survey
from jaxgate.models.model import Values, refuse_gain
from jaxgate.parameters import Parameter

Rates = Callable[[Values, Array, Array], Mapping[tuple[str, str], Any]]


@dataclass(frozen=True, eq=False)
class _Scheme:
    parameters: Mapping[str, Parameter]
    free: tuple[str, ...]
    rates: Rates
    states: list[str]
    conducting: Any  # 1 for each open state, and 0 for the others

    def matrix(self, values: Values, voltage_mV: Array, temperature_K: Array) -> Array:
        rates = self.rates({x: values[x] for x in self.parameters}, voltage_mV, temperature_K)
        return jnp.array([[rates.get((a, b), 0.0) for b in self.states] for a in self.states])


class _Guide(GateGuide):
    def adapt_gate(self, choices: Choices, survey: Survey) -> None:
        super().adapt_gate(choices, survey)
        scheme = self.model.scheme
        values: Any = {name: np.float64(choices.values[name]) for name in scheme.parameters}
        for voltage in np.unique([survey.hold_mV, survey.test_mV]):
            rates = scheme.rates(values, jnp.asarray(voltage), jnp.asarray(survey.kelvin))
            for (old, new), rate in rates.items():
                if not 0 <= rate < np.inf:
                    raise InputError(
                        f"the rate from {old} to {new} is {float(rate):g} at {voltage:g} mV: "
                        "write it so that it is finite and not negative there."
                    )


@dataclass(frozen=True, repr=False)
class Markov(Gated):
    scheme: _Scheme = field(kw_only=True)

    built_in: ClassVar[bool] = False
    guided_by: ClassVar = _Guide

    def gate_parameters(self) -> tuple[Mapping[str, Parameter], tuple[str, ...]]:
        return self.scheme.parameters, self.scheme.free

    def conditions(self, experiment: Experiment, margin_ms: float = 0.0) -> Conditions:
        conditions = super().conditions(experiment, margin_ms)
        if (clamp := conditions.clamp).to_mV is None:
            return conditions
        graded = clamp.gridded(len(experiment.protocols), radau.RULE, experiment.fineness)
        return conditions._replace(clamp=clamp._replace(graded=graded))

    def opening(self, values: Values, conditions: Conditions) -> Course:
        rates = partial(self.scheme.matrix, values)
        return markov.markov_course(rates, self.scheme.conducting, conditions.clamp)

    def steady(self, values: Values, voltage_mV: Array, temperature_K: Array) -> Array:
        def at(voltage: Array) -> Array:
            return markov.steady(self.scheme.matrix(values, voltage, temperature_K))

        return jax.vmap(at)(voltage_mV) @ self.scheme.conducting


def markov_model(
    name: str,
    parameters: Mapping[str, Parameter],
    rates: Rates,
    open_states: Sequence[str],
    free: Sequence[str] | None = None,
) -> Markov:
    """A model with states, for any protocol. It takes any pore, and is ohmic by default.

    Args:
        name, parameters, free: as for `Model`.
        rates: a JAX function `(values, voltage_mV, temperature_K)` of scalars, which gives the
            rate of each transition, per ms, by its pair of states (from, to).
        open_states: those that conduct.

    Example:
        >>> def rates(values, voltage_mV, temperature_K):
        ...     return {("C", "O"): values["a"] * jnp.exp(voltage_mV / 30), ("O", "C"): 0.1}
        >>> jg.markov_model("two states", {"a": jg.Parameter(1.0, (0.01, 100))}, rates, ["O"])
        <Model two states>
    """
    refuse_gain(name, parameters)
    defaults: Any = {key: np.float64(each.value) for key, each in parameters.items()}
    pairs = rates(defaults, *np.array([0.0, 293.0]))
    if not isinstance(pairs, Mapping) or any(np.shape(pair) != (2,) for pair in pairs):
        raise InputError('the rates are not by pairs of states: return {("C", "O"): rate, ...}.')
    states = list(dict.fromkeys(state for pair in pairs for state in pair))
    opened = [open_states] if isinstance(open_states, str) else list(open_states)
    for state in opened or [""]:
        if state not in states:
            raise unknown("open state", state, states)
    for end, lack in enumerate(("leaves", "leads to")):
        for state in sorted({*states} - {pair[end] for pair in pairs}):
            raise InputError(
                f"no transition {lack} the state {state!r}, so the rest at the hold is not that of "
                "a channel: check its spelling, or give it a slow one."
            )
    conducting = np.array([float(state in opened) for state in states])
    chosen = tuple(parameters if free is None else free)
    return Markov(name, scheme=_Scheme(dict(parameters), chosen, rates, states, conducting))
