"""The kinds of noise that a recording can have, each as the covariance of a sweep's block means.

The model's derivatives are smooth, so only slow noise moves the parameters, and a few block means
for each sweep hold all that matters.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from jaxgate.parameters import Vector
from jaxgate.traces.model import Subtraction

_BLOCKS = 32  # in a sweep
_SIGNIFICANT = 2.5  # standard deviations of the lag-one autocorrelation; 0.6 % false alarms
_FILTERED = {"filtered": 1.5, "heavily filtered": 5.0}  # correlation times, in samples
_GRAIN = 1e-3  # a count of channels is not normal where nearly all are shut, or open

KINDS = (
    *("white", *_FILTERED, "shot", "proportional", "channels", "flicker", "sweep size"),
    *("offset", "drift", "slow drift", "misfit", "proportional misfit"),
)
INDEPENDENT = ("white", "shot", "proportional")
FAST = (*INDEPENDENT, *_FILTERED)
# Those that take up what a model with the wrong time course leaves.
BENDING = ("flicker", "drift", "slow drift", "misfit", "proportional misfit")


@dataclass(frozen=True)
class Blocks:
    """Runs of neighbouring points, in a row of slots for each sweep; unused slots come last."""

    index: Vector  # the slot of each point
    count: Vector  # the points in each slot

    def sum(self, values: Vector) -> Vector:
        return np.bincount(self.index, values, self.count.size).reshape(self.count.shape)

    def mean(self, values: Vector) -> Vector:
        return self.sum(values) / np.maximum(self.count, 1)


def blocks_of(sweep: Vector, fitted: Vector) -> Blocks:
    """Blocks that are short where the fitted curve changes fast. Sweeps count from 0."""
    slots = []
    for curve in np.split(fitted, np.flatnonzero(np.diff(sweep)) + 1):
        if curve.size <= _BLOCKS:
            slots.append(np.arange(curve.size))
            continue
        change = np.cumsum(np.abs(np.diff(curve, prepend=curve[0])))
        path = np.linspace(0, 1, curve.size) + change / max(change[-1], 1e-300)
        slot = np.minimum((path / path[-1] * _BLOCKS).astype(int), _BLOCKS - 1)
        slots.append(np.cumsum(np.diff(slot, prepend=slot[0]) > 0))
    width = 1 + max(slot[-1] for slot in slots)
    index = sweep * width + np.concatenate(slots)
    return Blocks(index, np.bincount(index, minlength=len(slots) * width).reshape(-1, width))


def shapes(
    kinds: Iterable[str],
    blocks: Blocks,
    fitted: Vector,
    plateau: Vector,
    subtraction: Subtraction | None,
) -> Vector:
    """For each kind at a size of 1. `plateau` is each sweep's level with every channel open."""
    used, count = blocks.count > 0, np.maximum(blocks.count, 1)
    signed, mean, square = (blocks.mean(x) for x in (fitted, np.abs(fitted), fitted**2))
    each, outer = np.eye(count.shape[1]) / count[:, None], signed[..., None] * signed[:, None]
    edges = np.cumsum(np.c_[np.zeros(len(count)), blocks.count], axis=1)
    gaps, total = np.abs(edges[..., None] - edges[:, None]), edges[:, -1, None, None]

    def stationary(integral: Callable[[Vector], Vector], samples: Vector | float) -> Vector:
        """From the second integral of an autocorrelation."""
        sums = -np.diff(np.diff(samples**2 * integral(gaps / samples), axis=1), axis=2)
        return sums / (count[..., None] * count[:, None])

    def channels() -> Vector:
        # N channels that open once have the covariance (top min(a, b) - a b) / N. Within a block,
        # the mean of min(a, b) lies below the mean level by 1 / sqrt(3) of the level's spread.
        top = np.maximum(np.abs(plateau), mean.max(axis=1))[:, None, None]
        spread = np.sqrt(np.maximum(square - mean**2, 0) / 3)
        within = np.minimum(spread, np.diff(mean, prepend=0).clip(0))[..., None]
        lower = np.minimum(mean[..., None], mean[:, None]) - within * np.eye(count.shape[1])
        return top * lower - np.abs(outer) + _GRAIN * top**2 * each

    forms: dict[str, Callable[[], Vector]] = {
        "white": lambda: each,
        **{kind: lambda x=x: stationary(_smooth, x) for kind, x in _FILTERED.items()},
        "shot": lambda: each * mean[..., None],
        "proportional": lambda: each * square[..., None],
        "channels": channels,
        "flicker": lambda: outer * stationary(_rough, 0.05 * total),
        "sweep size": lambda: outer,
        "offset": lambda: np.ones(each.shape),
        "drift": lambda: stationary(_rough, 0.03 * total),
        "slow drift": lambda: stationary(_rough, 0.25 * total),
        "misfit": lambda: stationary(_smooth, 0.08 * total),
        "proportional misfit": lambda: outer * stationary(_smooth, 0.12 * total),
    }
    result = np.array([forms[kind]() + baseline_variance(kind, subtraction) for kind in kinds])
    return result * (used[..., None] & used[:, None])


def _rough(x: Vector) -> Vector:
    """Of exp(-x)."""
    return x + np.expm1(-x)


def _smooth(x: Vector) -> Vector:
    """Of exp(-x^2 / 2)."""
    return np.sqrt(np.pi / 2) * x * erf(x / np.sqrt(2)) + np.expm1(-(x**2) / 2)


def _of_mean(kind: str, samples: float | None) -> float:
    """The variance of a mean over a stretch that carries no current."""
    if samples is None or kind not in ("white", *_FILTERED):
        return 0.0
    x = np.array(samples / _FILTERED.get(kind, 1))
    return 1 / samples if kind == "white" else float(2 * _smooth(x) / x**2)


def baseline_variance(kind: str, subtraction: Subtraction | None) -> float:
    return 0.0 if subtraction is None else _of_mean(kind, subtraction.baseline_samples)


def leak_variance(kind: str, subtraction: Subtraction | None) -> float:
    """Of the leak's slope, which all sweeps of a file share."""
    if subtraction is None or subtraction.leak_span_mV is None:
        return 0.0
    step = baseline_variance(kind, subtraction) + _of_mean(kind, subtraction.leak_samples)
    return step / subtraction.leak_span_mV**2


def autocorrelation(sweep: Vector, residual: Vector) -> tuple[float, bool]:
    """The correlation of neighbours within a sweep, and whether it exceeds what chance allows."""
    same = np.diff(sweep) == 0
    power = np.sum((residual[1:] ** 2 + residual[:-1] ** 2)[same]) / 2
    rho = float(np.sum((residual[1:] * residual[:-1])[same]) / max(power, 1e-300))
    return rho, bool(rho * np.sqrt(same.sum()) > _SIGNIFICANT)
