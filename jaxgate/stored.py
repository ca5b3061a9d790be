"""The outcome of a fit, and its stored form, `result.json`."""

import json
import math
import os
from dataclasses import MISSING, asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from jaxgate.errors import InputError
from jaxgate.findings import Finding, Weight, ranked, split
from jaxgate.protocol import Protocol, Ramp, Step, Waveform

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Estimate:
    """One parameter of a fit.

    `interval` is the 95 % interval, with None for an end that the data do not bound. `method` is
    how it was found: "jacobian", "valley" or "profile"; or "extrapolated" for a steady state that
    the sweeps do not show. `identifiable` is None for a fixed value.
    """

    value: float | None
    unit: str
    meaning: str
    free: bool
    identifiable: bool | None
    stderr: float | None = None
    interval: tuple[float | None, float | None] | None = None
    method: str | None = None
    at_bound: bool = False


class Curve(NamedTuple):
    """One sweep beside its fit. For latencies, both are the share that has opened."""

    file: int
    name: str
    hold_mV: float
    test_mV: float
    time_ms: NDArray[np.float64]
    data: NDArray[np.float64]
    fitted: NDArray[np.float64]
    smooth_time_ms: NDArray[np.float64]
    smooth: NDArray[np.float64]


class Band(NamedTuple):
    """Where 95 % of a sweep's posterior curves lie, and of new data; each as two rows."""

    time_ms: NDArray[np.float64]
    model: NDArray[np.float64]
    data: NDArray[np.float64]


@dataclass(frozen=True, repr=False)
class Outcome:
    """The fields of `result.json`, which the manual describes."""

    model: str
    converged: bool
    rms: float | None
    unit: str | None
    n_points: int
    n_free: int
    aicc: float | None
    parameters: dict[str, Estimate]
    combinations: dict[str, Estimate]
    warnings: list[str]
    notes: list[str]
    data: list[dict[str, Any]]
    uncertainty: dict[str, Any]
    profiles: dict[str, dict[str, list[float]]]
    search: dict[str, Any]
    study: dict[str, Any]
    versions: dict[str, str]
    # Not stored: the curves, and a model that is not built in.
    curves: tuple[Curve, ...] = field(default=(), compare=False, metadata={"stored": False})
    own_model: Any = field(default=None, compare=False, metadata={"stored": False})
    # Nor are the posterior's draws, as (chains, draws) by name, and its band for each curve.
    draws: dict[str, Any] | None = field(default=None, compare=False, metadata={"stored": False})
    bands: tuple[Band, ...] = field(default=(), compare=False, metadata={"stored": False})
    # Stored where a fit has them.
    pore: str | None = None
    noise: float | None = None
    activation: dict[str, Estimate] | None = None
    activation_curve: dict[str, list[float]] | None = None
    onset: dict[str, Any] | None = None
    posterior: dict[str, dict[str, Any]] | None = None
    sampling: dict[str, Any] | None = None
    measured: dict[str, Estimate] | None = None  # what the sweeps show without a model
    series_resistance: dict[str, Any] | None = None
    findings: list[dict[str, Any]] | None = None  # the warnings and notes, before they were merged

    def __repr__(self) -> str:
        free = ", ".join(f"{k}={x.value:.4g}" for k, x in self.parameters.items() if x.free)
        status = "converged" if self.converged else "NOT converged"
        return f"<FitResult {self.model}, {status}, {len(self.warnings)} warning(s): {free}>"

    @property
    def succeeded(self) -> bool:
        """Whether the fit converged, and a posterior that was asked for has its intervals."""
        mixed = bool(self.sampling and self.sampling["mixed"])
        return self.converged and (mixed or not self.study.get("posterior"))

    @property
    def values(self) -> dict[str, float | None]:
        """Every parameter's value, by name."""
        return {name: estimate.value for name, estimate in self.parameters.items()}

    @property
    def estimates(self) -> dict[str, Estimate]:
        """All that has an interval: the free parameters, and what follows from them."""
        found = self.parameters | self.combinations | (self.activation or {})
        return {name: each for name, each in found.items() if each.interval}

    @property
    def inactivates_itself(self) -> bool:
        """Whether the gate's steady open probability falls again, as a Markov scheme's may."""
        opened = self.activation_curve["open"] if self.activation_curve else [0.0]
        return opened[-1] < 0.9 * max(opened)

    def telling(self, *more: str) -> Self:
        """With more findings, ranked among its warnings and notes."""
        found = [*map(Finding.of, self.findings or ()), *map(Finding.of, more)]
        warnings, notes = split(found)
        records = [each.record() for each in dict.fromkeys(found)]
        return replace(self, warnings=[*warnings], notes=[*notes], findings=records)

    def to_json(self) -> str:
        """The text of `result.json`: strict JSON, with null for what is not finite."""
        names = _ALWAYS + [name for name in _OPTIONAL if getattr(self, name) is not None]
        record = {name: getattr(self, name) for name in names}
        return strict_json({"format_version": FORMAT_VERSION} | record)


