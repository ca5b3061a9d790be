"""From files and settings to a problem, with a note for everything that had to be assumed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxgate.ensemble.fields import FIELDS
from jaxgate.errors import InputError
from jaxgate.inference.dataset import Data, Dataset, Vector, flatten, half_rise, sweeps_of, weighted
from jaxgate.inference.models.bubble import BubbleModel
from jaxgate.inference.models.interface import Choices, Model, Protocol
from jaxgate.inference.options import Options
from jaxgate.inference.problem import Problem
from jaxgate.inference.space import checked_bounds, choose, space_of
from jaxgate.physics.scales import thermal_mV
from jaxgate.traces.model import Latencies, Traces

_BATCH = 4
_MOST_POINTS, _MOST_SWEEPS, _MOST_GAINS = 10_000_000, 2000, 400


@dataclass(frozen=True)
class Plan:
    files: list[Data]
    options: Options
    choices: Choices
    problem: Problem
    gain_names: list[str]


def plan_fit(data: Data | Sequence[Data], model: Model, options: Options) -> Plan:
    files = _files(data, model)
    latencies = isinstance(files[0], Latencies)
    steps = [(i, s.hold_mV, s.test_mV) for i, file in enumerate(files) for s in sweeps_of(file)]
    choices = choose(model, options.free, options.values, Protocol(*np.transpose(steps)))
    if latencies:
        _adapt_to_latencies(choices, options)
    temperatures = _temperatures(files, choices)
    points = flatten(files, temperatures, _reversals(files, temperatures, model, choices))
    if not latencies:
        points = weighted(points, options.weighting, options.weights or [1.0] * len(files))
    if options.gain == "shared":
        choices.warnings += [
            f"Each sweep of {file.name} seems scaled to its own maximum: use --gain per-sweep."
            for file in files
            if _scaled_apart(file)
        ]
    model._suggest(choices, *_largest_sweep(points, latencies))
    space = space_of(model, choices, options.bounds)
    fixed = {name: value for name, value in choices.values.items() if name not in choices.free}
    if "temperature_K" not in choices.given:  # each file keeps its own
        fixed.pop("temperature_K", None)
    gain_bounds = (1.0, 1.0) if latencies else _gain_bounds(options, choices)
    group, names = _gains(files, points, options.gain, gain_bounds[0] < gain_bounds[1])
    batch = min(options.starts, _BATCH)
    problem = Problem(model, space, fixed, points, group, gain_bounds, latencies, batch)
    _check_counts(problem)
    return Plan(files, options, choices, problem, [] if latencies else names)


def _files(data: Data | Sequence[Data], model: Model) -> list[Data]:
    files = list(data) if isinstance(data, list | tuple) else [data]
    checked = [file for file in files if isinstance(file, Traces | Latencies)]
    if not files or len(checked) < len(files):
        raise InputError("there are no data to fit: give what jg.read returns, or a list of those.")
    if len({type(file) for file in checked}) > 1:
        raise InputError("sweeps and first latencies cannot be fitted jointly: fit each apart.")
    if isinstance(checked[0], Latencies) and not isinstance(model, BubbleModel):
        raise InputError(f"model {model.name} gives no first latencies: use bubble or bubble-pnp.")
    names = _distinct([file.name for file in checked])
    return [replace(file, name=name) for file, name in zip(checked, names, strict=True)]


def _distinct(names: list[str]) -> list[str]:
    counts = Counter(names)
    return [f"{name} #{i + 1}" if counts[name] > 1 else name for i, name in enumerate(names)]


def _scaled_apart(file: Data) -> bool:
    if not isinstance(file, Traces) or np.ptp([sweep.test_mV for sweep in file.sweeps]) < 20:
        return False
    peaks = [np.max(sweep.values) for sweep in file.sweeps]
    return file.quantity == "normalized" and bool(min(peaks) > 0.85 * max(peaks))


def _largest_sweep(data: Dataset, latencies: bool) -> tuple[float, float, float]:
    """Its holding and test potentials, and its half-rise time or median latency."""
    row = int(np.argmax(np.bincount(data.sweep, data.weight * data.value**2)))
    time_ms, values = data.time_ms[data.sweep == row], data.value[data.sweep == row]
    half_ms = float(np.median(time_ms)) if latencies else half_rise(time_ms, values)
    return float(data.sweeps.hold_mV[row]), float(data.sweeps.test_mV[row]), half_ms


def _adapt_to_latencies(choices: Choices, options: Options) -> None:
    plain = Options()
    if "gain" in {*(options.free or ()), *options.values} or any(
        getattr(options, name) != getattr(plain, name)
        for name in ("gain", "loss", "weighting", "weights")
    ):
        raise InputError("first latencies have no gain, weights or robust loss: leave those out.")
    if options.free is None:
        choices.free.remove("qb")
        choices.notes.append(
            f"Latencies fix only the product qb x Db, so qb stays at {choices.values['qb']:g}."
        )


def _temperatures(files: list[Data], choices: Choices) -> list[float]:
    default = FIELDS["temperature_K"].value
    if "temperature_K" in choices.given:
        return [choices.values["temperature_K"] or default] * len(files)
    choices.notes += [
        f"{file.name} gives no temperature, so the paper's {default:g} K is used."
        for file in files
        if file.temperature_K is None
    ]
    temperatures = [file.temperature_K or default for file in files]
    if "temperature_K" in choices.values:
        choices.values["temperature_K"] = temperatures[0]
    return temperatures


def _reversals(
    files: list[Data], temperatures: list[float], model: Model, choices: Choices
) -> Vector:
    """Each file's reversal potential, or else the Nernst potential of K in the model's baths."""
    outside, inside = (choices.values.get(x) or FIELDS[x].value for x in ("K_out_mM", "K_in_mM"))
    reversals = []
    for file, temperature_K in zip(files, temperatures, strict=True):
        stated = getattr(file, "reversal_mV", None)
        nernst = thermal_mV(temperature_K) * np.log(outside / inside)
        reversals.append(nernst if stated is None else stated)
        conductance = getattr(file, "quantity", "") == "conductance_mS_cm2"
        # The reversal potential cancels from the conductance of the classical models.
        if stated is None and conductance == isinstance(model, BubbleModel):
            choices.warnings.append(
                f"{file.name} gives no reversal potential, so the Nernst potential of K in the "
                f"model's baths is used, {nernst:.1f} mV. Give the measured one with --reversal."
            )
        elif isinstance(model, BubbleModel) and isinstance(file, Traces) and not conductance:
            baths = f"{outside:g} mM K outside and {inside:g} inside"
            differs = stated is not None and round(stated) != round(nernst)
            choices.notes.append(
                f"The model's current for {file.name} reverses at {nernst:.0f} mV, by its baths of "
                f"{baths}{f', not at the stated {stated:g} mV' if differs else ''}. "
                "Set outside_mM and inside_mM to use others."
            )
    return np.array(reversals, dtype=float)


def _gain_bounds(options: Options, choices: Choices) -> tuple[float, float]:
    value = options.values.get("gain", 1.0)
    if value <= 0:
        raise InputError(f"gain = {value:g} is unphysical: give a value above 0.")
    named = options.free is None or "gain" in options.free
    if not named and options.gain == "per-sweep":
        choices.notes.append("A gain for each sweep was asked for, so the gains are fitted too.")
    elif not named:
        if "gain" not in options.values:
            choices.notes.append("The gain is neither free nor set, so it is 1: a single channel.")
        return value, value
    elif "gain" in options.values:
        choices.notes.append("The gain is fitted. To fix it, name the free parameters without it.")
    if "gain" not in options.bounds:
        return 0.0, np.inf
    low, high = checked_bounds("gain", options.bounds["gain"])
    if low < 0:
        raise InputError("the lower bound of gain is unphysical: give 0 or more.")
    return low, high


def _gains(files: list[Data], data: Dataset, mode: str, free: bool) -> tuple[Vector, list[str]]:
    """Each sweep's gain, and the gains' names."""
    file = data.sweeps.file
    if mode == "per-sweep":
        prefix = [f"{each.name}: " if len(files) > 1 else "" for each in files]
        names = [prefix[i] + name for i, name in zip(file, data.sweeps.name, strict=True)]
        return np.arange(file.size), [f"gain[{name}]" for name in _distinct(names)]
    if len(files) == 1 or not free:
        return np.zeros_like(file), ["gain"]
    return file, [f"gain[{each.name}]" for each in files]


def _check_counts(problem: Problem) -> None:
    parameters, points = len(problem.space.names) + problem.free_gains, problem.data.sweep.size
    for count, most, what in (
        (points, _MOST_POINTS, "points"),
        (problem.group.size, _MOST_SWEEPS, "sweeps"),
        (problem.free_gains, _MOST_GAINS, "gains"),
    ):
        if count > most:
            raise InputError(
                f"a fit takes up to {most:,} {what}, and this has {count:,}: "
                "use --average, --sweeps or --window."
            )
    if not parameters:
        raise InputError("there is nothing that these data can fit: free another parameter.")
    if parameters > points:
        raise InputError(
            f"there are more free parameters ({parameters}) than points ({points}): "
            "free fewer with --free, or give more data."
        )
