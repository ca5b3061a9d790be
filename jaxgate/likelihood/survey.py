"""What a model is told of the sweeps before a fit, so that it can choose its starts."""

from typing import NamedTuple

import numpy as np

from jaxgate.epochs import Epoch, epochs_of, peak
from jaxgate.likelihood.dataset import Dataset
from jaxgate.measurements.course import Course
from jaxgate.models.guide import Survey
from jaxgate.parameters import Vector


class _Rise(NamedTuple):
    sweep: int
    epoch: Epoch
    level: float
    size: float  # its weighted square


def survey_of(data: Dataset) -> Survey:
    experiment = data.experiment
    holds, tests = np.transpose([(sweep.hold_mV, sweep.test_mV) for sweep in data.sweeps])
    step, half_ms, midpoint = (holds[0], tests.max()), np.nan, np.nan
    if family := _widest_family(data):
        i, top, *_ = max(family, key=lambda rise: rise.size)
        step = top.before_mV, top.voltage_mV
        course = Course.of(top, data.sweeps[i].time_ms, data.sweeps[i].values)
        half_ms = course.upright().rough_half_ms
        voltages, levels = np.transpose([(rise.epoch.voltage_mV, rise.level) for rise in family])
        force = 1 if experiment.conductance[i] else voltages - experiment.reversal_mV[i]
        midpoint = _midpoint(voltages, np.abs(levels) / np.maximum(np.abs(force), 20))
    longest, kelvin = experiment.last_ms.max(), experiment.temperature_K[0]
    survey = Survey(data.file_of_sweep, holds, tests, step, half_ms, midpoint, longest, kelvin)
    return survey._replace(sweeps=data.sweeps, carried=any(experiment.histories))


def _widest_family(data: Dataset) -> list[_Rise]:
    """The rising steps of one file from one voltage that reach the most others, or the largest."""
    weights = np.bincount(data.sweep, data.weight) / np.bincount(data.sweep)
    families: dict[tuple[int, int], list[_Rise]] = {}
    for i, sweep in enumerate(data.sweeps):
        for epoch in epochs_of(data.experiment.protocols[i], sweep.time_ms):
            if epoch.rises:
                level = peak(sweep.values[epoch.rows])[1]
                family = families.setdefault((data.file_of_sweep[i], round(epoch.before_mV)), [])
                family.append(_Rise(i, epoch, level, weights[i] * level**2))

    def width(family: list[_Rise]) -> tuple[int, float]:
        return len({rise.epoch.voltage_mV for rise in family}), max(rise.size for rise in family)

    return max(families.values(), key=width, default=[])


def _midpoint(voltage_mV: Vector, conductance: Vector) -> float:
    """Where a rising conductance passes half of its largest value, if the steps show that."""
    order = np.argsort(voltage_mV)
    rising = np.maximum.accumulate(conductance[order])
    if np.ptp(voltage_mV) < 20 or not rising[-1] > 0:
        return np.nan
    return float(np.interp(rising[-1] / 2, rising, voltage_mV[order]))
