"""A problem behind its files' series resistances, in which the model sees the membrane's voltage.

In a fit that voltage follows from the recorded current. In a prediction it follows from the
model's own, so the loop is closed. The leak follows the membrane too, not the command.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxgate.errors import InputError
from jaxgate.estimation import solve
from jaxgate.estimation.problem import Problem
from jaxgate.estimation.sharing import grown, sizes_of
from jaxgate.kinetics.membrane import Membrane, close_loop
from jaxgate.likelihood.base import ONSET, Likelihood
from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol
from jaxgate.traces.history import Episode, length_ms, through
from jaxgate.traces.lines import noise
from jaxgate.traces.model import Sweep, Traces

# How closely the straight pieces of a fit follow the voltage: at samples, and before the first.
_SEEN_mV, _UNSEEN_mV = 0.05, 0.5
_NOISE_LAG = 4  # samples, beyond which a filter no longer makes neighbours alike


class Leak(NamedTuple):
    """What was subtracted from a file, and the membrane's own leak that this stood for."""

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
        return cls(slope, own, hold - resistance * (basis.holding_pA or 0.0), basis.holding_pA)

    def subtracted(self, sweep: Sweep) -> Vector:
        return self.subtracted_nS * (sweep.command.voltage(sweep.time_ms) - sweep.hold_mV)


@dataclass(frozen=True)
class Patch:
    """What the circuit needs of one sweep that was recorded behind a resistance."""

    row: int
    sweep: Sweep
    leak: Leak
    zeroed: bool  # whether its holding current went with the baseline
    membrane: Membrane

    def whole(self, channel_pA: Vector, membrane: Membrane, held_pA: float) -> Vector:
        """With the leak. `held_pA` is the channels' share of the holding current."""
        leak = self.leak
        offset = 0.0 if leak.holding_pA is None else leak.holding_pA - held_pA
        return channel_pA + offset + leak.own_nS * (membrane.voltage_mV - leak.hold_mV)

    def leftover(self, membrane: Membrane, onset_ms: float) -> Vector:
        """The leak that the subtraction left in the samples."""
        moved = membrane.at(membrane.voltage_mV, self.sweep.time_ms - onset_ms)
        return self.leak.own_nS * (moved - membrane.voltage_mV[0]) - self.leak.subtracted(
            self.sweep
        )

    def agreeing(self, expected_pA: Vector, values: Vector, onset_ms: float) -> Vector:
        """An expected current, moved to pass through the samples; but never across a jump."""
        grid, time = self.membrane, self.sweep.time_ms - onset_ms
        whole = values + self.zeroed * expected_pA[0] + self.leak.subtracted(self.sweep)
        miss, moved = whole - grid.at(expected_pA, time), expected_pA.copy()
        edges = np.r_[np.flatnonzero(grid.before_jump) + 1, grid.time_ms.size]
        firsts = np.r_[np.searchsorted(time, grid.time_ms[edges[:-1]] - 1e-10), time.size]
        moved[0] += miss[: firsts[0]].mean() if firsts[0] else 0.0
        for i in np.flatnonzero(np.diff(firsts)):
            cells, rows = slice(*edges[i : i + 2]), slice(*firsts[i : i + 2])
            moved[cells] += np.interp(grid.time_ms[cells], time[rows], miss[rows])
        return moved


def is_behind(problem: Problem) -> bool:
    """Whether a resistance applies. A model that knows one step cannot follow the voltage."""
    stated = any(getattr(file, "series_resistance_MOhm", None) for file in problem.likelihood.files)
    return stated and problem.model.closes


def as_recorded(problem: Problem) -> Problem:
    """Under the voltage that the samples give alone. Gaps take the nearest sample's current."""
    patches = _recorded_patches(problem)
    return _for_fitting(problem, patches, [each.membrane for each in patches], 0.0)


def bridged(
    problem: Problem, x: Vector, gains: Vector, fitted: Vector, factor: float = 1.0
) -> Problem | None:
    """Under the voltage that the samples give, with a fit's current between them.

    The fit also undoes the filter. `factor` multiplies the resistances.
    """
    likelihood, data, onset = problem.likelihood, problem.likelihood.data, _onset(problem, x)
    files = [_scaled(file, factor) for file in likelihood.files]
    scaled = replace(problem, likelihood=replace(likelihood, files=files))
    patches = _recorded_patches(scaled)
    channels = _Channels(problem, x, gains, patches)
    expected, shown, values = channels.under(problem), data.split(fitted), []
    for patch, current in zip(patches, expected, strict=True):
        sharp = patch.membrane.at(current, patch.sweep.time_ms - onset) - patch.zeroed * current[0]
        values.append(patch.sweep.values + sharp - shown[patch.row])

    def currents(membranes: list[Membrane]) -> list[Vector]:
        own = channels(membranes)
        held = _held(problem, patches, own)
        parts = zip(patches, own, membranes, held, values, strict=True)
        return [p.agreeing(p.whole(*whole), value, onset) for p, *whole, value in parts]

    membranes = close_loop([each.membrane for each in patches], currents)
    return membranes and _padded_like(problem, _for_fitting(scaled, patches, membranes, onset))


