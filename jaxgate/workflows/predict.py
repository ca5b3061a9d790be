"""A stored fit as a problem again, for protocols and times of the user's choice."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgate.errors import ComputationError, InputError
from jaxgate.estimation import solve
from jaxgate.estimation.problem import Objective, Problem
from jaxgate.likelihood.base import Gains, Likelihood
from jaxgate.likelihood.currents import Currents
from jaxgate.likelihood.dataset import flatten
from jaxgate.likelihood.latencies import FirstLatencies
from jaxgate.models import MODELS, find_model
from jaxgate.models.gated import MEASURED
from jaxgate.models.model import SweepModel
from jaxgate.numerics.compiler import quick_jit
from jaxgate.numerics.entry import require_x64
from jaxgate.parameters import Space, Vector, coordinate
from jaxgate.protocol import Protocol
from jaxgate.stored import Outcome, protocol_of
from jaxgate.traces.model import CONDITIONS, UNITS, Subtraction, Sweep, Traces
from jaxgate.workflows import circuit
from jaxgate.workflows.plan import parameters_of

linearize = quick_jit(Objective.linearize)


def command(hold_mV: Any, test_mV: Any, protocol: Protocol | str | None) -> Protocol:
    """From either way to name one."""
    if isinstance(protocol, Protocol) and hold_mV in (None, protocol.hold_mV):
        return protocol
    if (
        hold_mV is None
        or np.ndim(hold_mV)
        or np.ndim(test_mV)
        or not isinstance(protocol, str | None)
    ):
        raise InputError(
            "a prediction is for one sweep: give one hold_mV and test_mV, or a Protocol."
        )
    return Protocol.parse(protocol or "test for 0", hold_mV, test_mV)


def predict(result: Outcome, protocol: Protocol, time_ms: Any, file: int, gain: Any) -> Vector:
    if time_ms is None:
        raise InputError("a prediction needs times: give time_ms.")
    times = np.asarray(time_ms, dtype=float)
    order = np.argsort(times.ravel())
    problem, x = problem_of(result, file, [(protocol, times.ravel()[order])])

    def at_gain(gain: float) -> Vector:
        values = currents(problem, x, np.array([gain], float), hold_of(result, file))
        return values[np.argsort(order)].reshape(times.shape)

    if not problem.likelihood.has_gain:
        return at_gain(1.0)
    gain = gain_of(result, file, protocol) if gain is None else gain
    if not circuit.is_behind(problem):
        return gain * at_gain(1.0)
    if np.ndim(gain):
        raise InputError("behind a series resistance the gain changes the shape: give one gain.")
    return at_gain(gain)


def currents(problem: Problem, x: Vector, gains: Vector, hold_mV: float | None = None) -> Vector:
    """What a recording would show at each point. `hold_mV` is as for `circuit.Leak.of`."""
    problem, leftover = under_own_voltage(problem, x, gains, hold_mV)
    likelihood = problem.likelihood
    return likelihood.fitted(gains, likelihood.data.sweep, evaluate(problem, x)) + leftover


def under_own_voltage(
    problem: Problem, x: Vector, gains: Vector, hold_mV: float | None = None
) -> tuple[Problem, Vector | float]:
    """With the loop closed, if there is one; and the leak that a subtraction then leaves."""
    if not circuit.is_behind(problem):
        return problem, 0.0
    problem = resolved(problem, x)[0] if problem.model.finer() else problem
    if (found := circuit.closed(problem, x, gains, hold_mV)) is None:
        raise ComputationError(
            "the loop through the series resistance did not converge, as when a current escapes "
            "the clamp: try a smaller resistance or gain."
        )
    return found


def evaluate(problem: Problem, x: Vector) -> Vector:
    """The prediction at a gain of 1."""
    return resolved(problem, x)[1]


def resolved(problem: Problem, x: Vector) -> tuple[Problem, Vector]:
    """On the first grid with which a finer one agrees; and its prediction at a gain of 1."""
    count = problem.likelihood.data.sweep.size
    values = np.asarray(solve.predict(problem.objective, x))[:count]
    while (finer := solve.finer(problem)) is not None:
        fine = np.asarray(solve.predict(finer.objective, x))[:count]
        if np.max(np.abs(fine - values)) <= solve.RESOLVED * np.max(np.abs(fine)):
            return problem, values
        if solve.finer(finer) is None:
            raise ComputationError("the model is not resolved here: try less extreme values.")
        problem, values = finer, fine
    if not np.isfinite(values).all():
        raise ComputationError("the model fails here: try less extreme voltages or values.")
    return problem, values


def record_of(result: Outcome, file: int) -> dict[str, Any]:
    """What a result holds of one of its files."""
    if file not in range(len(result.data)):
        raise InputError(f"there is no file {file!r}: give 0 to {len(result.data) - 1}.")
    return result.data[file]


def hold_of(result: Outcome, file: int) -> float:
    return float(np.mean([sweep["hold_mV"] for sweep in result.data[file]["sweeps"]]))


def gain_of(result: Outcome, file: int, protocol: Protocol) -> float:
    sweeps = result.data[file]["sweeps"]
    if result.study["gain"] == "per-sweep":
        own = np.r_[protocol.hold_mV, *protocol.outline()]
        theirs = [np.r_[each["hold_mV"], *protocol_of(each).outline()] for each in sweeps]
        pairs = zip(sweeps, theirs, strict=True)
        sweeps = [each for each, x in pairs if x.size == own.size and np.allclose(x, own)]
    if not sweeps:
        raise InputError(
            "each sweep had its own gain, and this one was not fitted: pass gain=, or --gain."
        )
    return float(np.mean([result.values[sweep["gain"]] for sweep in sweeps]))  # type: ignore[arg-type]


def is_own(result: Outcome) -> bool:
    """Whether the model was the user's, even under a built-in name."""
    known = MODELS.get(result.model)
    named = known is not None and {*(known.free or ())} <= {*result.parameters}
    return bool(result.own_model) or "model" in result.search or not named


