"""From files and settings to a problem, with a note for everything that had to be assumed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgate.errors import InputError, unknown
from jaxgate.estimation.problem import Problem
from jaxgate.findings import detail
from jaxgate.likelihood import base
from jaxgate.likelihood.currents import Currents
from jaxgate.likelihood.dataset import flatten
from jaxgate.likelihood.gains import numbered
from jaxgate.likelihood.latencies import FirstLatencies
from jaxgate.likelihood.pipette import check_resistance
from jaxgate.models import find_model
from jaxgate.models.gated import MEASURED
from jaxgate.models.guide import Choices
from jaxgate.models.model import SweepModel
from jaxgate.parameters import Parameter, Space, Vector, checked_bounds
from jaxgate.traces.model import Latencies, Traces
from jaxgate.workflows import circuit, conditions
from jaxgate.workflows.options import Options

Data = Traces | Latencies

_LIKELIHOODS: dict[type, type[base.Likelihood]] = {Traces: Currents, Latencies: FirstLatencies}
_MOST_POINTS, _MOST_SWEEPS, _MOST_GAINS = 10_000_000, 2000, 400
_NEVER_NEGATIVE = ("reform_charge", "persistent")


@dataclass(frozen=True)
class Plan:
    options: Options
    choices: Choices
    problem: Problem
    guesses: list[Vector]  # coordinates to start from

    @property
    def files(self) -> Sequence[Data]:
        return self.problem.likelihood.files


def plan_fit(data: Data | Sequence[Data], named: str | SweepModel, options: Options) -> Plan:
    model, (files, kind) = find_model(named, *options.parts), _files(data)
    choices = choose(model, options)
    kelvin = conditions.temperatures(files, options.values, choices)
    pairs = zip(files, kelvin, strict=True)
    reversal = [conditions.reversal(*pair, options.values, model, choices) for pair in pairs]
    for pair in zip(files, reversal, strict=True):
        check_resistance(*pair)
    conductance = [kind.describe(file)["quantity"] == "conductance_mS_cm2" for file in files]
    sweeps = [kind.sweeps_of(file) for file in files]
    histories = [file.histories for file in files if isinstance(file, Traces)]
    points = flatten(sweeps, kelvin, reversal, conductance, histories)
    if not model.closes:
        model.conditions(points.experiment)  # refuses more than one step, before anything else
    for name, value in zip(("temperature_K", "reversal_mV"), (kelvin[0], reversal[0]), strict=True):
        if name in model.supplied and name in choices.values and np.isfinite(value):
            choices.values[name] = value
    likelihood = kind.prepared(files, points, model, choices, options)
    likelihood.check(model)
    survey = kind.survey(files, likelihood.data)
    model.guide.adapt(choices, survey)
    fixed: dict[str, Any] = _measured(model, choices, options, likelihood)
    fixed |= {k: x for k, x in choices.values.items() if k not in (*choices.free, *model.supplied)}
    space = _space({**parameters_of(model), **likelihood.parameters}, choices, options.bounds)
    guesses = [
        space.at({name: value for name, value in guess.items() if name not in choices.given})
        for guess in model.guide.guesses(choices, survey)
    ]
    problem = Problem(model, space, fixed, likelihood)
    _check_counts(problem)
    if circuit.is_behind(problem):
        problem = circuit.as_recorded(problem)
    return Plan(options, choices, problem, list({x.tobytes(): x for x in guesses}.values()))


def parameters_of(model: SweepModel) -> dict[str, Parameter]:
    """The model's and the likelihood's, without the gain."""
    return {**model.parameters, **base.PARAMETERS} | dict(model.parameters)


def choose(model: SweepModel, options: Options) -> Choices:
    """The free parameters and all values, from what the user gave."""
    parameters, named = parameters_of(model), {*(options.free or ()), *options.also_free}
    if "reversal_mV" in named - {*parameters} and model.built_in:
        raise InputError(
            "the baths set the reversal potential of the pnp pore: to fit it, change --pore."
        )
    for name in [*named, *options.bounds, *options.values.keys() - {*conditions.CONDITIONS}]:
        if name != "gain" and name not in parameters:
            raise unknown("parameter", name, [*parameters, "gain"])
    given = {name: value for name, value in options.values.items() if name in parameters}
    for name, value in given.items():
        positive = parameters[name].scale is None and value is not None
        if positive and (value < 0 or (value == 0 and name not in conditions.CONCENTRATIONS)):
            raise InputError(f"{name} = {value:g} is unphysical: give a value above 0.")
    usual = model.parameters if model.free is None else model.free
    free = [x for x in parameters if x in named or (options.free is None and x in usual)]
    values = {name: parameter.value for name, parameter in parameters.items()} | given
    bounded = frozenset({*options.bounds, *options.priors})
    return Choices(free, values, frozenset(given), frozenset(named), bounded)


def _files(data: Data | Sequence[Data]) -> tuple[list[Data], type[base.Likelihood]]:
    files = list(data) if isinstance(data, list | tuple) else [data]
    checked = [file for file in files if isinstance(file, Traces | Latencies)]
    if not files or len(checked) < len(files):
        raise InputError("there are no data to fit: give what jg.read returns, or a list of those.")
    kinds = {
        kind for file in checked for key, kind in _LIKELIHOODS.items() if isinstance(file, key)
    }
    if len(kinds) > 1:
        raise InputError("sweeps and first latencies cannot be fitted jointly: fit each apart.")
    pairs = zip(checked, numbered([file.name for file in checked]), strict=True)
    return [replace(file, name=name) for file, name in pairs], kinds.pop()


def _measured(
    model: SweepModel, choices: Choices, options: Options, likelihood: base.Likelihood
) -> dict[str, Any]:
    """A measured open probability takes the place of one parameter."""
    if options.max_open is None:
        return {}
    solved, data = getattr(model, "max_open_parameter", None), likelihood.data
    if solved is None:
        raise InputError(
            f"model {model.name} cannot be held to an open probability: leave out --max-open, or "
            "use bubble-thermal, hh or cole-moore."
        )
    if solved in (*choices.given, *options.bounds):
        raise InputError(f"--max-open sets {solved}: do not set or bound that as well.")
    choices.free = [name for name in choices.free if name != solved]
    top = data.voltage_mV.max()
    held = (
        f"The steady open probability at {top:+.4g} mV is held to {options.max_open:g}, which sets "
        f"{solved}. The intervals take that number as exact."
    )
    choices.notes.append(detail("max_open", held))
    return {MEASURED: np.array([options.max_open, top, data.experiment.temperature_K[0]])}


def _space(known: dict[str, Parameter], choices: Choices, bounds: Mapping[str, Any]) -> Space:
    parameters = {}
    for name in choices.free:
        value, parameter = choices.values[name], known[name]
        if value is None:
            raise InputError(f"{name} is free, so it needs a number to start from: set one.")
        low, high = checked_bounds(name, bounds.get(name, parameter.bounds))
        if parameter.scale is None and low <= 0:
            raise InputError(f"the lower bound of {name} is unphysical: give one above 0.")
        if low < 0 == parameter.bounds[0] and name.startswith(_NEVER_NEGATIVE):
            raise InputError(f"the lower bound of {name} is unphysical: give 0 or more.")
        if name in choices.given and not low <= value <= high:
            raise InputError(
                f"{name} = {value:g} starts outside its bounds, {low:g} to {high:g}: "
                f"start inside, or widen them with --bounds {name}=LOW,HIGH."
            )
        parameters[name] = replace(parameter, value=min(max(value, low), high), bounds=(low, high))
    return Space(parameters)


def _check_counts(problem: Problem) -> None:
    data, parameters = problem.likelihood.data, problem.limits.shape[1]
    for count, most, what in (
        (data.sweep.size, _MOST_POINTS, "points"),
        (len(data.sweeps), _MOST_SWEEPS, "sweeps"),
        (problem.likelihood.gains.free, _MOST_GAINS, "gains"),
    ):
        if count > most:
            raise InputError(
                f"a fit takes up to {most:,} {what}, and this has {count:,}: "
                "choose fewer with --sweeps or --window."
            )
    if not parameters:
        raise InputError("there is nothing that these data can fit: free another parameter.")
    if problem.freedom < 0:
        raise InputError(
            f"there are more free parameters ({parameters}) than points ({data.sweep.size}): "
            "free fewer with --free, or give more data."
        )
