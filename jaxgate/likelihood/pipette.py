"""Sweeps that were recorded behind a series resistance: their leak, and their noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from jaxgate.errors import InputError
from jaxgate.kinetics.membrane import Membrane
from jaxgate.likelihood.base import Point, Reader, Scatter
from jaxgate.likelihood.currents import Currents
from jaxgate.likelihood.misfit import peak
from jaxgate.models.model import SweepModel
from jaxgate.parameters import Vector
from jaxgate.traces.lines import noise
from jaxgate.traces.model import Sweep, Traces

# How closely the straight pieces of a fit follow the voltage: among the samples, and elsewhere.
_SEEN_mV, _UNSEEN_mV = 0.05, 0.5
_NOISE_LAG = 4  # samples, beyond which a filter no longer makes neighbours alike


class Leak(NamedTuple):
    """What was subtracted from a file, and the membrane's own leak that this stood for."""

    zeroed: bool = False  # whether the holding current went with the baseline
    subtracted_nS: float = 0.0  # against the command
    own_nS: float = 0.0
    hold_mV: float = 0.0  # the membrane's mean voltage at the hold
    holding_pA: float | None = None  # of the leak and the channels there

    @classmethod
    def of(cls, file: Traces, hold_mV: float | None = None) -> "Leak":
        """`hold_mV` is the command at which the holding current was measured, if not the file's."""
        if (basis := file.subtraction) is None:
            return cls()
        slope, resistance = basis.leak_nS or 0.0, (file.series_resistance_MOhm or 0.0) / 1000
        if resistance * slope >= 1:
            raise InputError(
                f"the leak of {file.name}, {slope:.3g} nS, is more than {1000 * resistance:g} MOhm "
                "would let through: check --series-resistance."
            )
        # A leak that was measured here lay in series with the resistance. A stated one did not.
        own = slope if basis.leak_span_mV is None else slope / (1 - resistance * slope)
        hold = np.mean([sweep.hold_mV for sweep in file.sweeps]) if hold_mV is None else hold_mV
        held_mV = float(hold) - resistance * (basis.holding_pA or 0.0)
        return cls(True, slope, own, held_mV, basis.holding_pA)

    def subtracted(self, sweep: Sweep) -> Vector:
        return self.subtracted_nS * (sweep.command.voltage(sweep.time_ms) - sweep.hold_mV)

    def current(self, voltage_mV: Vector, channels_pA: float) -> Vector:
        """`channels_pA` is the share of the holding current that was not leak."""
        held = 0.0 if self.holding_pA is None else self.holding_pA - channels_pA
        return held + self.own_nS * (voltage_mV - self.hold_mV)


@dataclass(frozen=True)
class Clamped:
    """One sweep with its circuit. Its samples' times are counted as the model counts them."""

    row: int  # among all the sweeps of a fit
    leak: Leak
    time_ms: Vector
    subtracted_pA: Vector  # from each sample, as leak
    membrane: Membrane

    def step_mV(self) -> Vector:
        """The membrane's voltage at each sample, from that at the hold."""
        voltage = self.membrane.voltage_mV
        return self.membrane.at(voltage, self.time_ms) - voltage[0]

    def leftover(self) -> Vector:
        """The leak that the subtraction left in the samples."""
        return self.leak.own_nS * self.step_mV() - self.subtracted_pA

    def through(self, expected_pA: Vector, values: Vector, lasting: bool = False) -> Vector:
        """An expected current through the membrane, moved so as to pass through the samples."""
        whole = values + self.leak.zeroed * expected_pA[0] + self.subtracted_pA
        misses = whole - self.membrane.at(expected_pA, self.time_ms)
        return expected_pA + self.membrane.spread(misses, self.time_ms, lasting)

    def as_recorded(self, values: Vector) -> Self:
        """With the voltage that the samples give alone."""
        grid, time = self.membrane, self.time_ms
        jumped_ms = np.maximum.accumulate(grid.time_ms * np.roll(grid.before_jump, 1))
        so_far = np.searchsorted(time, grid.time_ms, "right")
        seen = (so_far > np.searchsorted(time, jumped_ms - 1e-10)) & (grid.time_ms <= time[-1])
        noise_pA = noise(values, _NOISE_LAG if time.size > 100 else 1)
        grid = replace(
            grid,
            tolerance_mV=np.where(seen, _SEEN_mV, _UNSEEN_mV),
            noise_mV=seen * grid.resistance_GOhm * noise_pA,
            noise_ms=2 * np.ptp(time) / time.size,
        )
        current = self.through(self.leak.current(grid.voltage_mV, 0.0), values, lasting=True)
        return replace(self, membrane=grid.carrying(current))


