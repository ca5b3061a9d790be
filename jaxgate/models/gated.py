"""Models in three parts that combine freely: a gate, a pore, and perhaps inactivation."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from jaxgate.errors import InputError, unknown
from jaxgate.kinetics.clamp import Course
from jaxgate.models import inactivation_setup
from jaxgate.models.bubble.pore import PNP
from jaxgate.models.conditions import Conditions, Experiment, history_of
from jaxgate.models.guide import Choices, Guide, Survey
from jaxgate.models.inactivation import MOST_GATES, Inactivation
from jaxgate.models.model import SweepModel, Values
from jaxgate.models.pores import GHK, OHMIC, RECTIFYING, Pore
from jaxgate.parameters import Parameter

PORES = {pore.name: pore for pore in (PNP, OHMIC, GHK, RECTIFYING)}
# A value that holds a measured open probability, with its voltage and its temperature.
MEASURED = "measured open probability"


class GateGuide(Guide):
    """A subclass knows the gate. This adds what concerns inactivation."""

    def adapt_gate(self, choices: Choices, survey: Survey) -> None:
        super().adapt(choices, survey)

    def gate_guesses(self, choices: Choices, survey: Survey) -> list[dict[str, float]]:
        return [{}]

    def adapt(self, choices: Choices, survey: Survey) -> None:
        self.adapt_gate(choices, survey)
        if self.model.inactivation:
            inactivation_setup.keep_unseen(self.model.inactivation, choices, survey)

    def guesses(self, choices: Choices, survey: Survey) -> list[dict[str, float]]:
        slow = self.model.inactivation
        start = inactivation_setup.start(slow, survey) if slow else {}
        return [start | guess for guess in self.gate_guesses(choices, survey)]

    def ordered(self, free: Mapping[str, float]) -> Mapping[str, float]:
        return self.model.inactivation.fastest_first(free) if self.model.inactivation else free

    def remedy(self, name: str, loose: Collection[str], free: Collection[str]) -> str | None:
        return inactivation_setup.remedy(name, loose) if self.model.inactivation else None


@dataclass(frozen=True, repr=False)
class Gated(SweepModel):
    """A subclass is the gate: it gives the open probability, and its own parameters."""

    name: str
    pore: Pore = OHMIC
    inactivation: Inactivation | None = None

    closes: ClassVar[bool] = True
    built_in: ClassVar[bool] = True
    supplied: ClassVar[tuple[str, ...]] = ("temperature_K", "reversal_mV")
    guided_by: ClassVar[type[Guide]] = GateGuide
    # The parameter that a measured open probability sets.
    max_open_parameter: ClassVar[str | None] = None

    def gate_parameters(self) -> tuple[Mapping[str, Parameter], tuple[str, ...]]:
        """All of them, and those that are free by default."""
        raise NotImplementedError

    def opening(self, values: Values, conditions: Conditions) -> Course:
        """The open probability."""
        raise NotImplementedError

    def steady(self, values: Values, voltage_mV: Array, temperature_K: Array) -> Array:
        """The open probability in equilibrium at each voltage, for a gate that closes."""
        raise NotImplementedError

    def solve_max_open(
        self, values: Values, opened: Array, voltage_mV: Array, kelvin: Array
    ) -> Array:
        """The value of the `max_open_parameter` that gives this steady open probability."""
        raise NotImplementedError

    @property
    def inactivates(self) -> bool:
        return self.inactivation is not None

    @cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        own = self.gate_parameters()[0]
        slow = self.inactivation.parameters if self.inactivation else {}
        return {**own, **self.pore.parameters, **slow} | dict(own)

    @property
    def free(self) -> tuple[str, ...]:
        slow = self.inactivation.parameters if self.inactivation else ()
        return (*self.gate_parameters()[1], *self.pore.free, *slow)

    def conditions(self, experiment: Experiment, margin_ms: float = 0.0) -> Conditions:
        conditions = super().conditions(experiment, margin_ms)
        if not self.inactivates:
            return conditions
        return conditions._replace(history=history_of(experiment, conditions.clamp))

    def course(self, values: Values, conditions: Conditions) -> Course:
        conditions = self.at_temperature(values, conditions)
        parts = [self.opening(values, conditions), self.pore.course(values, conditions)]
        if self.inactivation:
            parts.append(self.inactivation.course(values, conditions))

        def read(sweep: Array, time_ms: Array) -> Array:
            time_ms = time_ms if self.closes else time_ms - conditions.step_ms[sweep]
            product = jnp.ones(())
            for part in parts:
                product = product * part(sweep, time_ms)
            return product

        return read

    def at_temperature(self, values: Values, conditions: Conditions) -> Conditions:
        """At the temperature that is being fitted, if one is."""
        if "temperature_K" in values:
            return conditions.at_temperature(values["temperature_K"])
        return conditions

    def completed(self, values: Values) -> Values:
        if MEASURED not in values or self.max_open_parameter is None:
            return values
        opened, voltage_mV, kelvin = values[MEASURED]
        kelvin = values.get("temperature_K", kelvin)
        solved = self.solve_max_open(values, opened, voltage_mV, kelvin)
        return {**values, self.max_open_parameter: solved}

    def assembled(self, pore: str | None, inactivation: bool, gates: int | None = None) -> Self:
        if pore is not None and pore not in PORES:
            raise unknown("pore", pore, PORES)
        chosen = self.pore if pore is None else PORES[pore]
        if gates is not None and gates not in range(1, MOST_GATES + 1):
            raise InputError(f"inactivation_gates is {gates!r}: give 1 to {MOST_GATES}.")
        slow = Inactivation(gates) if inactivation or gates else self.inactivation
        return replace(self, pore=chosen, inactivation=slow)
