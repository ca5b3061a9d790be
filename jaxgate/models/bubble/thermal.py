"""The thermal bubble, which closes again, for the fit. It is our extension, not the paper's."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit

from jaxgate.errors import InputError
from jaxgate.findings import note
from jaxgate.kinetics.clamp import Course
from jaxgate.models.bubble.conventions import BubbleGuide
from jaxgate.models.bubble.pore import CHANNEL, channel_of
from jaxgate.models.conditions import Conditions, Experiment
from jaxgate.models.gated import Gated, GateGuide
from jaxgate.models.guide import Choices, Survey
from jaxgate.models.model import LatencyCourse, Values
from jaxgate.parameters import Parameter
from jaxgate.physics import thermal
from jaxgate.physics.channel import Channel
from jaxgate.physics.scales import thermal_mV
from jaxgate.physics.thermal.bubble import diffusion_of
from jaxgate.physics.thermal.landscape import landscape
from jaxgate.physics.thermal.scheme import scheme

_FINEST = 3
_USUAL = thermal.Thermal()
_OWN = {
    "qb": CHANNEL["qb"],
    "Db": replace(CHANNEL["Db"], value=1e-18, bounds=(1e-22, 1e-15)),
    "dipole_mV": Parameter(
        _USUAL.dipole_mV, (-250.0, 100.0), "mV", "potential that the dipole balances", 30.0
    ),
    "wetting_kT": Parameter(
        _USUAL.wetting_kT, (-30.0, 20.0), "kT", "wall's energy for a full bubble", 2.0
    ),
    "open_kT": Parameter(
        _USUAL.open_kT, (-20.0, 20.0), "kT", "how strongly the open pore is favoured", 2.0
    ),
    "reform_per_ms": Parameter(
        _USUAL.reform_per_ms, (1e-4, 1e3), "1/ms", "rate at which a bubble forms again"
    ),
}
_CHARGE = Parameter(0.0, (0.0, 3.0), "e", "charge that moves as a bubble forms again", 0.5)
_FIRST_CHARGES = 0.3, 1.0, 2.0  # where a free one starts: valleys lie apart in the charge
# Channels of different shapes, to start from: qb, wetting_kT, open_kT, and reform_per_ms at
# Db = 1e-18; then, for a dipole of -80 mV, the midpoint, and the half-rise time 50 mV above it.
_SHAPES = (
    (2.0, -9.0, -3.0, 0.2, -15.0, 8.4),
    (2.0, -4.0, -3.0, 0.2, -39.0, 4.0),
    (4.0, -9.0, -7.0, 0.3, -34.0, 4.8),
    (4.0, -9.0, -3.0, 0.1, -53.0, 4.4),
    (4.0, -14.0, -6.0, 0.3, -32.0, 8.5),
    (7.0, -10.0, -8.0, 0.4, -43.0, 2.8),
    (7.0, -10.0, -5.0, 0.2, -61.0, 2.6),
    (1.0, -3.0, -1.0, 0.2, -33.0, 5.3),
    (2.0, -9.0, -7.0, 0.5, 7.0, 7.0),
)


def parts_of(values: Values, **others: Array) -> tuple[Channel, thermal.Thermal]:
    own = {field.name: values[field.name] for field in fields(thermal.Thermal)}
    return channel_of(values, **others), thermal.Thermal(**own)


def chain_rates(values: Values, voltage_mV: Array, kelvin: Array, fineness: int) -> Array:
    """Of a Markov chain on the cells, toward the open state and away, at a row of voltages."""
    channel, own = parts_of(values)
    land = landscape(channel, own, voltage_mV, kelvin, _FINEST)
    rates = scheme(land, diffusion_of(channel), fineness)[2:]
    return jnp.where(land.found[:, None], jnp.stack(rates), jnp.nan)


class _Guide(GateGuide):
    starts: ClassVar[int] = 6
    products: ClassVar = BubbleGuide.products
    ridges: ClassVar = ("open_kT",)

    def adapt_gate(self, choices: Choices, survey: Survey) -> None:
        super().adapt_gate(choices, survey)
        thermal.Thermal(reform_charge=choices.values["reform_charge"])  # refuses a negative one

    def adapt_to_latencies(self, choices: Choices, survey: Survey) -> None:
        if "reform_charge" in choices.free:
            raise InputError(
                "first latencies do not depend on reform_charge, which acts only on closing: "
                "leave it fixed, or fit it to sweeps with tails."
            )
        unseen = {"reform_per_ms"}
        why = "Latencies show only the product of reform_per_ms and exp(open_kT)"
        if np.unique(survey.test_mV).size < 3:
            unseen |= {"qb", "dipole_mV", "wetting_kT"}
            why += ", and these have too few test potentials to show the rest"
        if fixed := [name for name in choices.free if name in unseen - choices.named]:
            choices.free = [name for name in choices.free if name not in fixed]
            choices.notes.append(note("fixed", f"{why}, so {', '.join(fixed)} stayed fixed."))

    def gate_guesses(self, choices: Choices, survey: Survey) -> list[dict[str, float]]:
        """Each shape, moved to the data's midpoint and pace."""
        midpoint = survey.midpoint_mV if np.isfinite(survey.midpoint_mV) else survey.rise_mV[1] - 50
        # The pace grows about in proportion to the drive.
        drive = np.clip((survey.rise_mV[1] - midpoint + 50) / 100, 0.3, 3)
        searched = "reform_charge" in {*choices.free} - choices.given
        charges = _FIRST_CHARGES if searched else [choices.values["reform_charge"] or 0.0]
        guesses = []
        for charge, (qb, wetting, opened, reform, own_mV, own_ms) in product(charges, _SHAPES):
            speed = own_ms / drive / survey.half_ms if survey.half_ms > 0 else 1.0
            work = charge * (own_mV + 80) / thermal_mV(survey.kelvin)  # taken up at the midpoint
            dipole, reform = midpoint - own_mV - 80, reform * speed * np.exp(work)
            values = qb, 1e-18 * speed, dipole, wetting, opened - work, reform
            guesses.append(dict(zip(_OWN, values, strict=True), reform_charge=charge))
        return [*guesses, {}]

    def remedy(self, name: str, loose: Collection[str], free: Collection[str]) -> str | None:
        if name in ("open_kT", "gain") and "open_kT" in loose and "gain" in free:
            return (
                "They lie on the ridge of open_kT against the gain: many channels that seldom open "
                "give the same current as few that often do. Give a measured open probability "
                "with --max-open, and --also-free reform_charge so that the model can reach it."
            )
        if name == "reform_charge" and "open_kT" in free:
            return "It needs a measured open probability: give --max-open, or leave it at 0."
        if name in ("reform_per_ms", "reform_charge"):
            return "Tail currents at several voltages would help; or fix it."
        return super().remedy(name, loose, free)