def closed(
    problem: Problem, x: Vector, gains: Vector, hold_mV: float | None = None
) -> tuple[Problem, Vector] | None:
    """Under the voltage that the model's own current leaves; and the leak left in each sample.

    `hold_mV` is as for `Leak.of`.
    """
    patches = _patches(problem, lambda sweep: sweep.time_ms[-1:], hold_mV)
    channels, start = _Channels(problem, x, gains, patches), []
    for patch in patches:
        unloaded = patch.membrane.driven(0 * patch.membrane.time_ms)
        start.append(patch.membrane.following(unloaded))
    holds = [np.r_[p.leak.hold_mV, m.voltage_mV[1:]] for p, m in zip(patches, start, strict=True)]
    resting = [replace(m, voltage_mV=each) for m, each in zip(start, holds, strict=True)]
    held = _held(problem, patches, channels(resting))

    def currents(membranes: list[Membrane]) -> list[Vector]:
        parts = zip(patches, channels(membranes), membranes, held, strict=True)
        return [patch.whole(*whole) for patch, *whole in parts]

    if (membranes := close_loop(start, currents)) is None:
        return None
    leftover = _leftover(problem, patches, membranes, _onset(problem, x))
    return _under(problem, patches, membranes), leftover


def _patches(
    problem: Problem, times_of: Callable[[Sweep], Vector], hold_mV: float | None = None
) -> list[Patch]:
    """At the command. A sweep that later ones remember is followed until the next begins."""
    likelihood, patches = problem.likelihood, []
    remembers = getattr(problem.model, "inactivates", False)
    onset = problem.space.parameters.get(ONSET)
    margin_ms = 0.01 - min(problem.fixed[ONSET] if onset is None else onset.bounds[0], 0.0)
    for i, file in enumerate(likelihood.files):
        if not file.series_resistance_MOhm:
            continue
        leak, rows = Leak.of(file, hold_mV), np.flatnonzero(likelihood.data.file_of_sweep == i)
        for row, sweep, order in zip(rows.tolist(), file.sweeps, file.orders, strict=True):
            command, end = sweep.command, sweep.time_ms[-1] + margin_ms
            if remembers and order < len(file.history):
                command = _continued(command, end, file.history[order])
                end = max(end, length_ms(file.history[order]))
            circuit = file.series_resistance_MOhm, file.capacitance_pF or 0.0
            membrane = Membrane.of(*circuit, command, np.r_[times_of(sweep), end])
            patches.append(Patch(row, sweep, leak, file.subtraction is not None, membrane))
    return patches


def _continued(command: Protocol, until_ms: float, history: Protocol) -> Protocol:
    """A sweep's own command, whose last level would go on for ever, and then its history's."""
    own, rest = Episode.of(command), Episode.of(history)
    early, late = own.time_ms < until_ms, rest.time_ms > until_ms
    seam = command.voltage(until_ms), history.voltage(until_ms)
    time = np.r_[own.time_ms[early], until_ms, until_ms, rest.time_ms[late]]
    return through(command.hold_mV, time, np.r_[own.voltage_mV[early], seam, rest.voltage_mV[late]])


def _recorded_patches(problem: Problem) -> list[Patch]:
    patches = []
    for patch in _patches(problem, lambda sweep: sweep.time_ms):
        grid, time, values = patch.membrane, patch.sweep.time_ms, patch.sweep.values
        latest = np.maximum.accumulate(grid.time_ms * np.roll(grid.before_jump, 1))  # jump
        seen = np.searchsorted(time, grid.time_ms, "right") > np.searchsorted(time, latest - 1e-10)
        seen &= grid.time_ms <= time[-1]
        grid = replace(
            grid,
            tolerance_mV=np.where(seen, _SEEN_mV, _UNSEEN_mV),
            noise_mV=grid.resistance_GOhm * noise(values, _NOISE_LAG if values.size > 100 else 1),
            noise_ms=2 * np.ptp(time) / time.size,
        )
        current = patch.agreeing(patch.whole(0 * grid.time_ms, grid, 0.0), values, 0.0)
        patches.append(replace(patch, membrane=grid.following(grid.driven(current))))
    return patches


