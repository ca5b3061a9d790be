"""Any model of the fit under any protocols, as a simulated family."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxgate.ensemble.family import Family, Sampling
from jaxgate.ensemble.openings import sample_openings
from jaxgate.ensemble.sample import Sample
from jaxgate.errors import ComputationError, InputError
from jaxgate.estimation.problem import Problem
from jaxgate.likelihood.currents import Currents
from jaxgate.models.bubble.thermal import ThermalBubble, parts_of
from jaxgate.models.conditions import first_step
from jaxgate.models.gated import Gated
from jaxgate.models.model import CLOSING, SweepModel
from jaxgate.numerics.compiler import quick_jit
from jaxgate.parameters import Space, Vector
from jaxgate.report.tables import model_name
from jaxgate.settings import number
from jaxgate.traces.model import Latencies, Sweep, Traces
from jaxgate.workflows import circuit, conditions
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import choose
from jaxgate.workflows.predict import at_one_gain, currents, evaluate


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelFamily(Family):
    model: Gated
    problem: Problem  # with nothing free

    @property
    def title(self) -> str:
        return f"Simulated {self._name}: {self.method}"

    @property
    def label(self) -> str:
        if self.model.pore.law is None:
            return super().label
        return f"Mean current at {self.gain:g} nS (pA)"

    @property
    def sweeps(self) -> Sequence[Sweep]:
        return self.problem.likelihood.data.sweeps

    @property
    def _name(self) -> str:
        return model_name(self.model.name, self.model.pore.name, self.model.inactivates)

    def mean(self) -> Any:
        """At a gain of 1; but behind a resistance, in the shape that the family's gain gives."""
        gain = self.gain if circuit.is_behind(self.problem) else 1.0
        values = currents(self.problem, np.zeros(0), np.array([gain]))
        return self.problem.likelihood.data.split(values / gain)

    def source(self, what: str) -> dict[str, Any]:
        kelvin = self.problem.likelihood.data.experiment.temperature_K[0]
        return {"metadata": self._metadata(f"model {self._name}", what), "temperature_K": kelvin}

    def traces(self, rows: Any, what: str) -> Traces:
        reversal = self.problem.likelihood.data.experiment.reversal_mV[0]
        stated = reversal if self.model.pore.uses_reversal(conductance=False) else None
        plain, (blank,) = super().traces(rows, what), self.problem.likelihood.files
        source = {"metadata": plain.metadata, "temperature_K": plain.temperature_K}
        return replace(blank, sweeps=plain.sweeps, reversal_mV=stated, **source)


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomFamily(ModelFamily):
    """Of thermal bubbles. Each sweep has channels of its own."""

    def mean(self) -> Any:
        return self.sample(0).mean_pA

    def sample(self, records: int) -> Sample:
        assert self.sampling is not None
        keys = jax.random.split(jax.random.key(self.sampling.seed), len(self.sweeps))
        pairs = zip(keys, self.sweeps, strict=True)
        drawn = [
            self._openings(key, sweep, self.sampling.channels, records) for key, sweep in pairs
        ]
        mean, variance, shown, latency = map(np.array, zip(*drawn, strict=True))
        unit = np.asarray(_open_current(self.problem.objective))[: mean.size].reshape(mean.shape)
        if not np.isfinite(unit).all():
            raise ComputationError("the open current failed: try less extreme values or voltages.")
        moments = unit * mean, unit**2 * variance, unit[:, None] * shown
        return Sample._make([*moments, latency, None, None])

    def _openings(self, key: Array, sweep: Sweep, channels: int, records: int) -> Any:
        kelvin = self.problem.likelihood.data.experiment.temperature_K[0]
        parts = parts_of(self.problem.fixed, temperature_K=kelvin)
        for fineness in (2, 4, 8):
            found = sample_openings(
                key,
                *parts,
                sweep.command,
                sweep.time_ms,
                channels,
                n_records=records,
                fineness=fineness,
            )
            if not np.isnan(found.mean).any():
                return found
        raise ComputationError(f"the model is not resolved {sweep.name}: try less extreme values.")

    def latencies(self, latency_ms: Vector) -> Latencies | None:
        """Of the channels that are shut at time zero. They are defined for one step alone."""
        plain = all(
            first_step(x.command, x.time_ms[-1]) == (0, x.test_mV, np.inf) for x in self.sweeps
        )
        return self._latencies(latency_ms, latency_ms > 0) if plain and latency_ms.any() else None


@quick_jit
def _open_current(objective: Any) -> Array:
    samples = objective.samples
    return objective.model.pore.course(objective.fixed, samples.conditions)(
        samples.sweep, samples.time_ms
    )


def model_family(
    model: SweepModel, settings: Mapping[str, Any], blank: Traces, sampling: Sampling | None = None
) -> ModelFamily:
    """In the conditions that a fit would assume, unless the settings give others."""
    assert isinstance(model, Gated)
    _check(model, settings, blank.sweeps)
    resistance, gain = blank.series_resistance_MOhm, number("gain", settings.get("gain", 1.0))
    if sampling and (model.inactivates or resistance or not isinstance(model, ThermalBubble)):
        raise InputError(
            "random channels are those of bubble-thermal without inactivation or a resistance, or "
            "of one step of the paper's bubble as it stands: leave out --channels, or change those."
        )
    if resistance and not gain > 0:
        raise InputError(f"gain = {gain:g} is unphysical: give a value above 0.")
    choices = choose(model, Options(free=(), values=settings))
    (kelvin,) = conditions.temperatures([blank], settings, choices)
    try:
        reversal = conditions.reversal(blank, kelvin, settings, model, choices)
    except InputError:
        raise InputError("a bath without K has no Nernst potential: set reversal_mV.") from None
    fixed = {name: x for name, x in choices.values.items() if name not in model.supplied}
    problem = Problem(model, Space({}), fixed, at_one_gain(Currents, blank, kelvin, reversal))
    if resistance and not model.closes:
        error_mV = resistance * gain * np.abs(evaluate(problem, np.zeros(0))).max() / 1000
        raise InputError(
            f"model {model.name} knows one step, and behind {resistance:g} MOhm its current would "
            f"move the voltage by up to {error_mV:.2g} mV: use {CLOSING}."
        )
    return (RandomFamily if sampling else ModelFamily)(
        {name: x for name, x in settings.items() if name != "gain"},
        gain,
        [(sweep.hold_mV, sweep.test_mV) for sweep in blank.sweeps],
        blank.sweeps[0].time_ms,
        sampling,
        model=model,
        problem=problem,
    )


def _check(model: Gated, settings: Mapping[str, Any], sweeps: Sequence[Sweep]) -> None:
    if not model.closes and any(first_step(x.command, x.time_ms[-1])[2] < np.inf for x in sweeps):
        raise model.cannot_close()
    if "reversal_mV" in settings and not model.pore.uses_reversal(conductance=False):
        raise InputError(
            "the baths set the reversal potential of the pnp pore: set those, or change --pore."
        )
    for name in (name for name, value in settings.items() if value is None and model.closes):
        if name in model.parameters:
            raise InputError(f"{name} cannot follow the hold in model {model.name}: give a number.")
