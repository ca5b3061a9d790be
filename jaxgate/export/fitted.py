"""A stored fit's model and numbers, in the conditions of one of its files."""

from dataclasses import dataclass

import numpy as np

from jaxgate.ensemble.fields import FIELDS
from jaxgate.errors import InputError
from jaxgate.export.mmt import Span
from jaxgate.models import MODELS
from jaxgate.models.gated import Gated
from jaxgate.physics.scales import nernst_mV
from jaxgate.protocol import Protocol
from jaxgate.settings import number
from jaxgate.stored import Outcome, protocol_of
from jaxgate.workflows.predict import is_own, problem_of

_FARTHEST_mV = 300.0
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


def fitted_of(result: Outcome, file: int, reversal_mV: float | None = None) -> Fitted:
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
        _reversal(result, file, problem.model, float(experiment.reversal_mV[0]), reversal_mV),
        float(sweeps[0]["hold_mV"]),
        max(float(each["time_deciles_ms"][-1]) for each in sweeps),
        Span.covering(np.concatenate(voltages)),
    )


def _reversal(result: Outcome, file: int, model: Gated, own: float, given: float | None) -> float:
    """The fit's, if it depends on one. Else the user's, or the one that the data stated."""
    record = result.data[file]
    is_current = record["quantity"] not in ("conductance_mS_cm2", "latency_ms")
    in_fit = is_current or (record["quantity"] != "latency_ms" and model.pore.uses_reversal(True))
    if in_fit or model.pore.law is None:
        if given is not None and given != own:
            raise InputError(
                "this fit depends on its own reversal potential, so the export cannot take "
                "another: leave out --reversal, or fit again with it."
            )
        return own
    if given is not None:
        if not abs(given := number("the reversal potential", given)) <= _FARTHEST_mV:
            raise InputError(f"a reversal potential of {given:g} is unphysical: give one in mV.")
        return given
    # Where the data state none, a result holds the Nernst potential of the baths, or NaN.
    settings = result.study["values"]
    outside, inside = (settings.get(x, FIELDS[x].value) for x in ("K_out_mM", "K_in_mM"))
    unstated = abs(own - nernst_mV(outside, inside, record["temperature_K"])) < 1e-9
    if unstated or not np.isfinite(own):
        raise InputError(
            f"a current needs a reversal potential, and {record['name']} gave the fit none: "
            "give it with --reversal MV, or reversal_mV= in Python."
        )
    return own