class _Channels:
    """The model's current on the grids of some sweeps, with neither filter nor baseline."""

    def __init__(self, problem: Problem, x: Vector, gains: Vector, patches: list[Patch]) -> None:
        likelihood, data = problem.likelihood, problem.likelihood.data
        grids = [each.membrane for each in patches]
        sweep = np.repeat([each.row for each in patches], [each.time_ms.size for each in grids])
        time = np.concatenate([each.time_ms - 1e-7 * each.before_jump for each in grids])
        last = data.experiment.last_ms.copy()
        last[[each.row for each in patches]] = [each.time_ms[-1] for each in grids]
        points = {"time_ms": time + _onset(problem, x), "value": 0 * time, "weight": 1 + 0 * time}
        data = replace(
            data, experiment=data.experiment._replace(last_ms=last), sweep=sweep, **points
        )
        files = [replace(file, filter_kHz=None, subtraction=None) for file in likelihood.files]
        least = likelihood.least._replace(points=0)
        self._problem = replace(
            problem,
            likelihood=replace(likelihood, files=files, data=data, least=least, size_effect=None),
        )
        self._x, self._gains, self._patches = x, gains, patches

    def __call__(self, membranes: list[Membrane]) -> list[Vector]:
        return self.under(_under(self._problem, self._patches, membranes))

    def under(self, other: Problem) -> list[Vector]:
        """At the voltages of another problem."""
        theirs = other.likelihood.data.experiment
        problem = _with(self._problem, membrane=theirs.membrane, histories=theirs.histories)
        self._problem = problem = grown(problem, sizes_of(problem))
        likelihood, sweep = problem.likelihood, problem.likelihood.data.sweep
        unit = np.asarray(solve.predict(problem.objective, self._x))[: sweep.size]
        return np.split(
            likelihood.fitted(self._gains, sweep, unit), np.flatnonzero(np.diff(sweep)) + 1
        )


def _held(problem: Problem, patches: Sequence[Patch], currents: Sequence[Vector]) -> Vector:
    """For each sweep, the mean of the currents at the holds of its file."""
    file = problem.likelihood.data.file_of_sweep[[each.row for each in patches]]
    return np.bincount(file, [each[0] for each in currents])[file] / np.bincount(file)[file]


def _under(problem: Problem, patches: Sequence[Patch], membranes: Sequence[Membrane]) -> Problem:
    likelihood = problem.likelihood
    voltages, histories = list(likelihood.data.experiment.protocols), []
    for patch, membrane in zip(patches, membranes, strict=True):
        voltages[patch.row] = membrane.protocol
    for i, file in enumerate(likelihood.files):
        history = file.history
        if file.series_resistance_MOhm and getattr(problem.model, "inactivates", False):
            rows = np.flatnonzero(likelihood.data.file_of_sweep == i)
            own = {order: voltages[row] for order, row in zip(file.orders, rows, strict=True)}
            history = tuple(own.get(order, each) for order, each in enumerate(history))
        histories += [history[:order] for order in file.orders]
    return _with(problem, membrane=voltages, histories=histories)


def _with(problem: Problem, **fields: object) -> Problem:
    likelihood: Likelihood = problem.likelihood
    data = replace(likelihood.data, experiment=likelihood.data.experiment._replace(**fields))
    return replace(problem, likelihood=replace(likelihood, data=data))


def _for_fitting(
    problem: Problem, patches: list[Patch], membranes: list[Membrane], onset_ms: float
) -> Problem:
    """With the data as they would be had the leak been subtracted at the membrane's voltage."""
    problem = _under(problem, patches, membranes)
    likelihood = problem.likelihood
    value = np.concatenate([sweep.values for sweep in likelihood.data.sweeps])
    value -= _leftover(problem, patches, membranes, onset_ms)
    return replace(
        problem, likelihood=replace(likelihood, data=replace(likelihood.data, value=value))
    )


def _leftover(
    problem: Problem, patches: list[Patch], membranes: list[Membrane], onset_ms: float
) -> Vector:
    parts = [0 * sweep.time_ms for sweep in problem.likelihood.data.sweeps]
    for patch, membrane in zip(patches, membranes, strict=True):
        parts[patch.row] = patch.leftover(membrane, onset_ms)
    return np.concatenate(parts)


def _padded_like(old: Problem, new: Problem) -> Problem:
    return grown(new, type(sizes_of(old))(*map(max, sizes_of(old), sizes_of(new))))


def _onset(problem: Problem, x: Vector) -> float:
    return float((problem.fixed | problem.space.values(x))[ONSET])


def _scaled(file: Traces, factor: float) -> Traces:
    resistance = file.series_resistance_MOhm
    return replace(file, series_resistance_MOhm=resistance and factor * resistance)
