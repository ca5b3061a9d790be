"""Which fits a family's rises better: a delay of gating from time zero, or a later start."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxgate.traces.preparation.draft import Draft
from jaxgate.traces.recording import Floats

_POWERS = np.array([1.0, 2.0, 4.0, 8.0, 25.0])
_GATES = np.array([2.0, 3.0, 4.0, 6.0, 9.0, 14.0, 20.0, 25.0, 32.0])  # Cole and Moore needed 25
_SKEWS = np.array([-0.3, 0.0, 0.3, 0.6, 1.0, 1.5])  # 0 is lognormal, and 1 is normal
_FLOOR = 0.004  # of a rise: no shape here is true to better than this


class Rise(NamedTuple):
    """A response up to its peak, going from 0 to 1, with the times of its 10, 50 and 90 %."""

    sweep: Draft
    time: Floats
    share: Floats
    start: float
    size: float
    scatter: float
    marks: Floats

    @property
    def width(self) -> float:
        return float(self.marks[2] - self.marks[0]) + 1e-9


def late_start(rises: list[Rise], foot_ms: float) -> tuple[float, float, float, float]:
    """The best late start, the chi-square by which it beats a delay, and the span it may lie in."""
    narrowest = min(rise.width for rise in rises)
    starts = np.unique(np.maximum(foot_ms - narrowest * np.linspace(0, 1.1, 14) ** 1.5, 0.0))
    late = sum(_gates(rise, starts, _POWERS) for rise in rises)  # the power is shared too
    delayed = sum(min(_gates(rise, np.zeros(1), _GATES).min(), _spread(rise)) for rise in rises)
    free = max(sum(rise.time.size - 4 for rise in rises), 4)
    best = np.min(late, axis=1)
    variance = min(best.min(), delayed) / free + _FLOOR**2
    # Neighbouring samples share their errors, so many of them are worth little more than 25.
    variance *= max(free / len(rises) / 25, 1)
    likely = starts[best <= best.min() + 9 * variance]
    evidence = (delayed - best.min()) / variance
    return float(starts[best.argmin()]), float(evidence), float(likely[0]), float(likely[-1])


def _gates(rise: Rise, starts: Floats, powers: Floats) -> Floats:
    """The least sum of squares of (1 - exp(-(t - start) / tau))^n, for each start and n."""
    start, power = (x.reshape(-1, 1) for x in np.meshgrid(starts, powers, indexing="ij"))
    tau = np.maximum(rise.marks[1] - start, 1e-9) / -np.log1p(-(0.5 ** (1 / power)))
    since = np.maximum(rise.time - start, 0) / tau

    def shape(p: Floats) -> Floats:
        return (-np.expm1(-since * np.exp(p[:, :1]))) ** power

    return _least(shape, rise.share, len(tau), 1).reshape(starts.size, -1)


def _spread(rise: Rise) -> float:
    """The same for delays that are normal in some power of time, as those of bubbles are."""
    half, skew = rise.marks[1], _SKEWS[:, None] + 1e-6
    scaled = (np.maximum(rise.time / half, 1e-9) ** skew - 1) / skew * 2.56 * half / rise.width

    def shape(p: Floats) -> Floats:
        z = np.clip((scaled - p[:, 1:]) * np.exp(p[:, :1]), -8, 8)
        return 0.5 + 0.5 * np.tanh(0.7979 * z + 0.0357 * z**3)  # the normal law, to 2e-4

    return _least(shape, rise.share, len(skew), 2).min()


def _least(shape: Callable[[Floats], Floats], values: Floats, rows: int, count: int) -> Floats:
    """Gauss-Newton from zero on each row's `count` parameters, with an offset and a size free."""
    centred = values - values.mean()

    def residuals(p: Floats) -> Floats:
        f = shape(p)
        f = f - f.mean(1, keepdims=True)
        return centred - f * ((f @ centred) / ((f * f).sum(1) + 1e-30))[:, None]

    p, best = np.zeros((rows, count)), np.full(rows, np.inf)
    for _ in range(4):
        r = residuals(p)
        best = np.fmin(best, (r * r).sum(1))
        slopes = np.stack([(residuals(p + 1e-5 * e) - r) * 1e5 for e in np.eye(count)], 1)
        normal = slopes @ slopes.mT + 1e-6 * np.eye(count)
        p = p - np.clip(np.linalg.solve(normal, slopes @ r[..., None])[..., 0], -0.5, 0.5)
    return np.fmin(best, (residuals(p) ** 2).sum(1))