_ALWAYS = [each.name for each in fields(Outcome) if each.default is MISSING]
_OPTIONAL = [each.name for each in fields(Outcome) if each.default is None and not each.metadata]


def told_by(result: Outcome) -> list[Finding]:
    """Its warnings and notes, also those that an earlier release stored as plain sentences."""
    return [*map(Finding.of, result.warnings), *(Finding.of(x, Weight.NOTE) for x in result.notes)]


GRADES = "within the noise", "close", "fair", "poor"


def grade_of(file: dict[str, Any]) -> str | None:
    """How well a file in a result's `data` is fitted; None for latencies and earlier releases."""
    if file["rms"] and explains_little(file):
        return "poor"
    if not file["rms"] or "peak" not in file:
        return None
    if not file["misfit"]:
        return "within the noise"
    share = file["rms"] / file["peak"]
    return "close" if share < 0.02 else "fair" if share < 0.05 else "poor"


def explains_little(file: dict[str, Any]) -> bool:
    """Whether the fit leaves half of the signal's mean square, be that noise or misfit."""
    return bool(file["rms"] > 0.7 * (file.get("signal_rms") or math.inf))


@dataclass(frozen=True)
class Comparison:
    """One model's fit, and for each file its rms on sweeps left out (None if a refit failed)."""

    result: Any
    held_out_rms: list[float] | None


@dataclass(frozen=True)
class Candidate:
    """A sweep, and the factors by which it would multiply the standard errors.

    `overall` is the factor for the volume of the confidence region, per parameter. For a
    `protocol`, `test_mV` is its highest voltage.
    """

    hold_mV: float
    test_mV: float
    overall: float
    factors: dict[str, float]
    protocol: Protocol | None = None


def protocol_record(protocol: Protocol) -> list[list[Any]]:
    """Each segment as its kind, its voltage and its duration."""
    return [[type(each).__name__.lower(), *_plain(list(each))] for each in protocol.segments]


def protocol_of(sweep: dict[str, Any]) -> Protocol:
    """Of a sweep in a result's `data`."""
    kinds = {"step": Step, "ramp": Ramp, "waveform": Waveform}
    segments = sweep.get("protocol", [["step", sweep["test_mV"], 0.0]])
    return Protocol(sweep["hold_mV"], [kinds[kind](*numbers) for kind, *numbers in segments])


def strict_json(record: Any) -> str:
    return json.dumps(_plain(record), indent=1, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    value = asdict(value) if isinstance(value, Estimate) else value
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list) and set(map(type, value)) == {float} and math.isfinite(sum(value)):
        return value  # a waveform's samples, which would take seconds one by one
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def stored_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    """From `result.json`, or the folder that holds it."""
    file = Path(path, "result.json") if os.path.isdir(path) else Path(path)
    try:
        record = json.loads(file.read_bytes())
        check_version(file, record["format_version"])
        return fields_in(record)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}. Check the path.") from error
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{file} is not a whole result.json: give one that a fit wrote."
        ) from error


def fields_in(record: dict[str, Any]) -> dict[str, Any]:
    stored = {name: record[name] for name in {*_ALWAYS} | {*_OPTIONAL} & {*record}}
    for table in {"parameters", "combinations", "activation", "measured"} & {*stored}:
        stored[table] = {name: _estimate(**entry) for name, entry in record[table].items()}
    if "findings" in stored:  # the same sentences, with their weights
        known = {str(x): x for x in ranked(map(Finding.of, stored["findings"]))}
        for kind in ("warnings", "notes"):
            stored[kind] = [known.get(text, text) for text in stored[kind]]
    return stored


def _estimate(interval: Any, **entry: Any) -> Estimate:
    return Estimate(interval=interval and tuple(interval), **entry)


def check_version(path: Path, version: Any) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version!r}, and this jaxgate reads {FORMAT_VERSION}: "
            "upgrade jaxgate, or correct the number."
        )
