"""Several files as one flat list of points, with a table of their sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.models.conditions import Experiment
from jaxgate.parameters import Vector
from jaxgate.traces.model import Sweep


@dataclass(frozen=True)
class Dataset:
    """The first three have an entry for each sweep, and the rest for each point."""

    sweeps: Sequence[Sweep]
    file_of_sweep: Vector
    experiment: Experiment
    sweep: Vector
    time_ms: Vector
    value: Vector
    weight: Vector

    @cached_property
    def file(self) -> Vector:
        return self.file_of_sweep[self.sweep]

    @cached_property
    def voltage_mV(self) -> Vector:
        pairs = zip(self.experiment.protocols, self.split(self.time_ms), strict=True)
        return np.concatenate([protocol.voltage(time) for protocol, time in pairs])

    @cached_property
    def epoch(self) -> Vector:
        """A number that rises with each sweep, and at each jump of its voltage."""
        pairs = zip(self.experiment.protocols, self.split(self.time_ms), strict=True)
        jumps = np.concatenate([np.searchsorted(p.jumps() - 1e-10, t, "right") for p, t in pairs])
        return np.cumsum(np.r_[0, (np.diff(jumps) != 0) | (np.diff(self.sweep) != 0)])

    def split(self, values: Vector) -> list[Vector]:
        """Values for each point, as one array for each sweep."""
        return np.split(values, np.searchsorted(self.sweep, np.arange(1, len(self.sweeps))))

    def thinned(self, limit: int) -> "Dataset":
        """About `limit` means of neighbouring points, denser early after each jump."""
        counts = np.bincount(self.epoch)
        each = max(8, limit // counts.size)
        ramps = [(np.sqrt(np.arange(count) / count) * each).astype(int) for count in counts]
        key = self.epoch * each + np.concatenate(ramps)
        first = np.flatnonzero(np.diff(key, prepend=-1))
        columns = self.time_ms, self.value, self.weight, np.ones(key.size)
        time_ms, value, weight, count = (np.add.reduceat(x, first) for x in columns)
        time_ms, value = time_ms / count, value / count
        return replace(self, sweep=self.sweep[first], time_ms=time_ms, value=value, weight=weight)


def flatten(
    files: Sequence[Sequence[Sweep]], temperature_K: Any, reversal_mV: Any, conductance: Any
) -> Dataset:
    """The points with equal weights. Each argument has an entry for each file."""
    sweeps = [sweep for file in files for sweep in file]
    file = np.repeat(np.arange(len(files)), [len(each) for each in files])
    experiment = Experiment(
        [sweep.command for sweep in sweeps],
        np.array([sweep.time_ms[-1] for sweep in sweeps]),
        np.array(temperature_K, dtype=float)[file],
        np.array(reversal_mV, dtype=float)[file],
        np.array(conductance, dtype=bool)[file],
    )
    index = np.repeat(np.arange(len(sweeps)), [sweep.time_ms.size for sweep in sweeps])
    time_ms = np.concatenate([sweep.time_ms for sweep in sweeps])
    value = np.concatenate([sweep.values for sweep in sweeps])
    return Dataset(sweeps, file, experiment, index, time_ms, value, np.ones(index.size))


def weighted(data: Dataset, weighting: str, factors: Sequence[Any]) -> Dataset:
    """Weights by which each point, sweep or file counts the same, times the user's factors.

    Several files may differ in unit, so each is first divided by its own root mean square.
    """
    member = {"points": np.arange(data.sweep.size), "sweeps": data.sweep, "files": data.file}
    weight = 1 / np.bincount(member[weighting])[member[weighting]]
    power = np.bincount(data.file, data.value**2) / np.bincount(data.file)
    if not np.all((power > 0) & np.isfinite(power)):
        raise InputError("a file holds only zeros, or numbers too large to square: check its unit.")
    weight = weight / power[data.file] * _sweep_factors(data, factors)[data.sweep]
    return replace(data, weight=weight / np.mean(weight * data.value**2))


def _sweep_factors(data: Dataset, factors: Sequence[Any]) -> Vector:
    """The user's factors, given for each file as one number or one for each sweep."""
    counts = np.bincount(data.file_of_sweep)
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
