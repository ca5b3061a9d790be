"""The curves that a result draws: each sweep beside its fit."""

import numpy as np

from jaxgate.estimation.solve import Solution
from jaxgate.parameters import Vector
from jaxgate.stored import Curve
from jaxgate.traces.model import Sweep

_SMOOTH = 80  # points of a drawn curve after each jump, for a sweep that has fewer


def curves_of(solution: Solution) -> tuple[Curve, ...]:
    likelihood, point = solution.problem.likelihood, solution.point
    data, observed = likelihood.data, likelihood.observed()

    def at(times: list[Vector]) -> list[Vector]:
        sweep = np.repeat(np.arange(len(times)), [time.size for time in times])
        values = (
            solution.search.read(point.x, sweep, np.concatenate(times)) if sweep.size else sweep
        )
        return np.split(
            likelihood.fitted(point.gains, sweep, values), np.cumsum([*map(len, times)])
        )

    fitted = data.split(likelihood.fitted(point.gains, data.sweep, solution.linear[0]))
    if not likelihood.has_gain:  # what is fitted is then not what is shown
        fitted = at([time for time, _ in observed])
    fine, curves = [_fine_times(sweep) for sweep in data.sweeps], []
    for i, (sweep, smooth) in enumerate(zip(data.sweeps, at(fine), strict=False)):
        drawn = (fine[i], smooth) if smooth.size else (sweep.time_ms, fitted[i])
        names = int(data.file_of_sweep[i]), sweep.name, sweep.hold_mV, sweep.test_mV
        curves.append(Curve(*names, *observed[i], fitted[i], *drawn))
    return tuple(curves)


def _fine_times(sweep: Sweep) -> Vector:
    """None are needed for a dense sweep."""
    first, last, jumps = min(sweep.time_ms[0], 0.0), sweep.time_ms[-1], sweep.command.jumps()
    edges = np.unique(np.r_[first, 0.0, jumps[jumps < last][:20], last])
    if sweep.time_ms.size >= _SMOOTH * (edges.size - 1):
        return np.zeros(0)
    shares = np.linspace(0, 1 - 1e-7, _SMOOTH) ** 1.5
    return (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()
