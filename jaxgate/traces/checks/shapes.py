"""Which fits a family's rises better: a delay of gating from time zero, or a later start."""

from collections.abc import Callable

import numpy as np

from jaxgate.traces.recording import Floats

Curve = tuple[Floats, Floats, float, float]  # times, values, and the rise's middle and width

_POWERS = np.array([1.0, 2.0, 4.0, 8.0, 25.0])
_GATES = np.array([2.0, 3.0, 4.0, 6.0, 9.0, 14.0, 20.0, 25.0, 32.0])  # Cole and Moore needed 25
_SKEWS = np.array([-0.3, 0.0, 0.3, 0.6, 1.0, 1.5])  # 0 is lognormal, and 1 is normal
_FLOOR = 0.004  # of a rise: no shape here is true to better than this


def late_start(curves: list[Curve], foot_ms: float) -> tuple[float, float, float, float]:
    """The best late start, the chi-square by which it beats a delay, and the span it may lie in."""
    narrowest = min(width for *_, width in curves)
    starts = np.unique(np.maximum(foot_ms - narrowest * np.linspace(0, 1.1, 14) ** 1.5, 0.0))
    late = sum(_late(curve, starts) for curve in curves)  # the power is shared, as the start is
    delayed = sum(min(_gates(curve), _spread(curve)) for curve in curves)
    free = max(sum(curve[0].size - 4 for curve in curves), 4)
    best = np.min(late, axis=1)
    variance = min(best.min(), delayed) / free + _FLOOR**2
    # Neighbouring samples share their errors, so many of them are worth little more than 25.
    variance *= max(free / len(curves) / 25, 1)
    likely = starts[best <= best.min() + 9 * variance]
    evidence = (delayed - best.min()) / variance
    return float(starts[best.argmin()]), float(evidence), float(likely[0]), float(likely[-1])


def _late(curve: Curve, starts: Floats) -> Floats:
    """The least sum of squares of (1 - exp(-(t - start) / tau))^n, for each start and n."""
    time, values, half, _ = curve
    start, power = (x.reshape(-1, 1) for x in np.meshgrid(starts, _POWERS, indexing="ij"))
    tau = np.maximum(half - start, 1e-9) / -np.log1p(-(0.5 ** (1 / power)))
    since = np.maximum(time - start, 0) / tau
    sums = _least(lambda p: (-np.expm1(-since * np.exp(p[:, :1]))) ** power, values, len(tau), 1)
    return sums.reshape(starts.size, -1)


def _gates(curve: Curve) -> float:
    """The same for n^k from time zero."""
    time, values, half, _ = curve
    power = _GATES[:, None]
    since = np.maximum(time, 0) / half * -np.log1p(-(0.5 ** (1 / power)))
    return _least(
        lambda p: (-np.expm1(-since * np.exp(p[:, :1]))) ** power, values, len(power), 1
    ).min()


def _spread(curve: Curve) -> float:
    """The same for delays that are normal in some power of time, as those of bubbles are."""
    time, values, half, width = curve
    skew = _SKEWS[:, None] + 1e-6
    scaled = (np.maximum(time / half, 1e-9) ** skew - 1) / skew * 2.56 * half / width

    def shape(p: Floats) -> Floats:
        z = np.clip((scaled - p[:, 1:]) * np.exp(p[:, :1]), -8, 8)
        return 0.5 + 0.5 * np.tanh(0.7979 * z + 0.0357 * z**3)  # the normal law, to 2e-4

    return _least(shape, values, len(skew), 2).min()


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
