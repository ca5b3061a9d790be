"""Global sensitivity: the mean square gradient over a box of parameters.

For a parameter spread evenly over [0, 1], the mean of (dy/dx)^2 over pi^2 Var(y) bounds its total
Sobol index from above, by Poincare's inequality: Sobol and Kucherenko's derivative-based measure.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from jaxgate.ensemble.devices import whole_number
from jaxgate.ensemble.fields import FIELDS
from jaxgate.ensemble.outputs import OUTPUTS, DEEPEST_HOLD_mV
from jaxgate.ensemble.population import Population
from jaxgate.ensemble.sensitivities import (
    SIGNED,
    TIME_POINTS,
    Table,
    differentiate,
    operating_point,
    table,
)
from jaxgate.errors import InputError, unknown
from jaxgate.physics.channel import Channel
from jaxgate.settings import number

Box = dict[str, tuple[float, float]]

_CONSTANT = 1e-9  # a smaller spread of log(output) is the solvers' own error


@dataclass(frozen=True, eq=False)
class GlobalSensitivity:
    """What `global_sensitivity` found. An output that changes sign in the box has NaN rows."""

    box: Box
    rms: Table  # root mean square change of log(output), at its local slope, across a whole range
    sobol_bound: Table  # of the total Sobol index; NaN if the output is constant or has gaps
    n_points: int
    n_left_out: dict[str, int]  # for each output, points where it failed or was infinite or zero


def global_sensitivity(
    channel: Channel,
    population: Population,
    hold_mV: float = -80.0,
    test_mV: float = 80.0,
    *,
    box: Mapping[str, tuple[float, float]] | None = None,
    n_points: int = 128,
    seed: int = 0,
    deep_hold_mV: float = DEEPEST_HOLD_mV,
) -> GlobalSensitivity:
    """The outputs of `sensitivity`, differentiated at scrambled Sobol points that fill a box.

    `box` gives (low, high) for each parameter that varies: evenly in its logarithm, or in itself
    if it is signed. By default all vary, each over a factor of 2 about its value, or over 15 K,
    30 mV or 0.002 /mV. The measures depend on the box, and carry the sampling error of `n_points`,
    which is rounded up to a power of two.

    Example:
        >>> population, box = jg.Population(dipole_mV=-80.0), {"Db": (1e-20, 1e-19)}
        >>> found = jg.global_sensitivity(jg.Channel(), population, box=box, n_points=4)
        >>> round(found.rms["delay_ms"]["Db"], 3)  # ln 10, since the delay goes as 1 / Db
        2.303
    """
    values, holds, test = operating_point(channel, population, hold_mV, test_mV, deep_hold_mV)
    ranges = _around(values) if box is None else checked_box(box)
    power = (whole_number("n_points", n_points, 2) - 1).bit_length()
    sobol = qmc.Sobol(len(ranges), seed=whole_number("seed", seed, 0))
    points, rates = _fill(ranges, sobol.random_base2(power))
    rows = [list({**values, **ranges}).index(name) for name in ranges]
    outputs, slopes = [], []
    # A batched Jacobian would take far longer to compile than these reuses of the local one to run.
    for point in points:
        moved = {**values, **dict(zip(ranges, point, strict=True))}
        (output, _), (slope, _) = differentiate(moved, holds, test, np.zeros(TIME_POINTS))
        outputs.append(output)
        slopes.append(slope[rows])
    by_output = zip(
        np.transpose(outputs), np.moveaxis(np.array(slopes), -1, 0) * rates, strict=True
    )
    measures = [_measures(output, slope) for output, slope in by_output]
    rms, bound, left_out = zip(*measures, strict=True)
    return GlobalSensitivity(
        box=ranges,
        rms=table(ranges, np.array(rms).T),
        sobol_bound=table(ranges, np.array(bound).T),
        n_points=len(points),
        n_left_out=dict(zip(OUTPUTS, left_out, strict=True)),
    )


def _around(values: Mapping[str, float]) -> Box:
    def around(name: str, value: float) -> tuple[float, float]:
        scale = FIELDS[name].scale
        if scale is None:
            return value / 2**0.5, value * 2**0.5
        return value - scale / 2, value + scale / 2

    # An ion that is absent has no logarithm to vary.
    return {name: around(name, x) for name, x in values.items() if x != 0 or name in SIGNED}


def checked_box(box: Mapping[str, Any]) -> Box:
    """The ranges as numbers, each with its lower end first."""
    if not box:
        raise InputError("the box is empty: give a range for at least one parameter.")
    ranges = {}
    for name, ends in box.items():
        if name not in FIELDS:
            raise unknown("parameter", name, FIELDS)
        if np.shape(ends) != (2,):
            raise InputError(f"the range of {name} is not two numbers: give LOW,HIGH.")
        low, high = ranges[name] = number(name, ends[0]), number(name, ends[1])
        if low >= high:
            raise InputError(f"the range of {name} is empty: give the lower end first.")
        if low <= 0 and name not in SIGNED:
            raise InputError(f"the range of {name} has no logarithm: give ends above 0.")
    return ranges


def _fill(ranges: Box, unit_points: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
    """The parameters at points of the unit cube, and their derivatives along its axes."""
    signed = np.array([name in SIGNED for name in ranges])
    ends = np.array([*ranges.values()]).T
    low, high = np.where(signed, ends, np.log(np.where(signed, 1.0, ends)))
    even = low + unit_points * (high - low)
    points = np.where(signed, even, np.exp(np.where(signed, 0.0, even)))
    return points, (high - low) * np.where(signed, 1.0, points)


def _measures(output: NDArray[np.float64], slopes: NDArray[np.float64]) -> tuple[Any, Any, int]:
    """For one output: each parameter's rms slope and bound, and the count of points left out."""
    kept = np.isfinite(output) & (output != 0) & np.isfinite(slopes).all(axis=1)
    left_out, undefined = int(np.sum(~kept)), np.full(slopes.shape[1], np.nan)
    if len(set(np.sign(output[kept]))) != 1:
        return undefined, undefined, left_out
    rms = np.sqrt(np.mean((slopes[kept] / output[kept, None]) ** 2, axis=0))
    spread = np.std(np.log(np.abs(output[kept])))
    bounded = left_out == 0 and spread > _CONSTANT
    return rms, (rms / (np.pi * spread)) ** 2 if bounded else undefined, left_out
