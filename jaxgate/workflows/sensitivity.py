"""How the sweeps that a fitted model predicts depend on each of its parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxgate.epochs import Epoch, epochs_of
from jaxgate.errors import ComputationError, InputError
from jaxgate.estimation.problem import Problem
from jaxgate.likelihood.base import ONSET
from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol
from jaxgate.report.fit_sensitivity import FitSensitivity
from jaxgate.report.sensitivity_courses import SweepSensitivity
from jaxgate.stored import Outcome, protocol_of
from jaxgate.workflows.predict import linearize, model_of, problem_of, record_of, resolved

_POINTS = 300  # over a sweep, and again after each of its first jumps
_JUMPS = 20
_ROUNDING = 1e-9  # of the current


def fit_sensitivity(
    result: Outcome, protocols: Sequence[Protocol] | None = None, file: int = 0
) -> FitSensitivity:
    """See `FitResult.sensitivity`."""
    commands, ends, gains = zip(*_sweeps(result, protocols, file), strict=True)
    times = list(map(_times, commands, ends))
    values = _values(result, file)
    problem, x = problem_of(
        _unrecorded(result), file, [*zip(commands, times, strict=True)], [*values]
    )
    parts = np.split(_linear(problem, x), np.cumsum([time.size for time in times])[:-1], axis=1)
    parts = [gain * part for gain, part in zip(gains, parts, strict=True)]
    parameters = {
        name: replace(each, value=values[name]) for name, each in problem.space.parameters.items()
    }
    outputs, slopes = _outputs(commands, times, parts)
    scales = np.array([each.scale or 1.0 for each in parameters.values()])
    return FitSensitivity(
        parameters,
        [name for name in values if name in result.parameters and result.parameters[name].free],
        outputs,
        {output: dict(zip(values, row.tolist(), strict=True)) for output, row in slopes.items()},
        [
            SweepSensitivity(
                protocol, time, part[0], dict(zip(values, part[1:] / scales[:, None], strict=True))
            )
            for protocol, time, part in zip(commands, times, parts, strict=True)
        ],
    )


def _sweeps(
    result: Outcome, protocols: Sequence[Protocol] | None, file: int
) -> list[tuple[Protocol, float, float]]:
    """Each one's protocol, length and gain."""
    fitted = [
        (protocol_of(each), each["time_deciles_ms"][-1], result.values.get(each["gain"]) or 1.0)
        for each in record_of(result, file)["sweeps"]
    ]
    if protocols is None:
        return fitted
    protocols = [protocols] if isinstance(protocols, Protocol) else protocols
    if not protocols or not all(isinstance(each, Protocol) for each in protocols):
        raise InputError("the sweeps are not protocols: give a list of jg.Protocol.")
    longest, gain = max(end for _, end, _ in fitted), float(np.median([x[2] for x in fitted]))
    return [(each, float(each.pieces().start_ms[-1]) or longest, gain) for each in protocols]


def _times(protocol: Protocol, end_ms: float) -> Vector:
    """Crowded after each jump, where the current changes fastest."""
    jumps, corners = protocol.jumps(), protocol.outline().start_ms
    edges = np.unique(np.r_[0.0, jumps[jumps < end_ms][:_JUMPS], max(end_ms, 1e-3)])
    shares = np.linspace(0, 1 - 1e-7, _POINTS) ** 3
    crowded = edges[:-1, None] + np.diff(edges)[:, None] * shares
    bends = corners[corners < end_ms] if corners.size > _JUMPS else []
    return np.unique(np.r_[crowded.ravel(), np.linspace(0, end_ms, _POINTS), bends].round(9))


def _values(result: Outcome, file: int) -> dict[str, float]:
    """Of every parameter that has a value to move from."""
    found = {}
    for name, parameter in model_of(result).parameters.items():
        stored = result.parameters.get(name)
        value = stored.value if stored else result.data[file].get(name, parameter.value)
        if value is not None and np.isfinite(value) and (value > 0 or parameter.scale):
            found[name] = value
    return found


def _unrecorded(result: Outcome) -> Outcome:
    """Without the filter, the baseline and the onset. `problem_of` leaves out the resistance."""
    data = [{k: x for k, x in file.items() if k != "subtraction"} for file in result.data]
    parameters = {name: each for name, each in result.parameters.items() if name != ONSET}
    return replace(result, data=[x | {"filter_kHz": None} for x in data], parameters=parameters)


def _linear(problem: Problem, x: Vector) -> Vector:
    """What a figure would show, and its derivatives, on a grid that resolves it."""
    count = problem.likelihood.data.sweep.size
    linear = np.asarray(linearize(resolved(problem, x)[0].objective, x))[:, :count]
    if not np.isfinite(linear).all():
        raise ComputationError("the model has no derivative here: try less extreme voltages.")
    # A complex step carries the derivatives through the likelihood's own function, exactly.
    shown = problem.likelihood.fitted(
        np.ones(1), np.zeros(count, int), linear[0] + 1e-30j * linear[1:]
    )
    slopes = shown.imag / 1e-30
    slopes[np.abs(slopes).max(axis=1) < _ROUNDING * np.abs(shown.real).max()] = 0.0
    return np.vstack([shown[0].real, slopes])


def _outputs(
    protocols: Sequence[Protocol], times: Sequence[Vector], parts: Sequence[Vector]
) -> tuple[dict[str, float], dict[str, Vector]]:
    """Their values, and the derivatives of their logarithms by the fit's coordinates."""
    squares = np.sum([np.trapezoid(y**2, t) for t, y in zip(times, parts, strict=True)], axis=0)
    if not squares[0] > 0:
        raise InputError("the model gives no current in these sweeps: raise --test.")
    whole = np.hstack(parts)
    top = whole[:, np.argmax(np.abs(whole[0]))]
    outputs = {"rms": float(np.sqrt(squares[0] / sum(map(np.ptp, times)))), "peak": float(top[0])}
    slopes = {"rms": np.sqrt(squares[1:] / squares[0]), "peak": top[1:] / top[0]}
    for name, rises in (("half_rise_ms", True), ("half_decay_ms", False)):
        found = [
            (np.ptp(part[0, epoch.rows]), epoch, time, part)
            for protocol, time, part in zip(protocols, times, parts, strict=True)
            for epoch in epochs_of(protocol, time)
            if epoch.rises == rises and np.ptp(part[0, epoch.rows]) > 1e-6 * abs(top[0])
        ]
        if found:
            half = _halfway(*max(found, key=lambda each: each[0])[1:])
            outputs[name], slopes[name] = float(half[0]), half[1:] / half[0]
    return outputs, slopes


def _halfway(epoch: Epoch, time_ms: Vector, linear: Vector) -> Vector:
    """The time to cover half of the largest change since the jump, and its derivatives."""
    time = time_ms[epoch.rows] - epoch.start_ms
    moved = linear[:, epoch.rows] - linear[:, epoch.rows][:, :1]
    far = moved[:, np.argmax(np.abs(moved[0]))]
    excess = (moved - far[:, None] / 2) * np.sign(far[0])
    i = int(np.argmax(excess[0] >= 0))
    share = excess[0, i - 1] / (excess[0, i - 1] - excess[0, i])
    rows = np.vstack([time, np.gradient(excess[0], time), excess[1:]])
    half, rate, *pushes = rows[:, i - 1 : i + 1] @ [1 - share, share]
    return np.r_[half, -np.array(pushes) / rate]
