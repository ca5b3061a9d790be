"""A problem behind its files' series resistances, in which the model sees the membrane's voltage.

In a fit that voltage follows from the recorded current. In a prediction it follows from the
model's own, so the loop is closed.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from jaxgate.estimation import solve
from jaxgate.estimation.problem import Problem
from jaxgate.estimation.sharing import sizes_of
from jaxgate.kinetics.membrane import Membrane, PROBE_mV, close_loop
from jaxgate.likelihood.base import ONSET
from jaxgate.likelihood.pipette import BehindPipette, Clamped, Leak
from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol
from jaxgate.traces.history import Episode, length_ms, through

_ROOM = 512  # pieces of a sweep, which a closed loop can fill without a new compilation


def is_behind(problem: Problem) -> bool:
    """Whether a resistance applies. A model that knows one step cannot follow the voltage."""
    stated = any(getattr(file, "series_resistance_MOhm", None) for file in problem.likelihood.files)
    return stated and problem.model.closes


def as_recorded(problem: Problem) -> Problem:
    """Under the voltage that the samples give alone. The current in a gap is a guess."""
    sweeps = problem.likelihood.data.sweeps
    clamped = _at_command(problem, problem.fixed.get(ONSET, 0.0), with_samples=True)
    return _for_fitting(problem, [each.as_recorded(sweeps[each.row].values) for each in clamped])


def bridged(problem: Problem, x: Vector, gains: Vector, fitted: Vector) -> Problem | None:
    """As recorded, but with a fit's current between the samples. The fit also undoes the filter."""
    likelihood: Any = problem.likelihood
    data, onset = likelihood.data, _onset(problem, x)
    clamped = [
        replace(each, time_ms=data.sweeps[each.row].time_ms - onset) for each in likelihood.clamped
    ]
    channels, shown = _Channels(problem, x, gains, clamped), data.split(fitted)
    start, unfiltered = [each.membrane for each in clamped], []
    for each, own in zip(clamped, channels(start), strict=True):
        sharp = each.membrane.at(own, each.time_ms) - each.leak.zeroed * own[0]
        unfiltered.append(data.sweeps[each.row].values + sharp - shown[each.row])
    held = channels.at_holds(start)

    def currents(membranes: list[Membrane]) -> list[Vector]:
        return list(map(Clamped.through, clamped, channels.with_leak(membranes, held), unfiltered))

    if (membranes := close_loop(start, currents)) is None:
        return None
    return _for_fitting(_keeping_sizes(problem), _moved(clamped, membranes))


def with_feedback(problem: Problem, x: Vector, gains: Vector) -> Problem:
    """A fitted problem that knows how strongly its noise returns through the resistance."""
    likelihood: Any = problem.likelihood
    channels = _Channels(problem, x, gains, likelihood.clamped)
    membranes = [each.membrane for each in likelihood.clamped]
    raised = [replace(each, voltage_mV=each.voltage_mV + PROBE_mV) for each in membranes]
    feedback = likelihood.data.split(np.ones(likelihood.data.sweep.size))
    for each, old, new in zip(
        likelihood.clamped, channels(membranes), channels(raised), strict=True
    ):
        slope_nS = each.membrane.at(new - old, each.time_ms) / PROBE_mV + each.leak.own_nS
        feedback[each.row] += each.membrane.resistance_GOhm * slope_nS.clip(0)
    return replace(problem, likelihood=replace(likelihood, feedback=np.concatenate(feedback)))


def scaled(problem: Problem, factor: float) -> Problem:
    """A fitted problem, had the same currents passed resistances so many times as large."""
    likelihood: Any = problem.likelihood
    membranes = [each.membrane.scaled(factor) for each in likelihood.clamped]
    return _for_fitting(_keeping_sizes(problem), _moved(likelihood.clamped, membranes))


def closed(
    problem: Problem, x: Vector, gains: Vector, hold_mV: float | None = None
) -> tuple[Problem, Vector] | None:
    """Under the voltage that the model's own current leaves; and the leak left in each sample.

    `hold_mV` is as for `Leak.of`.
    """
    problem = _with(problem, least=problem.likelihood.least._replace(pieces=_ROOM))
    clamped = _at_command(problem, _onset(problem, x), False, hold_mV)
    channels = _Channels(problem, x, gains, clamped)
    start = [each.membrane.carrying(0 * each.membrane.time_ms) for each in clamped]
    held = channels.at_holds(
        [
            replace(own, voltage_mV=np.r_[each.leak.hold_mV, own.voltage_mV[1:]])
            if each.leak.holding_pA is not None
            else own
            for each, own in zip(clamped, start, strict=True)
        ]
    )
    if (membranes := close_loop(start, lambda now: channels.with_leak(now, held))) is None:
        return None
    clamped = _moved(clamped, membranes)
    return _under(problem, clamped), _leftover(problem, clamped)


