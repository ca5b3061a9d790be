"""The settings of a fit, which are the same in Python, in a study and in `result.json`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any

import numpy as np

from jaxgate.errors import InputError, unknown
from jaxgate.priors import checked_prior
from jaxgate.settings import number, scalar_settings

CHOICES = {
    "gain": ("shared", "per-sweep"),
    "loss": ("squares", "robust"),
    "weighting": ("files", "sweeps", "points", "noise"),
    "pore": ("pnp", "ohmic", "ghk", "rectifying"),
    "optimizer": ("gauss-newton", "lbfgs", "adam"),
}
_COUNTS = {"starts": (1, 1000), "seed": (0, 2**63), "max_steps": (1, 10**9)}
_COUNTS |= {"chains": (2, 256), "draws": (20, 10**6), "inactivation_gates": (1, 3)}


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
    starts: int | None = None
    seed: int = 0
    max_steps: int | None = None
    also_free: Sequence[str] = ()
    pore: str | None = None
    inactivation: bool = False
    max_open: float | None = None
    optimizer: str = "gauss-newton"
    posterior: bool = False
    priors: Mapping[str, Any] = field(default_factory=dict)
    chains: int = 4
    draws: int | None = None
    inactivation_gates: int | None = None
    rundown: bool = False

    @property
    def parts(self) -> tuple[str | None, bool, int | None]:
        """What `find_model` takes after the model's name."""
        return (
            self.pore,
            self.inactivation or bool(self.inactivation_gates),
            self.inactivation_gates,
        )

    def asks_for_sweeps(self) -> bool:
        """Whether a setting has a meaning for sweeps alone."""
        names = ["gain", "loss", "weighting", "weights", "pore", "inactivation", "max_open"]
        names += ["inactivation_gates", "rundown"]
        changed = any(getattr(self, name) != getattr(Options, name) for name in names)
        return changed or "gain" in {*(self.free or ()), *self.also_free, *self.values}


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
        if name in ("values", "bounds", "priors") and not isinstance(value, Mapping):
            raise InputError(f"{name} is not a table: give it by parameter name.")
        if name in ("profile", "inactivation", "posterior", "rundown") and not isinstance(
            value, bool
        ):
            raise InputError(f"{name} is {value!r}: give true or false.")
        if name in ("free", "also_free"):
            given[name] = _names(name, value)
        if name == "priors":
            given[name] = {key: [*checked_prior(key, prior)] for key, prior in value.items()}
        if name == "max_open":
            given[name] = number(name, value)
            if not 0 < given[name] < 1:
                raise InputError(f"max_open is {value}: give a probability above 0 and below 1.")
    if "weights" in given:
        weights = given["weights"]
        given["weights"] = list(weights) if np.iterable(weights) else [weights]
    given.setdefault("also_free", [])
    given["values"] = scalar_settings(given.get("values", {}))
    return Options(**given)


def _count(name: str, value: Any, low: int, high: int) -> int:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}: give a whole number from {low} to {high}.")
    return int(value)


def _names(what: str, free: Any) -> list[str]:
    names = free.split(",") if isinstance(free, str) else free
    if not isinstance(names, list | tuple | set) or not all(isinstance(x, str) for x in names):
        raise InputError(f"{what} is {free!r}: give a list of parameters' names.")
    return list(dict.fromkeys(name.strip() for name in names if name.strip()))
