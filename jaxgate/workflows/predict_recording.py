"""A stored fit taken to a whole recording, which is how a model is tested."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate import __version__
from jaxgate.diagnostics import resistance
from jaxgate.errors import InputError
from jaxgate.estimation.problem import Problem
from jaxgate.findings import Finding, caution, fatal, note
from jaxgate.likelihood import misfit
from jaxgate.likelihood.base import RUNDOWN, Gains
from jaxgate.parameters import Vector
from jaxgate.report.prediction import Prediction
from jaxgate.report.tables import inactivates, model_of
from jaxgate.settings import number
from jaxgate.stored import Outcome
from jaxgate.traces.model import Traces
from jaxgate.workflows import circuit
from jaxgate.workflows.predict import currents, gain_of, hold_of, problem_of, record_of

_SECANTS, _CLOSE = 10, 3e-4  # in the search for the best gain
_SAME_K = 2.0  # two temperatures closer than this count as one
_CONDITIONS = {"temperature_K": ("temperature", "K"), "reversal_mV": ("reversal potential", "mV")}
# What a recording may lack that the fitted one had, with its flag.
_SETTINGS = {
    "series_resistance_MOhm": ("series resistance", "--series-resistance"),
    "filter_kHz": ("filter", "--filter"),
    "sweep_interval_ms": ("sweep interval", "--sweep-interval"),
}


def predict_recording(result: Outcome, data: Traces, file: int | None, gain: Any) -> Prediction:
    """See `FitResult.predict_recording`."""
    if not isinstance(data, Traces):
        raise InputError("a prediction is compared with sweeps: give what jg.read returns.")
    (sha256,) = _problem(result, file or 0, data)[0].likelihood.digests()
    fitted = [i for i, each in enumerate(result.data) if each["sha256"] == sha256]
    file = (fitted or [0])[0] if file is None else file
    if file in fitted:  # what the fit was told overrules the file, as it did then
        told = {"temperature_K", "reversal_mV"} & {*result.study["values"]} - {*data.options}
        unknown: dict[str, Any] = dict.fromkeys(told)
        data = replace(data, **unknown)
    problem, x = _problem(result, file, data)
    own: Any = result.values[result.data[file]["sweeps"][0]["gain"]]
    shares = _shares(result, file, data) if file in fitted else np.ones(len(data.sweeps))
    if gain == "best" or (gain is None and file in fitted):
        gains = own * shares
    else:
        gains = _gains(result, file, data, gain) * shares
    recorded, values = problem.likelihood.data, currents(problem, x, gains)
    factor, at_best = _best_factor(problem, x, gains, values)
    best_gain = float(factor * gains[0])
    if gain == "best":
        gains, values = factor * gains, at_best
    misses = recorded.value - values
    findings = [
        *_about_conditions(result, file, data),
        *resistance.about(data, problem.model),
    ]
    if file not in fitted and any(name.startswith(RUNDOWN) for name in result.parameters):
        findings.append(note("rundown", "The fit's rundown was its recording's, and is left out."))
    return replace(
        _prediction(result, problem, values, gains, findings),
        data=data,
        fitted=file in fitted,
        rms=float(np.sqrt(np.mean(misses**2))),
        peak=misfit.peak(data.sweeps),
        noise=misfit.noise_level(misfit.roughness(recorded.epoch, misses, values)),
        best_gain=best_gain,
        best_rms=float(np.sqrt(np.mean((recorded.value - at_best) ** 2))),
    )


def predict_protocols(result: Outcome, blank: Traces, file: int, gain: Any) -> Prediction:
    """For sweeps that were not recorded."""
    if gain == "best":
        raise InputError("the best gain needs a recording: give FILE, or a number as the gain.")
    problem, x = _problem(result, file, blank)
    gains = _gains(result, file, blank, gain)
    values = currents(problem, x, gains, hold_of(result, file))
    prediction = _prediction(result, problem, values, gains, [])
    about = resistance.about(prediction.traces, problem.model)
    return replace(prediction, findings=[*prediction.findings, *about])


def _problem(result: Outcome, file: int, traces: Traces) -> tuple[Problem, Vector]:
    """With a gain for each sweep."""
    if record_of(result, file)["rms"] is None:
        raise InputError(
            "a fit to first latencies has no gain, so it predicts no sweeps: in Python, its "
            "predict gives the share that has opened."
        )
    problem, x = problem_of(result, file, traces)
    gains = Gains([sweep.name for sweep in traces.sweeps], np.arange(len(traces.sweeps)))
    return replace(problem, likelihood=replace(problem.likelihood, gains=gains)), x


def _shares(result: Outcome, file: int, data: Traces) -> Vector:
    """In a recording that was fitted, each sweep's gain over the first's."""
    record, values = result.data[file], result.values
    gains = np.array([values[sweep["gain"]] for sweep in record["sweeps"]], float)
    own = RUNDOWN in getattr(result.own_model, "parameters", ())
    rundown = 0.0 if own else values.get(f"{RUNDOWN}[{record['name']}]", values.get(RUNDOWN))
    return gains / gains[0] * np.exp(-(rundown or 0.0) * np.array(data.orders))


def _gains(result: Outcome, file: int, traces: Traces, given: Any) -> Vector:
    if given is not None:
        if not (gain := number("gain", given)) > 0:
            raise InputError(f"a gain of {gain:g} is unphysical: give one above 0, or best.")
        return np.full(len(traces.sweeps), gain)
    if traces.quantity != result.data[file]["quantity"]:
        raise InputError(
            f"the fit's gain is for {result.data[file]['unit']}, and {traces.name} is in "
            f"{traces.unit}: give a number or best as the gain."
        )
    return np.array([gain_of(result, file, sweep.command) for sweep in traces.sweeps])


def _best_factor(
    problem: Problem, x: Vector, gains: Vector, values: Vector
) -> tuple[float, Vector]:
    """By which these gains, which give `values`, would miss the data least; and the values then.

    Behind a resistance the current is not proportional to the gain, so this goes by secants.
    """
    data, factor, slope = problem.likelihood.data.value, 1.0, values
    for _ in range(_SECANTS):
        step = max(slope @ (data - values) / max(slope @ slope, 1e-300), -0.99 * factor)
        if abs(step) < _CLOSE * factor:
            break
        factor, before = factor + step, values
        behind = circuit.is_behind(problem)
        values = currents(problem, x, factor * gains) if behind else factor * slope
        slope = (values - before) / step
    return float(factor), values


def _prediction(
    result: Outcome, problem: Problem, values: Vector, gains: Vector, findings: list[Finding]
) -> Prediction:
    (like,), data = problem.likelihood.files, problem.likelihood.data
    pairs = zip(like.sweeps, data.split(values), strict=True)
    name = model_of(result)
    source = f"model {name}, as fitted to {result.data[0]['name']}"
    kelvin, reversal = float(data.experiment.temperature_K[0]), data.experiment.reversal_mV[0]
    traces = replace(
        like,
        sweeps=tuple(replace(sweep, values=each) for sweep, each in pairs),
        metadata={"source": f"{source}, simulated by jaxgate {__version__}", "kind": "simulated"},
        temperature_K=kelvin,
        reversal_mV=reversal if np.isfinite(reversal) else None,
        amplifier={},
        options={},
        warnings=(),
    )
    kelvins = [each["temperature_K"] for each in result.data]
    if not min(kelvins) - _SAME_K < kelvin < max(kelvins) + _SAME_K and like.temperature_K:
        untested = (
            f"The fit was at {kelvins[0]:.5g} K and this is at {kelvin:.5g} K, so the prediction "
            "rests on a dependence on temperature that the fit did not test."
        )
        findings = [caution("other temperature", untested), *findings]
    if not result.converged:
        failed = "This fit did not converge, so its prediction means nothing."
        findings = [fatal("convergence", failed, "Fit again."), *findings]
    return Prediction(name, traces, float(gains[0]), findings)


def _about_conditions(result: Outcome, file: int, data: Traces) -> Iterator[Finding]:
    record = result.data[file]
    yield from (Finding.of(text).about(data.name) for text in data.warnings)
    for name, (what, unit) in _CONDITIONS.items():
        stated, estimate = getattr(data, name), result.parameters.get(name)
        if estimate and estimate.free:
            yield note(name, f"The {what} is the fitted one, {estimate.value:.4g} {unit}.")
        elif stated is None and record[name] is not None:
            yield note(name, f"The {what} is that of the fit, {record[name]:.5g} {unit}.")
    for name, (what, flag) in _SETTINGS.items():
        matters = name != "sweep_interval_ms" or inactivates(result)
        if matters and record.get(name) and getattr(data, name) is None:
            lacking = f"The fit allowed for a {what}, and none is given for {data.name}."
            yield caution(name, lacking, f"Give {flag}, or --amplifier.", data.name)
    if data.series_resistance_MOhm and record.get("series_resistance_MOhm") is None:
        twice = (
            f"{data.name} is predicted behind its series resistance, but the fit had none, so "
            "the fitted values may already mimic one."
        )
        yield caution("resistance twice", twice, "Fit with --series-resistance too.", data.name)