@dataclass(frozen=True)
class BehindPipette(Currents):
    """The model is given the voltage that the recorded current left, noise and all.

    So slow noise enters a residual twice, by 1 + R dI/dV in all. That factor is the `feedback`.
    """

    clamped: Sequence[Clamped] = field(kw_only=True)
    feedback: Vector | None = field(default=None, kw_only=True)  # of each point

    def coarser(self) -> Self | None:
        thinned = super().coarser()
        return thinned and replace(thinned, feedback=None)

    def scatter(
        self, model: SweepModel, point: Point, linear: Vector, weight: Vector, read: Reader
    ) -> Scatter:
        """That of the same fit seen with the loop closed, whose residuals hold the noise once."""
        if (feedback := self.feedback) is None:
            return super().scatter(model, point, linear, weight, read)
        data, effect = self.data, self.size_effect
        fitted = self.fitted(point.gains, data.sweep, linear[0])
        holds = np.array([sweep.hold_mV for sweep in data.sweeps])[data.sweep]
        slow, steps = data.split(data.value - fitted), data.split(data.voltage_mV - holds)
        for each in self.clamped:
            slow[each.row] = each.membrane.passed(slow[each.row], each.time_ms)
            steps[each.row] = each.step_mV()
        misses = data.value - fitted - (1 - 1 / feedback) * np.concatenate(slow)
        data = replace(data, value=fitted / feedback + misses, weight=data.weight * feedback**2)
        # The error of a measured leak goes with the membrane's voltage, and does not return.
        vars(data)["voltage_mV"] = holds + np.concatenate(steps) / feedback
        effect = None if effect is None else effect / feedback
        closed = replace(self, data=data, size_effect=effect, feedback=None)
        scatter = closed.scatter(model, point, linear / feedback, weight * feedback**2, read)
        for i, record in enumerate(scatter.files):
            rows = data.file == i
            record["weight"] = float(np.median(self.data.weight[rows]))
            record["signal_rms"] = float(np.sqrt(np.mean(self.data.value[rows] ** 2)))
        return scatter


def largest_pA(file: Traces) -> float:
    """The largest current through the membrane, with the leak and the holding current."""
    leak = Leak.of(file)
    held = leak.holding_pA or 0.0
    return peak(replace(x, values=x.values + held + leak.subtracted(x)) for x in file.sweeps)


def voltage_error_mV(file: Traces) -> float | None:
    """The largest, by the resistance that is given, or else by the one that the file states."""
    resistance = file.series_resistance_MOhm
    resistance = file.amplifier.get("series_resistance_MOhm") if resistance is None else resistance
    if resistance is None or file.quantity != "current_pA":
        return None
    return resistance * largest_pA(file) / 1000


def check_resistance(file: Any, reversal_mV: float) -> None:
    """Refuse a resistance that would take more voltage than there was to drive the current."""
    if not getattr(file, "series_resistance_MOhm", None):
        return
    commands = [np.r_[x.hold_mV, x.command.pieces().to_mV] for x in file.sweeps]
    levels = np.r_[*commands, 0.0, reversal_mV]
    if (error := voltage_error_mV(file) or 0.0) > np.nanmax(levels) - np.nanmin(levels):
        raise InputError(
            f"the currents of {file.name} would lose {error:.0f} mV in "
            f"{file.series_resistance_MOhm:g} MOhm, which is more than drives them: give "
            "--series-resistance what compensation leaves, and check the unit of the current."
        )