def model_of(result: Outcome) -> SweepModel:
    if result.own_model is None and is_own(result):
        raise InputError(
            f"model {result.model} is your own code, which a result does not store: in Python, "
            "give it to load_result as model=."
        )
    study = result.study
    parts = study.get("pore"), study.get("inactivation", False), study.get("inactivation_gates")
    model = find_model(result.own_model or result.model, *parts)
    for _ in range(result.search.get("fineness", 1) - 1):
        model = model.finer() or model
    return model


def recording_of(result: Outcome, file: int, sweeps: Sequence[Sweep]) -> Traces:
    """New sweeps in the conditions of one of a fit's files. Each starts from rest."""
    record = record_of(result, file)
    names = {*CONDITIONS} - {"sweep_interval_ms", "temperature_K", "reversal_mV"}
    return Traces(
        tuple(sweeps),
        record["quantity"] if record["quantity"] in UNITS else "normalized",
        subtraction=Subtraction(**record["subtraction"]) if "subtraction" in record else None,
        **{name: record[name] for name in names & record.keys()},
    )


def at_one_gain(kind: type[Likelihood], traces: Traces, kelvin: float, reversal: Any) -> Likelihood:
    conductance = traces.quantity == "conductance_mS_cm2"
    data = flatten([traces.sweeps], [kelvin], [reversal], [conductance], [traces.histories])
    return kind([traces], data, Gains(["gain"], np.zeros(len(traces.sweeps), int)))


def problem_of(
    result: Outcome,
    file: int,
    sweeps: Sequence[tuple[Protocol, Vector]] | Traces,
    free: Sequence[str] | None = None,
) -> tuple[Problem, Vector]:
    """For new sweeps in the conditions of one file, or in their own; and the fitted coordinates.

    `free` names the parameters to differentiate by, in place of those that were fitted. The
    voltage is as commanded, and there is no rundown.
    """
    require_x64()
    model, record = model_of(result), record_of(result, file)
    if isinstance(sweeps, Traces):
        traces = sweeps
    else:
        blank = [Sweep("", each.hold_mV, each.hold_mV, t, 0 * t, each) for each, t in sweeps]
        traces = recording_of(result, file, blank)
    known = parameters_of(model)
    values: dict[str, Any] = {name: each.value for name, each in known.items()}
    values |= {name: each.value for name, each in result.parameters.items() if name in known}
    fitted = [name for name, each in result.parameters.items() if each.free and name in known]
    for name in ("temperature_K", "reversal_mV"):
        if name not in fitted and (name in model.supplied or name not in known):
            values[name] = record[name] if getattr(traces, name) is None else getattr(traces, name)
    space = Space({name: known[name] for name in (fitted if free is None else free)})
    fixed = {k: values[k] for k in known if k not in (*space.names, *model.supplied)}
    if free is None and result.study.get("max_open") and result.activation_curve:
        top, kelvin = result.activation_curve["voltage_mV"][-1], result.data[0]["temperature_K"]
        fixed[MEASURED] = np.array([result.study["max_open"], top, kelvin])
    kelvin, reversal = (
        values[name] if name in model.supplied or name not in known else record[name]
        for name in ("temperature_K", "reversal_mV")
    )
    kind = FirstLatencies if record["quantity"] == "latency_ms" else Currents
    likelihood = at_one_gain(kind, traces, kelvin, reversal)
    likelihood.check(model)
    x = [coordinate(parameter, values[name]) for name, parameter in space.parameters.items()]
    return Problem(model, space, fixed, likelihood), np.array(x, dtype=float)
