"""The free parameters, and the scaled coordinates in which the optimiser moves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgate.ensemble.fields import Parameter
from jaxgate.errors import InputError, unknown
from jaxgate.inference.dataset import Vector
from jaxgate.inference.models.interface import Choices, Model, Protocol
from jaxgate.settings import number


@dataclass(frozen=True)
class Space:
    """A positive parameter's coordinate is its logarithm; a signed one's is value / scale."""

    parameters: dict[str, Parameter]

    @property
    def names(self) -> list[str]:
        return list(self.parameters)

    @property
    def start(self) -> Vector:
        return np.array([coordinate(p, p.value) for p in self.parameters.values()])

    @property
    def bounds(self) -> Vector:
        """The lower and the upper bounds, as two rows."""
        pairs = [[coordinate(p, end) for end in p.bounds] for p in self.parameters.values()]
        return np.array(pairs).reshape(-1, 2).T

    def starts(self, count: int, seed: int) -> Vector:
        """The given start, then a seeded Latin hypercube around it."""
        rng, (low, high) = np.random.default_rng(seed), self.bounds
        signed = np.array([p.scale is not None for p in self.parameters.values()], dtype=bool)
        spread = np.where(signed, 1.0, 0.2 * (high - low))
        cells = rng.permuted(np.tile(np.arange(count - 1), (low.size, 1)), axis=1).T
        offsets = 2 * (cells + rng.random(cells.shape)) / max(count - 1, 1) - 1
        return np.clip(np.vstack([self.start, self.start + spread * offsets]), low, high)


def coordinate(parameter: Parameter, value: float) -> float:
    with np.errstate(divide="ignore"):
        return float(np.log(value)) if parameter.scale is None else value / parameter.scale


def value_at(parameter: Parameter, x: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.exp(x)) if parameter.scale is None else float(x * parameter.scale)


def choose(
    model: Model,
    free: Sequence[str] | None,
    settings: Mapping[str, float | None],
    protocol: Protocol,
) -> Choices:
    """The model's free parameters and all its values, from what the user gave. No gain."""
    for name in [*(free or ()), *settings]:
        if name != "gain" and name not in model.parameters:
            raise unknown("parameter", name, [*model.parameters, "gain"])
    default = model.parameters if model.free is None else model.free
    given = {name: value for name, value in settings.items() if name != "gain"}
    choices = Choices(
        free=[name for name in model.parameters if name in (default if free is None else free)],
        values={name: parameter.value for name, parameter in model.parameters.items()} | given,
        given=frozenset(given),
    )
    model._adapt(choices, protocol, by_default=free is None)
    return choices


def space_of(model: Model, choices: Choices, bounds: Mapping[str, Any]) -> Space:
    for name in bounds:
        if name != "gain" and name not in model.parameters:
            raise unknown("parameter", name, [*model.parameters, "gain"])
    parameters = {}
    for name in choices.free:
        value, parameter = choices.values[name], model.parameters[name]
        if value is None:
            raise InputError(f"{name} is free, so it needs a number to start from: set one.")
        low, high = checked_bounds(name, bounds.get(name, parameter.bounds))
        if parameter.scale is None and low <= 0:
            raise InputError(f"the lower bound of {name} is unphysical: give one above 0.")
        if name in choices.given and not low <= value <= high:
            raise InputError(
                f"{name} = {value:g} starts outside its bounds, {low:g} to {high:g}: "
                f"start inside, or widen them with --bounds {name}=LOW,HIGH."
            )
        parameters[name] = replace(parameter, value=min(max(value, low), high), bounds=(low, high))
    return Space(parameters)


def checked_bounds(name: str, pair: Any) -> tuple[float, float]:
    parts = pair.split(",") if isinstance(pair, str) else np.ravel(pair).tolist()
    ends = [number(f"a bound of {name}", part) for part in parts]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"the bounds of {name} are not a range: give LOW,HIGH with LOW < HIGH.")
    return ends[0], ends[1]
