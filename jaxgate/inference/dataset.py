"""Several files as one flat list of points, with a table of their sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgate.errors import InputError
from jaxgate.traces.model import Latencies, Sweep, Traces

Vector = NDArray[Any]
Data = Traces | Latencies


@dataclass(frozen=True)
class Conditions:
    """One entry for each sweep."""

    name: list[str]
    file: Vector
    hold_mV: Vector
    test_mV: Vector
    temperature_K: Vector
    reversal_mV: Vector
    factor: Vector  # from a current to the file's quantity
    filter_kHz: Vector  # NaN without a filter
    filter_poles: Vector


@dataclass(frozen=True)
class Dataset:
    """One entry for each point, sweep after sweep. A latency's value is whether it opened."""

    sweeps: Conditions
    sweep: Vector
    time_ms: Vector
    value: Vector
    weight: Vector

    @property
    def file(self) -> Vector:
        return self.sweeps.file[self.sweep]

    def split(self, values: Vector) -> list[Vector]:
        """Values for each point, as one array for each sweep."""
        return np.split(values, np.cumsum(np.bincount(self.sweep))[:-1])

    def thinned(self, limit: int) -> "Dataset":
        """About `limit` means of neighbouring points, denser early in each sweep."""
        each = max(8, limit // len(self.sweeps.name))
        ramps = [np.sqrt(np.arange(count) / count) for count in np.bincount(self.sweep)]
        key = self.sweep * each + (np.concatenate(ramps) * each).astype(int)
        _, first, block, counts = np.unique(key, True, True, True)
        time_ms, value = (np.bincount(block, x) / counts for x in (self.time_ms, self.value))
        return Dataset(
            self.sweeps, self.sweep[first], time_ms, value, np.bincount(block, self.weight)
        )

    def at(self, sweep: Vector, time_ms: Vector) -> "Dataset":
        """Other times of the same sweeps, to predict at."""
        return Dataset(self.sweeps, sweep, time_ms, np.zeros(sweep.size), np.ones(sweep.size))


def flatten(files: Sequence[Data], temperatures: Sequence[float], reversals: Vector) -> Dataset:
    """The files' points with equal weights, given each file's temperature and reversal."""
    rows = [(i, sweep) for i, data in enumerate(files) for sweep in sweeps_of(data)]
    file, sweeps = np.array([i for i, _ in rows]), [sweep for _, sweep in rows]
    test_mV = np.array([sweep.test_mV for sweep in sweeps], dtype=float)

    def of_file(name: str, default: Any) -> Vector:
        return np.array([getattr(data, name, None) or default for data in files])[file]

    force = np.where(of_file("quantity", "") == "conductance_mS_cm2", test_mV - reversals[file], 1)
    if np.any(force == 0):
        raise InputError(
            f"a conductance is not defined at the reversal potential, {test_mV[force == 0][0]:g} "
            "mV: leave that sweep out with --sweeps."
        )
    conditions = Conditions(
        name=[sweep.name for sweep in sweeps],
        file=file,
        hold_mV=np.array([sweep.hold_mV for sweep in sweeps], dtype=float),
        test_mV=test_mV,
        temperature_K=np.array(temperatures, dtype=float)[file],
        reversal_mV=reversals[file],
        factor=1 / force,
        filter_kHz=of_file("filter_kHz", np.nan),
        filter_poles=of_file("filter_poles", 4),
    )
    index = np.repeat(np.arange(len(sweeps)), [sweep.time_ms.size for sweep in sweeps])
    time_ms = np.concatenate([sweep.time_ms for sweep in sweeps])
    value = np.concatenate([sweep.values for sweep in sweeps])
    return Dataset(conditions, index, time_ms, value, np.ones(index.size))


def weighted(data: Dataset, weighting: str, factors: Sequence[Any]) -> Dataset:
    """Weights by which each point, sweep or file counts the same, times the user's factors.

    Several files may differ in unit, so each is first divided by its own root mean square.
    """
    member = {"points": np.arange(data.sweep.size), "sweeps": data.sweep, "files": data.file}
    weight = 1 / np.bincount(member[weighting])[member[weighting]]
    power = np.bincount(data.file, data.value**2) / np.bincount(data.file)
    if not np.all((power > 0) & np.isfinite(power)):
        raise InputError("a file holds only zeros, or numbers too large to square: check its unit.")
    weight = weight / power[data.file] * sweep_factors(data, factors)[data.sweep]
    return replace(data, weight=weight / np.mean(weight * data.value**2))


def sweep_factors(data: Dataset, factors: Sequence[Any]) -> Vector:
    """The user's factors, given for each file as one number or one for each sweep."""
    counts = np.bincount(data.sweeps.file)
    factors = [factors] if len(counts) == 1 < len(factors) else factors
    try:
        pairs = zip(factors, counts, strict=True)
        result = np.concatenate([np.broadcast_to(np.array(x, float), n) for x, n in pairs])
    except (TypeError, ValueError):
        result = np.zeros(1)
    if not np.all((result > 0) & np.isfinite(result)):
        raise InputError(
            f"the weights do not fit files of {counts.tolist()} sweeps: "
            "give one number above 0 for each file or each sweep. --sweeps leaves sweeps out."
        )
    return result


def half_rise(time_ms: Vector, values: Vector) -> float:
    """The time spent below half the final level, which noise moves less than a first crossing."""
    level = np.mean(values[time_ms >= time_ms[-1] - 0.1 * np.ptp(time_ms)])
    if not level:
        return np.nan
    before, after = values[:-1] / level - 0.5, values[1:] / level - 0.5
    below = -(before.clip(max=0) + after.clip(max=0)) / (abs(before) + abs(after)).clip(1e-300)
    return float(time_ms[0] + np.diff(time_ms) @ below)


def sweeps_of(data: Data) -> Sequence[Sweep]:
    if isinstance(data, Traces):
        return data.sweeps
    sweeps = []
    for hold, test in np.unique(np.c_[data.hold_mV, data.test_mV], axis=0):
        rows = np.flatnonzero((data.hold_mV == hold) & (data.test_mV == test))
        rows = rows[np.argsort(data.latency_ms[rows], kind="stable")]
        name = f"{hold:g} to {test:g} mV"
        sweeps.append(
            Sweep(name, hold, test, data.latency_ms[rows], data.opened[rows].astype(float))
        )
    return sweeps
