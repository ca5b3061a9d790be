"""Samples at the limit of the converter, or of an amplifier whose limit no file states."""

from dataclasses import replace

import numpy as np

from jaxgate.traces.lines import middle
from jaxgate.traces.recording import Curve, Floats

_LAST_CODE = 1.1 / 4096  # of the range: a 12-bit converter stops this far short of its limit
_STILL = 10  # equal samples in a row


def marked_clipped(curves: list[Curve], simulated: bool) -> list[Curve]:
    """The curves with NaN for each clipped sample."""
    tops = {sign: [float((sign * c.values).max()) for c in curves] for sign in (1, -1)}
    largest = max(map(max, tops.values()))
    clipped = [_at_limits(curve) for curve in curves]
    for sign, peaks in tops.items():
        depths = [peak - sign * curve.values for peak, curve in zip(peaks, curves, strict=True)]
        # A range is about symmetric. With a baseline subtracted, each sweep has its own limit.
        for rail in {peak for peak in peaks if peak > largest / 2 and peak < np.inf}:
            places = [place for place, peak in enumerate(peaks) if peak == rail]
            own = [depths[place] for place in places]
            if sum(np.count_nonzero(depth == 0) for depth in own) < 3:
                continue
            highest = rail == max(peaks)
            # Below the highest, sweeps are here only because they share their extreme.
            chance = 0 if highest else len(places) - 1
            noisy = _piles_up(own, rail, chance) or (not simulated and _falls_still(own, depths))
            if noisy or (highest and _is_cut(curves, depths, places, simulated)):
                for place in places:
                    clipped[place] |= depths[place] == 0
    return [
        replace(curve, values=np.where(lost, np.nan, curve.values)) if lost.any() else curve
        for curve, lost in zip(curves, clipped, strict=True)
    ]


def _at_limits(curve: Curve) -> np.ndarray:
    if curve.limits is None:
        return np.zeros(curve.values.size, dtype=bool)
    low, high = sorted(curve.limits)
    margin = _LAST_CODE * (high - low)
    return (curve.values <= low + margin) | (curve.values >= high - margin)


def _piles_up(depths: list[Floats], rail: float, chance: int) -> bool:
    """Whether noise, which spreads over many values, gathers at the extreme one."""
    every = np.concatenate(depths)
    levels, counts = np.unique(every, return_counts=True)
    if levels.size < 12 or counts[0] - chance < max(4, 3 * counts[1:6].max() + 1):
        return False
    near = np.flatnonzero((every > 0) & (every <= levels[min(levels.size - 1, 30)]))
    near = near[(near > 0) & (near < every.size - 1)]
    rises, falls = every[near] - every[near - 1], every[near + 1] - every[near]
    turns = rises * falls < 0
    if turns.sum() < max(2, 0.15 * near.size):
        return False
    # Rounded to so many digits, 10.0 stands for ten times the span that 9.99 does.
    grain = np.diff(levels[:12]).min() * (10 if np.log10(rail).is_integer() else 1)
    return middle(np.abs(rises - falls)[turns]) > 5 * grain


def _falls_still(own: list[Floats], depths: list[Floats]) -> bool:
    """Whether a recording that is noisy elsewhere stands exactly still at its extreme."""
    if not any(bytes(_STILL) in (depth != 0).tobytes() for depth in own):
        return False
    every = np.concatenate(depths)
    free, moves = (every[:-2] * every[1:-1] * every[2:]) > 0, np.diff(every)
    turns = (moves[:-1] * moves[1:] < 0)[free]
    return turns.size >= 50 and turns.mean() > 0.2 and np.unique(every).size >= 30


def _is_cut(curves: list[Curve], depths: list[Floats], places: list[int], simulated: bool) -> bool:
    """Without noise. A model's curve may end in a corner too, but at its own level in each step."""

    def cornered(among: list[int], least: float) -> bool:
        return any(_runs_into(curves[place].time, depths[place], least) for place in among)

    if any(c.limits or c.protocol or c.protocol_text or c.waveform for c in curves):
        return False  # the limit is known, or a ramp may have a corner of its own
    if len({curves[place].voltages.test for place in places}) > 1:
        # Steps with different driving forces do not rise steeply to one and the same current.
        steep = [
            d for d in (depths[p] for p in places) if d[max(int(d.argmin()) - 2, 0)] > d.max() / 30
        ]
        currents = (
            (curves[0].unit or "").endswith("A") and len(steep) > 1 and len(curves) > len(places)
        )
        return currents or cornered(places, 0.0)
    rest = [place for place in range(len(curves)) if place not in places]
    if simulated or cornered(rest, 0.0):
        return False
    nearest = curves[places[0]].values[np.unique(depths[places[0]], return_index=True)[1][:5]]
    rail, *beside = (len(f"{abs(value):.9e}"[:11].rstrip("0")) for value in nearest)  # digits
    if max(beside, default=0) >= max(rail, 4 if np.log10(abs(nearest[0])).is_integer() else 3) + 2:
        return cornered(places, 0.03)
    # Or another sweep shows how these channels come to rest: smoothly.
    others = [depths[place] for place in rest]
    smooth = any(0 < np.ptp(d[-(d.size // 10 + 2) :]) < 0.003 * d.max() and d[-3] for d in others)
    return smooth and cornered(places, 0.2)


def _runs_into(time: Floats, depth: Floats, least: float) -> bool:
    """Whether a curve meets its extreme at a slope, of at least this share of its mean one."""
    first = int(np.argmin(depth))
    if first < 5 or first + 3 > depth.size or depth[first : first + 3].any():
        return False
    depth, lengths = depth[first - 1 :: -1], np.diff(time[first - 5 : first + 1])[::-1]
    steps, half = np.diff(depth[:5]), int(np.argmax(depth >= depth.max() / 2))
    if steps.mean() * (half + 1) < least * depth[half]:
        return False
    # Rounding, or a count of channels, makes any approach look straight for its last few values.
    grains = max(np.abs(steps).min(), 1e-300) / np.arange(1, 7)
    counts = np.r_[depth[0], steps] / grains[:, None]
    if steps.min() > 1e-6 * depth.max() and np.abs(counts - counts.round()).max(1).min() > 0.12:
        # A true plateau is neared ever more slowly.
        slopes = np.r_[depth[0], steps] / lengths
        ratios = slopes[2:] / slopes[1:-1]
        return bool(ratios.min() > 0.6 and ratios.max() < 1.8 and slopes[0] < 1.3 * slopes[1])
    far = int(np.argmax(depth >= 15 * np.diff(np.unique(np.r_[0, depth[:50]])).min()))
    beyond = depth[far : 3 * far + 3 : far + 1]
    return beyond.size == 3 and np.allclose(beyond / depth[far], [1, 2.15, 3.5], rtol=0.15)
