"""A stored fit's model and numbers, in the conditions of one of its files."""

from dataclasses import dataclass

import numpy as np

from jaxgate.errors import InputError
from jaxgate.export.mmt import Span
from jaxgate.models import MODELS
from jaxgate.models.gated import Gated
from jaxgate.protocol import Protocol
from jaxgate.stored import Outcome, protocol_of
from jaxgate.workflows.predict import is_own, problem_of

_INSTEAD = "Fit bubble-thermal (our extension), hh or cole-moore, and export that."


@dataclass(frozen=True)
class Fitted:
    model: Gated
    values: dict[str, float]
    kelvin: float
    reversal_mV: float
    hold_mV: float  # of the first sweep
    longest_ms: float
    span: Span


def fitted_of(result: Outcome, file: int) -> Fitted:
    if is_own(result):
        raise InputError(f"model {result.model} is your own code, which has no export. {_INSTEAD}")
    if not MODELS[result.model].closes:
        raise InputError(
            "the paper's bubble cannot be exported: it collapses once, after one step from rest, "
            "and never forms again, so it has no equations that could follow a cell's voltage up "
            f"and down. {_INSTEAD}"
        )
    problem, x = problem_of(result, file, [(Protocol.parse("test for 0", 1e-3, 1e-3), np.ones(1))])
    assert isinstance(problem.model, Gated)
    values = {k: float(each) for k, each in problem.fixed.items() if np.ndim(each) == 0}
    sweeps, experiment = result.data[file]["sweeps"], problem.likelihood.data.experiment
    voltages = [np.r_[each["hold_mV"], *protocol_of(each).outline()[1:]] for each in sweeps]
    return Fitted(
        problem.model,
        values | problem.space.values(x),
        float(experiment.temperature_K[0]),
        float(experiment.reversal_mV[0]),
        float(sweeps[0]["hold_mV"]),
        max(float(each["time_deciles_ms"][-1]) for each in sweeps),
        Span.covering(np.concatenate(voltages)),
    )