class _Channels:
    """The model's current on the grids of some sweeps, with neither filter nor baseline."""

    def __init__(self, problem: Problem, x: Vector, gains: Vector, clamped: Sequence[Clamped]):
        likelihood, data = problem.likelihood, problem.likelihood.data
        rows, grids = [each.row for each in clamped], [each.membrane for each in clamped]
        sweep = np.repeat(rows, [each.time_ms.size for each in grids])
        time = np.concatenate([each.time_ms - 1e-7 * each.before_jump for each in grids])
        last = data.experiment.last_ms.copy()
        last[rows] = [each.time_ms[-1] for each in grids]
        points = {"time_ms": time + _onset(problem, x), "value": 0 * time, "weight": 1 + 0 * time}
        experiment = data.experiment._replace(last_ms=last)
        self._problem = _with(
            problem,
            files=[replace(file, filter_kHz=None, subtraction=None) for file in likelihood.files],
            data=replace(data, experiment=experiment, sweep=sweep, **points),
            least=likelihood.least._replace(points=0),
            size_effect=None,
        )
        self._x, self._gains, self._clamped = x, gains, clamped
        self._last: tuple[Any, list[Vector]] = None, []

    def __call__(self, membranes: list[Membrane]) -> list[Vector]:
        if membranes is not self._last[0]:
            problem = _under(self._problem, _moved(self._clamped, membranes))
            likelihood, sweep = problem.likelihood, problem.likelihood.data.sweep
            unit = np.asarray(solve.predict(problem.objective, self._x))[: sweep.size]
            currents = likelihood.fitted(self._gains, sweep, unit)
            self._last = membranes, np.split(currents, np.flatnonzero(np.diff(sweep)) + 1)
            self._problem = _keeping_sizes(problem)
        return self._last[1]

    def at_holds(self, membranes: list[Membrane]) -> Vector:
        """For each sweep, the mean of the currents at the holds of its file."""
        file = self._problem.likelihood.data.file_of_sweep[[each.row for each in self._clamped]]
        sums = np.bincount(file, [current[0] for current in self(membranes)])
        return sums[file] / np.bincount(file)[file]

    def with_leak(self, membranes: list[Membrane], at_holds: Vector) -> list[Vector]:
        parts = zip(self._clamped, membranes, self(membranes), at_holds, strict=True)
        return [own + each.leak.current(now.voltage_mV, held) for each, now, own, held in parts]


def _at_command(
    problem: Problem, onset_ms: float, with_samples: bool, hold_mV: float | None = None
) -> list[Clamped]:
    """The sweeps behind a resistance. One that later ones remember lasts until the next begins."""
    likelihood, found = problem.likelihood, []
    free = problem.space.parameters.get(ONSET)
    margin_ms = 0.01 - min(onset_ms, free.bounds[0] if free else 0.0)
    for i, file in enumerate(likelihood.files):
        if not file.series_resistance_MOhm:
            continue
        leak, rows = Leak.of(file, hold_mV), np.flatnonzero(likelihood.data.file_of_sweep == i)
        circuit = file.series_resistance_MOhm, file.capacitance_pF or 0.0
        for row, sweep, order in zip(rows.tolist(), file.sweeps, file.orders, strict=True):
            command, end = sweep.command, sweep.time_ms[-1] + margin_ms
            if _remembers(problem, file):
                command = _continued(command, end, file.history[order])
                end = max(end, length_ms(file.history[order]))
            time = sweep.time_ms - onset_ms
            membrane = Membrane.of(*circuit, command, np.r_[time if with_samples else [], end])
            found.append(Clamped(row, leak, time, leak.subtracted(sweep), membrane))
    return found


def _remembers(problem: Problem, file: Any) -> bool:
    return bool(file.history and getattr(problem.model, "inactivates", False))


def _continued(command: Protocol, until_ms: float, history: Protocol) -> Protocol:
    """A sweep's own command, whose last level would go on for ever, and then its history's."""
    own, rest = Episode.of(command), Episode.of(history)
    early, late = own.time_ms < until_ms, rest.time_ms > until_ms
    seam = command.voltage(until_ms), history.voltage(until_ms)
    time = np.r_[own.time_ms[early], until_ms, until_ms, rest.time_ms[late]]
    return through(command.hold_mV, time, np.r_[own.voltage_mV[early], seam, rest.voltage_mV[late]])


def _under(problem: Problem, clamped: Sequence[Clamped]) -> Problem:
    """With these voltages for the model, in the sweeps themselves and in those before each."""
    data = problem.likelihood.data
    voltages, histories = list(data.experiment.protocols), []
    for each in clamped:
        voltages[each.row] = each.membrane.protocol
    for i, file in enumerate(problem.likelihood.files):
        history = list(file.history)
        if file.series_resistance_MOhm and _remembers(problem, file):
            for order, row in zip(
                file.orders, np.flatnonzero(data.file_of_sweep == i), strict=True
            ):
                history[order] = voltages[row]
        histories += [tuple(history[:order]) for order in file.orders]
    experiment = data.experiment._replace(membrane=voltages, histories=histories)
    return _with(problem, data=replace(data, experiment=experiment))


def _for_fitting(problem: Problem, clamped: Sequence[Clamped]) -> Problem:
    """With the data as they would be had the leak been subtracted at the membrane's voltage."""
    plain = _under(problem, clamped).likelihood
    as_read = np.concatenate([sweep.values for sweep in plain.data.sweeps])
    data = replace(plain.data, value=as_read - _leftover(problem, clamped))
    known = {each.name: getattr(plain, each.name) for each in fields(plain)}
    known.update(data=data, clamped=clamped)
    return replace(problem, likelihood=BehindPipette(**known))


def _leftover(problem: Problem, clamped: Sequence[Clamped]) -> Vector:
    parts = [0 * sweep.time_ms for sweep in problem.likelihood.data.sweeps]
    for each in clamped:
        parts[each.row] = each.leftover()
    return np.concatenate(parts)


def _moved(clamped: Sequence[Clamped], membranes: Sequence[Membrane]) -> list[Clamped]:
    return [replace(each, membrane=new) for each, new in zip(clamped, membranes, strict=True)]


def _with(problem: Problem, **changes: Any) -> Problem:
    return replace(problem, likelihood=replace(problem.likelihood, **changes))


def _keeping_sizes(problem: Problem) -> Problem:
    """So that a waveform of fewer pieces needs no new compilation."""
    return _with(problem, least=sizes_of(problem))


def _onset(problem: Problem, x: Vector) -> float:
    return float((problem.fixed | problem.space.values(x))[ONSET])
