"""Several files as one flat list of points, with a table of their sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxgate.models.conditions import Experiment
from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol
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
    files: Sequence[Sequence[Sweep]],
    temperature_K: Any,
    reversal_mV: Any,
    conductance: Any,
    histories: Sequence[Sequence[tuple[Protocol, ...]]] = (),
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
        [history for each in histories for history in each],
    )
    index = np.repeat(np.arange(len(sweeps)), [sweep.time_ms.size for sweep in sweeps])
    time_ms = np.concatenate([sweep.time_ms for sweep in sweeps])
    value = np.concatenate([sweep.values for sweep in sweeps])
    return Dataset(sweeps, file, experiment, index, time_ms, value, np.ones(index.size))
