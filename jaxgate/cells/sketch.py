"""A small plot of a fit, as SVG paths. Matplotlib would take longer than the fit itself."""

import numpy as np
from numpy.typing import NDArray

from jaxgate.stored import Outcome

WIDTH, HEIGHT = 300, 180
_SWEEPS, _POINTS = 12, 75  # the most that are drawn


def sketch(result: Outcome) -> dict[str, str]:
    """The `data` as dots, the `fit` as lines, and their `span` in words."""
    count = len(result.curves)
    curves = [result.curves[i] for i in np.linspace(0, count - 1, min(count, _SWEEPS), dtype=int)]
    data = [_means(curve.time_ms, curve.data) for curve in curves]
    fits = [_means(curve.smooth_time_ms, curve.smooth) for curve in curves]
    low, high = _corners(data + fits)
    low_text, high_text = (f"{float(f'{x:.3g}'):g}" for x in (low[1], high[1]))
    span = f"{low_text} to {high_text} {result.unit or 'opened'}, {high[0] - low[0]:.3g} ms"
    return drawn(data, fits) | {"span": span}


def drawn(data: list[NDArray], fits: list[NDArray]) -> dict[str, str]:
    """Each curve has rows of x and y."""
    low, high = _corners(data + fits)
    scale = np.array([WIDTH, -HEIGHT]) / np.where(high > low, high - low, 1)

    def path(lines: list[NDArray], step: str) -> str:
        parts = []
        for line in lines:
            at = np.rint((line - low) * scale + [0, HEIGHT]).astype(int)
            moves = np.diff(at, axis=0, prepend=at[:1]).tolist()
            parts.append(f"M{at[0, 0]} {at[0, 1]}" + "".join(step.format(*x) for x in moves))
        return "".join(parts).replace(" -", "-")

    return {"data": path(data, "m{} {}h0"), "fit": path(fits, "l{} {}")}


def _corners(curves: list[NDArray]) -> tuple[NDArray, NDArray]:
    points = np.concatenate(curves)
    return points.min(axis=0), points.max(axis=0)


def _means(time_ms: NDArray, values: NDArray) -> NDArray:
    """Of neighbouring points, as rows of a time and a value."""
    edges = np.linspace(0, time_ms.size, min(time_ms.size, _POINTS) + 1, dtype=int)
    points = np.nan_to_num(np.c_[time_ms, values], posinf=0, neginf=0)
    return np.add.reduceat(points, edges[:-1]) / np.diff(edges)[:, None]
