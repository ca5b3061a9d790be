"""What a measurement gives, and how readings of single sweeps become an estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from jaxgate.findings import Finding, Weight
from jaxgate.measurements.course import Reading
from jaxgate.parameters import Parameter, Vector, coordinate
from jaxgate.stored import Estimate

_NEAR_mV = 40.0  # over which a time or a share is a smooth function of the voltage


@dataclass(frozen=True)
class Measured:
    """What the sweeps of one recording show without a model.

    Attributes:
        estimates: by name, each with its 95 % interval. What cannot be measured is absent.
        curves: by name, the `values` against `voltage_mV`, with a `label` and an `axis`; and
            for a curve that should be one, `boltzmann`: its midpoint, slope, size and floor.
        quality: the size, noise and leak in the data's units, and what repetitions differ by.
    """

    estimates: dict[str, Estimate] = field(default_factory=dict)
    curves: dict[str, dict[str, Any]] = field(default_factory=dict)
    quality: dict[str, float] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def __or__(self, other: "Measured") -> "Measured":
        return Measured(
            self.estimates | other.estimates,
            self.curves | other.curves,
            self.quality | other.quality,
            self.findings + other.findings,
        )

    @property
    def doubts(self) -> list[Finding]:
        """The reasons, if any, for which one might leave this cell out."""
        return [each for each in self.findings if each.weight > Weight.NOTE]


def positive(unit: str, meaning: str) -> Parameter:
    return Parameter(1.0, (0.0, np.inf), unit, meaning)


def signed(unit: str, meaning: str) -> Parameter:
    """It is determined if it is known to 10 of its unit."""
    return Parameter(0.0, (-np.inf, np.inf), unit, meaning, scale=10.0)


def curve(label: str, axis: str, voltage_mV: Any, values: Any) -> dict[str, Any]:
    order = np.argsort(voltage_mV, kind="stable")
    voltages, values = (np.asarray(each, float)[order].tolist() for each in (voltage_mV, values))
    return {"label": label, "axis": axis, "voltage_mV": voltages, "values": values}


def estimate(quantity: Parameter, value: float, low: float, high: float, **words: Any) -> Estimate:
    """An end that is not finite is open. `words` fill the gaps in the quantity's meaning."""
    low, high = np.clip([low, high], *quantity.bounds).tolist()
    ends = [coordinate(quantity, end) - coordinate(quantity, value) for end in (low, high)]
    determined = bool(np.all(np.abs(ends) <= (1.0 if quantity.scale else np.log(2))))
    return Estimate(
        value=float(value),
        unit=quantity.unit,
        meaning=quantity.meaning.format(**words) if words else quantity.meaning,
        free=True,
        identifiable=determined,
        stderr=(high - low) / (2 * 1.96) if np.isfinite(ends).all() else None,
        interval=(low if np.isfinite(ends[0]) else None, high if np.isfinite(ends[1]) else None),
        method="measured",
    )


def around(quantity: Parameter, value: float, margin: float, beyond: float = 0.0) -> Vector:
    """The ends of an interval, which for a positive quantity is even in the logarithm."""
    margins = np.array([-margin, margin])
    ends = value + margins if quantity.scale else value * np.exp(margins / value)
    return ends + np.array([0.0, beyond])


def unbounded(found: Estimate, low: bool = False, high: bool = False) -> Estimate:
    """With the ends open that the sweeps do not show."""
    if not (low or high) or found.interval is None:
        return found
    ends = None if low else found.interval[0], None if high else found.interval[1]
    return replace(found, identifiable=False, stderr=None, interval=ends)


def quantile(freedom: float) -> float:
    return float(stdtrit(freedom, 0.975))


def reading_at(
    voltage_mV: float, voltages: Sequence[float], readings: Sequence[Reading], freedom: float
) -> Reading:
    """The mean reading at one voltage, with the 95 % margin in place of its error.

    The channels' own noise is too slow to show within a sweep. It shows as scatter of the
    neighbouring sweeps about a smooth curve, so the larger of the two margins counts.
    """
    offsets, (values, errors, beyond) = np.subtract(voltages, voltage_mV), np.transpose(readings)
    own, near = offsets == 0, np.abs(offsets) <= _NEAR_mV
    value, margin = values[own].mean(), quantile(freedom) * errors[own].mean()
    levels = np.unique(offsets[near]).size
    weights = np.fmin(errors[own].mean() / errors[near], 1.0)
    design = weights[:, None] * np.vander(offsets[near] / _NEAR_mV, min(levels, 3) + (levels > 7))
    if (spare := near.sum() - design.shape[1]) >= 2:
        logs = values[near].min() > 0.1 * value > 0  # times change by factors
        smooth = weights * (np.log(values[near]) * value if logs else values[near])
        left = smooth - design @ np.linalg.lstsq(design, smooth)[0]
        margin = max(margin, quantile(spare) * np.sqrt(left @ left / spare))
    return Reading(float(value), float(margin / own.sum() ** 0.5), float(beyond[own].max()))


def quoted(quantity: Parameter, reading: Reading, **words: Any) -> Estimate:
    """From what `reading_at` gives."""
    return estimate(quantity, reading.value, *around(quantity, *reading), **words)
