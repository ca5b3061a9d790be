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
from jaxgate.likelihood.base import Gains
from jaxgate.likelihood.currents import Currents
from jaxgate.likelihood.dataset import flatten
from jaxgate.models.bubble.thermal import ThermalBubble, parts_of
from jaxgate.models.conditions import first_step
from jaxgate.models.gated import Gated
from jaxgate.models.model import SweepModel
from jaxgate.numerics.compiler import quick_jit
from jaxgate.parameters import Space, Vector
from jaxgate.report.tables import model_name
from jaxgate.settings import number
from jaxgate.traces.model import Latencies, Sweep, Traces
from jaxgate.workflows import conditions
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import choose
from jaxgate.workflows.predict import evaluate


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
        return self.problem.likelihood.data.split(evaluate(self.problem, np.zeros(0)))

    def source(self, what: str) -> dict[str, Any]:
        kelvin = self.problem.likelihood.data.experiment.temperature_K[0]
        return {"metadata": self._metadata(f"model {self._name}", what), "temperature_K": kelvin}

    def traces(self, rows: Any, what: str) -> Traces:
        reversal = self.problem.likelihood.data.experiment.reversal_mV[0]
        stated = reversal if self.model.uses_reversal(conductance=False) else None
        return replace(super().traces(rows, what), reversal_mV=stated)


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
    model: SweepModel,
    settings: Mapping[str, Any],
    sweeps: Sequence[Sweep],
    sampling: Sampling | None = None,
) -> ModelFamily:
    """In the conditions that a fit would assume, unless the settings give others."""
    assert isinstance(model, Gated)
    _check(model, settings, sweeps)
    if sampling and (model.inactivates or not isinstance(model, ThermalBubble)):
        raise InputError(
            "random channels are those of bubble-thermal without inactivation, or of one step of "
            "the paper's bubble as it stands: leave out --channels, or change the model."
        )
    choices, traces = choose(model, Options(free=(), values=settings)), Traces(tuple(sweeps))
    (kelvin,) = conditions.temperatures([traces], settings, choices)
    try:
        reversal = conditions.reversal(traces, kelvin, settings, model, choices)
    except InputError:
        raise InputError("a bath without K has no Nernst potential: set reversal_mV.") from None
    data = flatten([sweeps], [kelvin], [reversal], [False])
    likelihood = Currents([traces], data, Gains(["gain"], np.zeros(len(sweeps), int)))
    fixed = {name: x for name, x in choices.values.items() if name not in model.supplied}
    return (RandomFamily if sampling else ModelFamily)(
        {name: x for name, x in settings.items() if name != "gain"},
        number("gain", settings.get("gain", 1.0)),
        [(sweep.hold_mV, sweep.test_mV) for sweep in sweeps],
        sweeps[0].time_ms,
        sampling,
        model=model,
        problem=Problem(model, Space({}), fixed, likelihood),
    )


def _check(model: Gated, settings: Mapping[str, Any], sweeps: Sequence[Sweep]) -> None:
    if not model.closes and any(first_step(x.command, x.time_ms[-1])[2] < np.inf for x in sweeps):
        raise InputError(
            f"model {model.name} knows one step and cannot close, and this protocol has more: "
            "use --model bubble-thermal (our extension), hh or cole-moore."
        )
    if "reversal_mV" in settings and not model.uses_reversal(conductance=False):
        raise InputError(
            "the baths set the reversal potential of the pnp pore: set those, or change --pore."
        )
    for name in (name for name, value in settings.items() if value is None and model.closes):
        if name in model.parameters:
            raise InputError(f"{name} cannot follow the hold in model {model.name}: give a number.")
