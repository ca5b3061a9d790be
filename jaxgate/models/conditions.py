"""The experiment as a model meets it: protocols, temperatures and reversal potentials."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.kinetics.clamp import Clamp, Levels, clamp_of, distinct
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


class Conditions(NamedTuple):
    """An `Experiment` as padded arrays. The last two are for models that know one step."""

    clamp: Clamp
    reversal_mV: Any
    conductance: Any
    step_ms: Any = None  # when the step comes; the clamp counts from it
    jumps: Levels | None = None  # of the test potential less the hold

    @property
    def sizes(self) -> tuple[int, int, int]:
        """Of the sweeps, the levels and the jumps."""
        jumps = self.jumps.voltage_mV.size if self.jumps else 0
        return self.reversal_mV.size, self.clamp.levels.voltage_mV.size, jumps

    def grown(self, sweeps: int, levels: int, jumps: int) -> "Conditions":
        """Padded further, to at least these `sizes`."""

        def rows(tree: Any, size: int) -> Any:
            return jax.tree.map(lambda x: x[np.arange(max(size, len(x))).clip(0, len(x) - 1)], tree)

        def table(own: Levels | None, size: int) -> Any:
            return own and Levels(*rows(own[:2], size), *rows(own[2:], sweeps))

        long = rows(self, sweeps)
        clamp = long.clamp._replace(levels=table(self.clamp.levels, levels))
        return long._replace(clamp=clamp, jumps=table(self.jumps, jumps))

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


def of_protocols(experiment: Experiment, margin_ms: float, ramp_mV: float) -> Conditions:
    """For reading up to `margin_ms` after each sweep's last sample."""
    protocols, last_ms, temperature_K, reversal_mV, conductance = experiment[:5]
    clamp = clamp_of(protocols, temperature_K, last_ms + margin_ms, ramp_mV, experiment.fineness)
    return Conditions(clamp, for_rows(reversal_mV, clamp), for_rows(conductance, clamp))


def of_steps(experiment: Experiment, steps: Sequence[tuple[float, float]]) -> Conditions:
    """Given the time and the level of each sweep's only step."""
    pairs = zip(experiment.protocols, steps, strict=True)
    protocols = [Protocol(each.hold_mV, [Step(level, 0.0)]) for each, (_, level) in pairs]
    conditions = of_protocols(experiment._replace(protocols=protocols), 0.0, np.inf)
    clamp = conditions.clamp

    def levels(voltage_mV: Vector) -> Levels:
        voltages, temperatures, row = distinct(voltage_mV, clamp.temperature_K[:, None])
        return Levels(voltages, temperatures, row[:, 0], row)

    # No current flows at the hold, so it needs no level of its own.
    tests, jumps = levels(clamp.from_mV), levels(clamp.from_mV - clamp.hold_mV[:, None])
    step_ms = for_rows(np.array([time for time, _ in steps]), clamp)
    return conditions._replace(clamp=clamp._replace(levels=tests), step_ms=step_ms, jumps=jumps)


def first_step(protocol: Protocol, last_ms: float) -> tuple[float, float, float]:
    """When the voltage leaves the hold, the level that it takes, and when it changes again."""
    start, begin, end = protocol.outline(last_ms)
    i = int(start.size > 1 and begin[0] == end[0] == protocol.hold_mV)
    until = start[i] if begin[i] != end[i] else np.r_[start, np.inf][i + 1]
    return float(start[i]), float(begin[i]), float(until)


def for_rows(values: Vector, clamp: Clamp) -> Vector:
    """An entry for each sweep, padded as the clamp is."""
    return values[np.minimum(np.arange(clamp.hold_mV.size), len(values) - 1)]
