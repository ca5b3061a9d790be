"""Named numbers, and the scaled coordinates in which a fit moves them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgate.errors import InputError
from jaxgate.settings import number

Vector = NDArray[Any]


@dataclass(frozen=True)
class Parameter:
    """A named number of a model.

    Attributes:
        value: its default, where a fit starts.
        bounds: the range that a fit searches.
        unit, meaning: for tables.
        scale: None for a positive parameter, which is fitted by its logarithm. For a signed one,
            a change that alters the curves markedly. An interval is called determined if it lies
            within a factor of 2, or within one `scale`, of the value.

    Example:
        >>> jg.Parameter(-40.0, bounds=(-150, 100), unit="mV", scale=30).unit
        'mV'
    """

    value: float
    bounds: tuple[float, float]
    unit: str = ""
    meaning: str = ""
    scale: float | None = None


def coordinate(parameter: Parameter, value: float) -> float:
    """A positive parameter's logarithm, or a signed one's value over its scale."""
    with np.errstate(divide="ignore"):
        return float(np.log(value)) if parameter.scale is None else value / parameter.scale


def value_at(parameter: Parameter, x: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.exp(x)) if parameter.scale is None else float(x * parameter.scale)


@dataclass(frozen=True)
class Space:
    """The free parameters, each with its start and its bounds."""

    parameters: dict[str, Parameter]

    @property
    def names(self) -> list[str]:
        return list(self.parameters)

    @cached_property
    def bounds(self) -> Vector:
        """The lower and the upper bounds of the coordinates, as two rows."""
        pairs = [[coordinate(p, end) for end in p.bounds] for p in self.parameters.values()]
        return np.array(pairs).reshape(-1, 2).T

    def at(self, values: Mapping[str, float]) -> Vector:
        """The coordinates of these values, within the bounds. Others keep their start."""
        x = [coordinate(p, values.get(name, p.value)) for name, p in self.parameters.items()]
        return np.clip(x, *self.bounds)

    def values(self, x: Vector) -> dict[str, float]:
        pairs = zip(self.parameters.items(), x, strict=False)
        return {name: value_at(parameter, each) for (name, parameter), each in pairs}

    def around(self, centre: Vector, count: int, seed: int) -> Vector:
        """A seeded Latin hypercube."""
        rng, (low, high) = np.random.default_rng(seed), self.bounds
        signed = np.array([p.scale is not None for p in self.parameters.values()], dtype=bool)
        spread = np.where(signed, np.minimum(1.0, 0.2 * (high - low)), 0.2 * (high - low))
        cells = rng.permuted(np.tile(np.arange(count), (low.size, 1)), axis=1).T
        offsets = 2 * (cells + rng.random(cells.shape)) / max(count, 1) - 1
        return np.clip(centre + spread * offsets, low, high)


def checked_bounds(name: str, pair: Any) -> tuple[float, float]:
    parts = pair.split(",") if isinstance(pair, str) else np.ravel(pair).tolist()
    ends = [number(f"a bound of {name}", part) for part in parts]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"the bounds of {name} are not a range: give LOW,HIGH with LOW < HIGH.")
    return ends[0], ends[1]
