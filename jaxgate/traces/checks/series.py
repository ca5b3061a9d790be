"""Series that are not one curve against time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from jaxgate.findings import Finding, serious
from jaxgate.traces.checks.evidence import Evidence
from jaxgate.traces.formats.tables.layout import why_no_time
from jaxgate.traces.lines import middle, noise
from jaxgate.traces.recording import Curve, Floats, listed

_MOST_CURVES = 8


def check(read: Evidence) -> Iterator[Finding]:
    curves, sweeps = read.stored, read.sweeps
    for curve in curves:
        if reason := why_no_time(curve.time):
            whose = f" of {curve.name[:40]!r}" if curve.name else ""
            statement = f"the times{whose} {reason}, so that column seems to hold something else."
            yield serious("no_time", statement)
            return
    peak = max(float(np.abs(sweep.values).max()) for sweep in sweeps)
    mixed = [
        s.called for s in sweeps if s.protocol is None and _in_bands(s.time_ms, s.values, peak)
    ]
    mixed = mixed or [repr(c.name[:40]) if c.name else "it" for c in curves if _in_passes(c)]
    if mixed:
        yield serious(
            "mixed_curves",
            f"{listed(mixed)} seems to hold several curves in one series.",
            "Give each curve its own name, column or file.",
        )


def _in_passes(curve: Curve) -> bool:
    """Whether time runs through its span more than once, along curves that differ."""
    starts = np.flatnonzero(np.diff(curve.time) < -0.5 * np.ptp(curve.time)) + 1
    if not 0 < starts.size < 30:
        return False
    passes = [
        (curve.time[a:b], curve.values[a:b])
        for a, b in pairwise([0, *starts, curve.time.size])
        if b - a >= 6 and (np.diff(curve.time[a:b]) >= 0).mean() > 0.9
    ]
    for (time, values), (later, others) in pairwise(passes):
        inside = (later >= time.min()) & (later <= time.max())
        if inside.sum() >= 5:
            apart = others[inside] - np.interp(later[inside], time, values)
            error = 4 * max(noise(values), noise(others)) / apart.size**0.5
            if max(abs(apart.mean()), middle(abs(apart))) > 0.025 * np.ptp(curve.values) + error:
                return True
    return False


def _in_bands(time: Floats, values: Floats, peak: float) -> bool:
    """Whether the points hop among separate smooth bands, where noise would fill the gaps."""
    steps = np.diff(time)
    if time.size < 18 or (time.size > 500 and steps.min() > 0.9 * steps.max()):
        return False  # an amplifier's samples are of one curve
    size, hits = min(max(time.size // 3, 14), 60), 0
    for first in np.linspace(0, time.size - size, 5).astype(int):
        t, y = time[first : first + size], values[first : first + size]
        hops = np.diff(y)
        zigzag = (hops[1:] * hops[:-1] < 0).mean() > 0.25 and np.abs(hops).mean() > 0.03 * peak
        # A signal with few values is rounded, or counts channels.
        if zigzag and np.ptp(t) and np.unique(y).size > 0.6 * size:
            x = (t - t.mean()) / np.ptp(t)
            apart = _separation(x, y)
            if y.min() * y.max() > 0:
                apart = max(apart, _separation(x, np.log(np.abs(y))))
            # Bands that are not parallel still lie far apart for the noise at their foot.
            wide = np.abs(hops).mean() > 0.12 * peak and middle(np.abs(hops)) > 0.06 * peak
            hits += int(apart > 7.5) + int(apart > 25) + int(wide and noise(values[:8]) < peak / 60)
    return hits >= 2


def _separation(x: Floats, y: Floats) -> float:
    """The least gap between parallel bands over the scatter within them, at the best count."""
    trend = np.column_stack([x, x**2, x**3])
    start = np.linalg.lstsq(np.c_[trend, np.ones(x.size)], y)[0]
    best = 0.0
    for count in range(2, min(_MOST_CURVES, x.size // 5) + 1):
        rest = y - trend @ start[:3]
        for _ in range(3):
            ordered = np.sort(rest)
            band = np.searchsorted(
                np.sort(ordered[np.argsort(-np.diff(ordered))[: count - 1]]), rest
            )
            solved = np.linalg.lstsq(np.c_[trend, np.eye(count)[band]], y)[0]
            rest = y - trend @ solved[:3]
        scatter = np.linalg.norm(rest - solved[3:][band]) / (x.size - 3 - count) ** 0.5
        if np.bincount(band).min() >= 3 and np.count_nonzero(np.diff(band)) >= 0.4 * x.size:
            best = max(best, np.diff(solved[3:]).min() / (scatter + 1e-12))
    return best
