"""The experiment as a model meets it: protocols, temperatures and reversal potentials."""

from collections.abc import Sequence
from operator import is_
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.kinetics.clamp import Clamp, Levels, NEVER_ms, clamp_of, distinct
from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol, Step


class Experiment(NamedTuple):
    """An entry for each sweep."""

    protocols: Sequence[Protocol]
    last_ms: Vector  # the time of the last sample
    temperature_K: Vector
    reversal_mV: Vector
    conductance: Vector  # whether a conductance was recorded, not a current
    histories: Sequence[tuple[Protocol, ...]] = ()  # as `Traces.histories`; empty if unknown
    fineness: float = 1.0  # of the time steps through ramps and waveforms
    membrane: Sequence[Protocol] = ()  # behind a series resistance; empty if as commanded


class History(NamedTuple):
    """The earlier sweeps of each recording in their order, one recording after the other."""

    clamp: Clamp
    length_ms: Any  # from each one's time zero to that of the next
    first: Any  # whether it begins a recording, and so starts from rest
    previous: Any  # for each sweep of the experiment, the row of the one before it, or -1


class Conditions(NamedTuple):
    """An `Experiment` as padded arrays. `step_ms` and `jumps` are for models of one step."""

    clamp: Clamp
    reversal_mV: Any
    conductance: Any
    step_ms: Any = None  # when the step comes; the clamp counts from it
    jumps: Levels | None = None  # of the test potential less the hold
    history: History | None = None  # for models whose state carries over

    @property
    def sizes(self) -> tuple[int, ...]:
        """Of the sweeps, the levels, the jumps and a sweep's pieces."""
        jumps = self.jumps.voltage_mV.size if self.jumps else 0
        sweeps, pieces = self.clamp.start_ms.shape
        return sweeps, self.clamp.levels.voltage_mV.size, jumps, pieces

    def grown(self, sweeps: int, levels: int, jumps: int, pieces: int = 0) -> "Conditions":
        """Padded further, to at least these `sizes`."""
        long = _lengthened(self._replace(history=None), sweeps)
        clamp = _grown(self.clamp, sweeps, levels, pieces)
        history = self.history and History(
            _grown(self.history.clamp, sweeps, levels, pieces),
            *_lengthened(self.history[1:], sweeps),
        )
        table = self.jumps and _grown_levels(self.jumps, jumps, sweeps)
        return long._replace(clamp=clamp, jumps=table, history=history)

    def at_temperature(self, temperature_K: Array) -> "Conditions":
        def warmed(part: Any) -> Any:
            same = jnp.full(part.temperature_K.shape, temperature_K)
            return part._replace(temperature_K=same)

        clamp = warmed(self.clamp)._replace(levels=warmed(self.clamp.levels))
        return self._replace(clamp=clamp, jumps=self.jumps and warmed(self.jumps))

    def per_force(self, current: Array, sweep: Array, voltage_mV: Array) -> Array:
        """A current, over its driving force in the sweeps that record a conductance."""
        force = voltage_mV - self.reversal_mV[sweep]
        return current / jnp.where(self.conductance[sweep] & (force != 0), force, 1.0)


def of_protocols(experiment: Experiment, margin_ms: float) -> Conditions:
    """For reading up to `margin_ms` after each sweep's last sample."""
    protocols, last_ms, temperature_K, reversal_mV, conductance = experiment[:5]
    protocols = experiment.membrane or protocols
    clamp = clamp_of(protocols, temperature_K, last_ms + margin_ms, fineness=experiment.fineness)
    return Conditions(clamp, for_rows(reversal_mV, clamp), for_rows(conductance, clamp))


