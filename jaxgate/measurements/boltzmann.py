"""A Boltzmann curve through readings, by least squares with equal weights, as labs fit it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from jaxgate.measurements.results import around, estimate, quantile, unbounded
from jaxgate.parameters import Parameter, Vector
from jaxgate.stored import Estimate

_LEVELLED = 0.9  # the share of its range that the curve must reach within the sweeps, at each end
_FOOT = 0.35  # or, where the floor is known to be zero, must start below


class Points(NamedTuple):
    """`errors` are each point's own, and each row of `shifts` is an error that they share.

    `to_come` is the share by which each would grow if its step went on.
    """

    voltage_mV: Vector
    values: Vector
    errors: Vector
    to_come: Vector
    shifts: Vector

    @classmethod
    def of(cls, rows: Iterable[tuple[float, ...]]) -> "Points":
        """From a row for each point: the four fields, and then any shifts."""
        columns = np.transpose(sorted(rows))
        return cls(columns[0], columns[1], columns[2], columns[3], columns[4:])

    def only(self, kept: Vector) -> "Points":
        return Points(*(each[..., kept] for each in self))


class Boltzmann(NamedTuple):
    """floor + size / (1 + exp((v_half - V) / slope))"""

    numbers: Vector  # v_half, slope, size and floor
    margins: Vector  # half of each one's 95 % interval
    settling: Vector  # what longer steps would add to each
    misfit: float  # the rms beyond the noise, as a share of the size
    reaches_top: bool
    reaches_foot: bool

    def estimates(self, quantities: dict[str, Parameter], **words: Any) -> dict[str, Estimate]:
        """Of the midpoint, the slope and perhaps the size. None is surer than the midpoint."""
        found = {}
        for i, (name, quantity) in enumerate(quantities.items()):
            ends = around(quantity, self.numbers[i], self.margins[i])
            ends += np.sort([0.0, self.settling[i]])
            whole = estimate(quantity, self.numbers[i], *ends, **words)
            low, high = not self.reaches_foot, not self.reaches_top
            one_sided = i != 1 and self.margins.size == 3  # with the floor fitted, none is
            found[name] = unbounded(whole, *((low, high) if one_sided else [low or high] * 2))
        midpoint = next(iter(found.values()))
        loose = {name: replace(each, identifiable=False) for name, each in found.items()}
        return found if midpoint.identifiable else loose


def boltzmann(voltage_mV: Any, v_half: Any, slope: Any, size: Any = 1, floor: Any = 0) -> Vector:
    return floor + size * expit((voltage_mV - v_half) / slope)


def fitted(points: Points, floor: bool = False, falling: bool = False) -> Boltzmann | None:
    """None if the points are too few, or show no clear change in that direction."""
    voltage, count = points.voltage_mV, 3 + floor
    unit = np.abs(points.values).max(initial=0.0)
    if np.unique(voltage.round()).size <= count or np.ptp(voltage) < 20 or not unit:
        return None
    values, errors, shifts = (each / unit for each in (points.values, points.errors, points.shifts))
    x = _least_squares(voltage, values, count)
    size = -x[2] if falling else x[2]
    shown = boltzmann(np.array([voltage.min(), voltage.max()]), x[0], np.exp(x[1]))
    residuals, slopes = _linearized(x, voltage, values)
    if size * np.ptp(shown) <= 4 * max(np.median(errors), residuals.std()):
        return None
    pulls = np.linalg.pinv(slopes, rcond=1e-13)
    margins, misfit = _margins(residuals, slopes, pulls, errors, shifts, values + residuals)
    # What still rises at the top of the curve is a second current, and not this one's settling.
    settling = pulls @ (values * points.to_come * (slopes[:, 2] < _LEVELLED))
    if floor and not (voltage.min() < x[0] < voltage.max() and margins[0] < np.ptp(voltage)):
        return None
    scales = np.array([1, np.exp(x[1]), unit, unit])
    numbers = np.r_[x[0], 1, x[2:], 0.0][:4] * scales
    foot = shown[0] <= (1 - _LEVELLED if floor else _FOOT)
    margins, settling = margins * scales[:count], settling * scales[:count]
    return Boltzmann(numbers, margins, settling, misfit / size, shown[1] >= _LEVELLED, foot)


def _linearized(x: Vector, voltage: Vector, values: Vector) -> tuple[Vector, Vector]:
    """The residuals and their slopes, in v_half, the log of the slope factor, size and floor."""
    reduced = (voltage - x[0]) / np.exp(x[1])
    share = expit(reduced)
    bell = x[2] * share * (1 - share)
    slopes = [-bell / np.exp(x[1]), -bell * reduced, share, np.ones_like(share)][: x.size]
    return x[2] * share + x[3:].sum() - values, np.transpose(slopes)


def _least_squares(voltage: Vector, values: Vector, count: int) -> Vector:
    """Levenberg-Marquardt from the best of a grid. SciPy's takes longer to import than to run."""
    middles, logs = np.meshgrid(np.linspace(voltage.min(), voltage.max(), 25), np.log([3, 8, 20]))
    shares = boltzmann(voltage, middles.reshape(-1, 1), np.exp(logs).reshape(-1, 1))
    levels = shares.mean(axis=1) * (count - 3)
    centred = shares - levels[:, None]
    sizes = centred @ values / (centred**2).sum(axis=1)
    i = np.argmax(sizes * (centred @ values))
    x = np.array([middles.flat[i], logs.flat[i], sizes[i], values.mean() - sizes[i] * levels[i]])
    x, damping = x[:count], 1e-3
    limits = np.array([[voltage.min() - 100, -1, -50, -50], [voltage.max() + 100, 5, 50, 50]])
    residuals, slopes = _linearized(x, voltage, values)
    for _ in range(100):
        curvature = slopes.T @ slopes
        damped = curvature + damping * np.diag(curvature.diagonal() + 1e-12)
        trial = np.clip(x - np.linalg.solve(damped, slopes.T @ residuals), *limits[:, :count])
        if np.abs(trial - x).max() < 1e-6:
            break
        tried = _linearized(trial, voltage, values)
        better = tried[0] @ tried[0] < residuals @ residuals
        x, (residuals, slopes) = (trial, tried) if better else (x, (residuals, slopes))
        damping = max(damping / 5, 1e-9) if better else damping * 5
    return x


def _margins(
    residuals: Vector, slopes: Vector, pulls: Vector, errors: Vector, shifts: Vector, fit: Vector
) -> tuple[Vector, float]:
    """What the noise leaves unexplained counts as scatter of the sweeps, growing with their size.

    That includes the curve's departure from a Boltzmann, which thus widens the intervals.
    """
    left = (np.eye(fit.size) - slopes @ pulls).diagonal()  # of each variance, in the residuals
    growth = np.abs(fit)
    excess = max(residuals @ residuals - left @ errors**2, 0.0) / (left @ growth)
    own = pulls**2 @ (errors**2 + excess * growth)
    shared = ((pulls @ shifts.T) ** 2).sum(axis=1)
    margins = np.sqrt(quantile(fit.size - len(pulls)) ** 2 * own + quantile(30) ** 2 * shared)
    return margins, float(np.sqrt(excess * growth.mean()))
