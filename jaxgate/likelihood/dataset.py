"""Several files as one flat list of points, with a table of their sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxgate.kinetics.clamp import clamp_of
from jaxgate.kinetics.grid import Rule
from jaxgate.models.conditions import Experiment
from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol
from jaxgate.traces.model import Sweep

_COARSE = 1 / 4  # the fineness of the time steps for thinned data
_MEANS = Rule(nodes=(), degree=2, span_mV=0.6, growth=0.08)  # at that fineness, 6 mV and 32 %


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
        """About `limit` means of neighbouring points, denser early after each jump.

        Ramps and waveforms get as many more as their course needs, and coarser time steps.
        """
        counts = np.bincount(self.epoch)
        each = max(8, limit // counts.size)
        ramps = [(np.sqrt(np.arange(count) / count) * each).astype(int) for count in counts]
        key = self.epoch * each + np.concatenate(ramps)
        first = np.flatnonzero(np.diff(key + self._stretch(), prepend=-1))
        columns = self.time_ms, self.value, self.weight, np.ones(key.size)
        time_ms, value, weight, count = (np.add.reduceat(x, first) for x in columns)
        time_ms, value = time_ms / count, value / count
        coarse = replace(self.at_fineness(_COARSE), sweep=self.sweep[first])
        return replace(coarse, time_ms=time_ms, value=value, weight=weight)

    def at_fineness(self, fineness: float) -> "Dataset":
        return replace(self, experiment=self.experiment._replace(fineness=fineness))

    def _stretch(self) -> Vector | int:
        """A number that rises whenever a moving voltage has moved on, and often after its kinks."""
        experiment = self.experiment
        clamp = clamp_of(experiment.protocols, 0.0, experiment.last_ms, fineness=_COARSE)
        if clamp.to_mV is None:
            return 0
        grid = clamp.gridded(len(self.sweeps), _MEANS, _COARSE)
        rows = zip(grid.first, grid.last, self.split(self.time_ms), strict=False)
        return np.concatenate(
            [i + np.searchsorted(grid.start_ms[i + 1 : j + 1], t) for i, j, t in rows]
        )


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