def of_steps(experiment: Experiment, steps: Sequence[tuple[float, float]]) -> Conditions:
    """Given the time and the level of each sweep's only step."""
    pairs = zip(experiment.protocols, steps, strict=True)
    protocols = [Protocol(each.hold_mV, [Step(level, 0.0)]) for each, (_, level) in pairs]
    conditions = of_protocols(experiment._replace(protocols=protocols, membrane=()), 0.0)
    clamp = conditions.clamp

    def levels(voltage_mV: Vector) -> Levels:
        voltages, temperatures, row = distinct(voltage_mV, clamp.temperature_K[:, None])
        return Levels(voltages, temperatures, row[:, 0], row)

    # No current flows at the hold, so it needs no level of its own.
    tests, jumps = levels(clamp.from_mV), levels(clamp.from_mV - clamp.hold_mV[:, None])
    step_ms = for_rows(np.array([time for time, _ in steps]), clamp)
    return conditions._replace(clamp=clamp._replace(levels=tests), step_ms=step_ms, jumps=jumps)


def history_of(experiment: Experiment, clamp: Clamp) -> History | None:
    """Sweeps of one recording share the start of their histories, which is solved only once."""
    histories, kelvin = experiment.histories, experiment.temperature_K
    protocols: list[Protocol] = []
    recordings: list[tuple[int, int]] = []  # the first row, and the sweep with the whole history
    previous = np.full(len(histories), -1)
    later = [sweep for sweep, history in enumerate(histories) if history]
    for sweep in sorted(later, key=lambda i: -len(histories[i])):
        own = histories[sweep]
        shared = (row for row, last in recordings if all(map(is_, own, histories[last])))
        if (row := next(shared, None)) is None:
            recordings.append((row := len(protocols), sweep))
            protocols += own
        previous[sweep] = row + len(own) - 1
    if not protocols:
        return None
    rows, sweeps = np.transpose(recordings)
    heat = np.repeat(kelvin[sweeps], np.diff(rows, append=len(protocols)))
    length_ms = np.array([protocol.pieces().start_ms[-1] for protocol in protocols])
    earlier = clamp_of(protocols, heat, length_ms, fineness=experiment.fineness)
    first = np.isin(np.arange(earlier.hold_mV.size), rows)
    return History(earlier, for_rows(length_ms, earlier), first, for_rows(previous, clamp))


def first_step(protocol: Protocol, last_ms: float) -> tuple[float, float, float]:
    """When the voltage leaves the hold, the level that it takes, and when it changes again."""
    start, begin, end = protocol.outline(last_ms)
    i = int(start.size > 1 and begin[0] == end[0] == protocol.hold_mV)
    until = start[i] if begin[i] != end[i] else np.r_[start, np.inf][i + 1]
    return float(start[i]), float(begin[i]), float(until)


def for_rows(values: Vector, clamp: Clamp) -> Vector:
    """An entry for each sweep, padded as the clamp is."""
    return values[np.minimum(np.arange(clamp.hold_mV.size), len(values) - 1)]


def _lengthened(tree: Any, size: int) -> Any:
    """With the last row of each array repeated, up to `size` rows."""
    return jax.tree.map(lambda x: x[np.arange(max(size, len(x))).clip(0, len(x) - 1)], tree)


def _grown_levels(levels: Levels, size: int, sweeps: int) -> Levels:
    return Levels(*_lengthened(levels[:2], size), *_lengthened(levels[2:], sweeps))


def _grown(clamp: Clamp, sweeps: int, levels: int, pieces: int) -> Clamp:
    more = (0, 0), (0, max(pieces - clamp.start_ms.shape[1], 0))
    table = clamp.levels._replace(of_piece=np.pad(clamp.levels.of_piece, more, "edge"))
    wide = clamp._replace(
        start_ms=np.pad(clamp.start_ms, more, constant_values=NEVER_ms),
        duration_ms=np.pad(clamp.duration_ms, more),
        from_mV=np.pad(clamp.from_mV, more, "edge"),
        to_mV=None if clamp.to_mV is None else np.pad(clamp.to_mV, more, "edge"),
    )
    return _lengthened(wide, sweeps)._replace(levels=_grown_levels(table, levels, sweeps))
