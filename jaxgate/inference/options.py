"""The settings of a fit, which are the same in Python, in a study and in `result.json`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any

import numpy as np

from jaxgate.errors import InputError, unknown
from jaxgate.settings import scalar_settings

CHOICES = {
    "gain": ("shared", "per-sweep"),
    "loss": ("squares", "robust"),
    "weighting": ("files", "sweeps", "points"),
}
_COUNTS = {"starts": (1, 1000), "seed": (0, 2**63), "max_steps": (1, 10**9)}


@dataclass(frozen=True)
class Options:
    """See `fit`."""

    free: Sequence[str] | None = None
    values: Mapping[str, Any] = field(default_factory=dict)
    bounds: Mapping[str, Any] = field(default_factory=dict)
    gain: str = "shared"
    weighting: str = "files"
    weights: Sequence[Any] | None = None
    loss: str = "squares"
    profile: bool = False
    starts: int = 4
    seed: int = 0
    max_steps: int | None = None


def options_from(given: Mapping[str, Any]) -> Options:
    known = [each.name for each in fields(Options)]
    given = {name: value for name, value in given.items() if value is not None}
    for name, value in given.items():
        if name not in known:
            raise unknown("setting", name, ["values"] if name == "set" else known)
        if name in CHOICES and value not in CHOICES[name]:
            raise unknown(name, str(value), CHOICES[name])
        if name in _COUNTS:
            given[name] = _count(name, value, *_COUNTS[name])
        if name in ("values", "bounds") and not isinstance(value, Mapping):
            raise InputError(f"{name} is not a table: give it by parameter name.")
        if name == "profile" and not isinstance(value, bool):
            raise InputError(f"profile is {value!r}: give true or false.")
    if "weights" in given:
        weights = given["weights"]
        given["weights"] = list(weights) if np.iterable(weights) else [weights]
    if "free" in given:
        given["free"] = _names(given["free"])
    given["values"] = scalar_settings(given.get("values", {}))
    return Options(**given)


def _count(name: str, value: Any, low: int, high: int) -> int:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}: give a whole number from {low} to {high}.")
    return int(value)


def _names(free: Any) -> list[str]:
    names = free.split(",") if isinstance(free, str) else free
    if not isinstance(names, list | tuple | set) or not all(isinstance(x, str) for x in names):
        raise InputError(f'free is {free!r}: give a list of names, such as ["Db", "sigma"].')
    return list(dict.fromkeys(name.strip() for name in names if name.strip()))