@dataclass(frozen=True, repr=False)
class ThermalBubble(Gated):
    fineness: float = 1

    guided_by: ClassVar = _Guide
    max_open_parameter: ClassVar[str] = "open_kT"

    def gate_parameters(self) -> tuple[Mapping[str, Parameter], tuple[str, ...]]:
        others = {name: each for name, each in CHANNEL.items() if name not in _OWN}
        return _OWN | {"reform_charge": _CHARGE} | others, tuple(_OWN)

    def conditions(self, experiment: Experiment, margin_ms: float = 0.0) -> Conditions:
        conditions = super().conditions(experiment, margin_ms)
        return conditions._replace(clamp=thermal.economical(conditions.clamp))

    def coarser(self) -> Self:
        return replace(self, fineness=self.fineness / 2)

    def finer(self) -> Self | None:
        return replace(self, fineness=self.fineness + 1) if self.fineness < _FINEST else None

    def opening(self, values: Values, conditions: Conditions) -> Course:
        parts = parts_of(values)
        return thermal.open_course(*parts, conditions.clamp, self.fineness, self.inactivates)

    def steady(self, values: Values, voltage_mV: Array, temperature_K: Array) -> Array:
        parts = parts_of(values, temperature_K=temperature_K)
        return thermal.equilibrium(*parts, voltage_mV, self.fineness)

    def solve_max_open(
        self, values: Values, opened: Array, voltage_mV: Array, kelvin: Array
    ) -> Array:
        # The odds to be open are proportional to exp(open_kT).
        parts = parts_of({**values, "open_kT": jnp.zeros(())}, temperature_K=kelvin)
        return logit(opened) - thermal.log_odds(*parts, voltage_mV[None], self.fineness)[0]

    def latency(self, values: Values, conditions: Conditions) -> LatencyCourse:
        clamp = self.at_temperature(values, conditions).clamp
        return thermal.latency_course(*parts_of(values), clamp, int(self.fineness))


THERMAL = ThermalBubble("bubble-thermal")
