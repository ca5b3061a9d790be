"""Any model of the fit under any protocols, as a simulated family."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgate.ensemble.family import Family, Sampling
from jaxgate.errors import InputError
from jaxgate.estimation.problem import Problem
from jaxgate.likelihood.base import Gains
from jaxgate.likelihood.currents import Currents
from jaxgate.likelihood.dataset import flatten
from jaxgate.models.conditions import first_step
from jaxgate.models.gated import Gated
from jaxgate.models.model import SweepModel
from jaxgate.parameters import Space
from jaxgate.report.tables import model_name
from jaxgate.settings import number
from jaxgate.traces.model import Sweep, Traces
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


def model_family(
    model: SweepModel,
    settings: Mapping[str, Any],
    sweeps: Sequence[Sweep],
    sampling: Sampling | None = None,
) -> ModelFamily:
    """In the conditions that a fit would assume, unless the settings give others."""
    assert isinstance(model, Gated)
    _check(model, settings, sweeps)
    choices, traces = choose(model, Options(free=(), values=settings)), Traces(tuple(sweeps))
    (kelvin,) = conditions.temperatures([traces], settings, choices)
    try:
        reversal = conditions.reversal(traces, kelvin, settings, model, choices)
    except InputError:
        raise InputError("a bath without K has no Nernst potential: set reversal_mV.") from None
    data = flatten([sweeps], [kelvin], [reversal], [False])
    likelihood = Currents([traces], data, Gains(["gain"], np.zeros(len(sweeps), int)))
    fixed = {name: x for name, x in choices.values.items() if name not in model.supplied}
    return ModelFamily(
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
