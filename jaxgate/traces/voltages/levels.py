"""One sweep's recorded voltage as levels and ramps, through its noise and a slow clamp."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxgate.traces.lines import Line, fitted, lines, middle, noise
from jaxgate.traces.recording import Curve, Floats

LEAST_STEP_mV, _LEAST_RAMP_mV = 1.5, 5.0  # less is drift, or the drop across the pipette
SLOWEST_CLAMP_ms = 2.0  # time constant
_MOST_LINES = 300


class Signal(NamedTuple):
    time: Floats
    volts: Floats
    noise: float
    interval: float

    @property
    def slack_ms(self) -> float:
        """How far the recorded voltage may place an edge from its command."""
        return max(0.25, 2.5 * self.interval)


class Stretch(NamedTuple):
    """A level or a ramp. It begins with a jump, or where the one before it ends."""

    start_ms: float
    from_mV: float
    to_mV: float


def signal(curve: Curve) -> Signal | None:
    """The curve's recorded voltage, if it has enough samples to show anything."""
    if curve.monitor_mV is None or (known := np.isfinite(curve.monitor_mV)).sum() < 12:
        return None
    time, volts = curve.time[known], curve.monitor_mV[known]
    # Filtered noise is alike in neighbouring samples.
    scatter = noise(volts, min(1 + volts.size // 200, 8))
    interval = middle(np.diff(time))
    return Signal(time, volts, scatter, interval) if interval > 0 else None


def stretches_of(each: Signal) -> list[Stretch] | None:
    """None for a voltage that is more than levels, ramps and the edges between them."""
    if exact := exact_levels(each):
        return exact
    parts = lines(each.time, each.volts, max(50 * each.noise**2, 0.25), _MOST_LINES)
    kept = _lasting(parts or [], each)
    if not kept or sum(line.stop - line.first for line in kept) < 0.5 * each.time.size:
        return None
    if each.time[kept[0].first] - each.time[0] > 3 * SLOWEST_CLAMP_ms + 4 * each.interval:
        return None
    pulses = [_pulse(*pair, each) for pair in pairwise(kept) if _meeting(*pair, each) is None]
    kept = sorted([*kept, *filter(None, pulses)])
    found = [Stretch(float(each.time[0]), value_at(kept[0], each.time[0], each), np.nan)]
    for before, after in pairwise(kept):
        if (meeting := _meeting(before, after, each)) is None:
            return None
        time, end, begin = meeting
        found[-1:] = [found[-1]._replace(to_mV=end), Stretch(time, begin, np.nan)]
    found[-1] = found[-1]._replace(to_mV=value_at(kept[-1], each.time[-1] + each.interval, each))
    curved = "r" * 4 in "".join("r" if line.slope else "-" for line in kept)
    return None if curved or (np.diff([s.start_ms for s in found]) <= 0).any() else found


def exact_levels(each: Signal) -> list[Stretch] | None:
    """A stored command has no noise, so each of its levels counts, however small or short."""
    firsts = np.flatnonzero(np.diff(each.volts, prepend=np.nan))
    rises = np.diff(each.volts[firsts])
    if not 1 < firsts.size <= 10 * _MOST_LINES or np.diff(firsts).min() < 2:
        return None
    small = np.abs(rises) < _LEAST_RAMP_mV
    if (small[1:] & small[:-1] & (rises[1:] * rises[:-1] > 0)).any() or abs(rises).min() < 0.5:
        return None  # a ramp or noise, rounded
    volts = [rounded(level, 0.0) for level in each.volts[firsts]]
    return list(map(Stretch, each.time[firsts].tolist(), volts, volts))


def _lasting(parts: list[Line], each: Signal) -> list[Line]:
    """The levels, with a slope of zero, and the ramps; not the short lines of an edge."""
    kept: list[Line] = []
    rough = max(0.3, each.noise)
    parts = _straightened(parts, each)
    lengths = np.array([each.time[line.stop - 1] - each.time[line.first] for line in parts])
    slopes = np.array([line.slope for line in parts])
    rises = np.abs(slopes) * lengths
    # A clamp settles along short lines in one direction, each less steep than the last.
    brief = lengths < 3 * SLOWEST_CLAMP_ms
    easing = brief[:-1] & brief[1:] & (slopes[:-1] * slopes[1:] > 0) & (rises[1:] > 3 * rough)
    settling = np.r_[easing, False] | np.r_[False, easing]
    leaps = [
        new.at(each.time[new.first]) - old.at(each.time[old.stop - 1])
        for old, new in pairwise(parts)
    ]
    settling[1:] |= brief[1:] & (np.sign(slopes[1:]) * leaps > 3 * rough)
    for line, length, rise, edgy in zip(parts, lengths, rises, settling, strict=False):
        if line.stop - line.first < 4:
            continue
        # A line that follows an exponential to within e has rise x length of about 12 e tau.
        straight = not edgy and rise * length > 20 * rough * SLOWEST_CLAMP_ms
        if straight and rise >= max(_LEAST_RAMP_mV, 4 * rough):
            kept.append(line)
        elif rise <= 3 * rough or length > 3 * SLOWEST_CLAMP_ms:
            kept.append(_levelled(kept, line, each))
    return kept


def _straightened(parts: list[Line], each: Signal) -> list[Line]:
    """Long lines that only hum or drift has parted, joined again."""
    found = parts[:1]
    for line in parts[1:]:
        long = min(x.stop - x.first for x in (line, found[-1])) * each.interval > SLOWEST_CLAMP_ms
        if long and _continues(found[-1], line, each):
            line = fitted(each.time, each.volts, found.pop().first, line.stop)
        found.append(line)
    return found


def _continues(before: Line, after: Line, each: Signal) -> bool:
    both = fitted(each.time, each.volts, before.first, after.stop)
    ends = ((line, each.time[[line.first, line.stop - 1]]) for line in (before, after))
    apart = max(np.abs(line.at(time) - both.at(time)).max() for line, time in ends)
    return bool(apart < (LEAST_STEP_mV + each.noise) * 0.7)


def _levelled(kept: list[Line], line: Line, each: Signal) -> Line:
    """The line as a level. It takes the place of one before it that was only on its way there."""
    first = line.first
    while kept and not kept[-1].slope and _stays(kept[-1].stop, first, line.mean, each):
        count = min(kept[-1].stop - kept[-1].first, line.stop - first)
        step = abs(kept[-1].mean - level_of(each.volts[first : line.stop]))
        recent = each.time[kept[-1].stop - 1] - each.time[kept[-1].first] < SLOWEST_CLAMP_ms
        if step >= (_LEAST_RAMP_mV if recent else LEAST_STEP_mV) + 4 * each.noise / count**0.5:
            break
        first = kept.pop().first
    return Line(first, line.stop, 0.0, level_of(each.volts[first : line.stop]), 0.0)


def _pulse(before: Line, after: Line, each: Signal) -> Line | None:
    """A level between two others that only just outlasts the settling of the clamp."""
    gap = np.arange(before.stop, after.first)
    away = np.abs(each.volts[gap] - after.at(each.time[gap]))
    far = gap[away > 0.9 * away.max(initial=0)]
    if far.size < 7:
        return None
    line = fitted(each.time, each.volts, (far[0] + far[-1]) // 2, far[-1])
    rise = abs(line.slope) * (line.stop - line.first) * each.interval
    return line._replace(slope=0.0) if rise < LEAST_STEP_mV + 3 * each.noise else None


def _stays(first: int, stop: int, level: float, each: Signal) -> bool:
    away = np.abs(each.volts[first:stop] - level) > _LEAST_RAMP_mV + 4 * each.noise
    return bool(away.sum() <= 1)


def level_of(volts: Floats) -> float:
    """The mean of the later half, without small pulses that stand clear of its noise."""
    late = volts[volts.size // 2 :]
    away = np.abs(late - middle(late))
    return float(late[away <= 6 * middle(away) + 0.4].mean())


def rounded(volts: float, error: float) -> float:
    """To 0.1 mV, or to the whole mV that was surely commanded."""
    near = abs(volts - round(volts)) < max(0.15, 3 * error)
    return round(float(volts), 0 if near else 1) + 0.0


def value_at(line: Line, time: float, each: Signal) -> float:
    return rounded(float(line.at(time)), each.noise * (2 / (line.stop - line.first)) ** 0.5)


def _meeting(before: Line, after: Line, each: Signal) -> tuple[float, float, float] | None:
    """When one stretch gives way to the next, and the voltage of each then."""
    ends = each.time[[before.stop - 1, after.first]]
    apart = after.at(ends) - before.at(ends)
    gap = slice(before.stop, after.first)
    between = np.array([before.at(each.time[gap]), after.at(each.time[gap])])
    margin = 0.5 * np.abs(apart).max() + 3 + 5 * each.noise  # a clamp may ring
    if (np.abs(each.volts[gap] - between.mean(0)) > np.ptp(between, axis=0) / 2 + margin).sum() > 1:
        return None
    turn = after.slope - before.slope
    if turn and (apart.prod() <= 0 or np.abs(apart).min() < LEAST_STEP_mV + 2 * each.noise):
        crossing = ends[0] - apart[0] / turn
        time = float(each.time[np.abs(each.time - crossing).argmin()])
        volts = value_at(after if before.slope else before, time, each)
        return time, volts, volts
    near = slice(max(before.stop - 20, before.first), after.first + 4)
    moved = (each.volts[near] - before.at(each.time[near])) / apart[1]
    time, half = edge(each.time[near], moved, each.noise / abs(apart[1]))
    if half - time > max(SLOWEST_CLAMP_ms, 2 * each.interval):
        return None
    return time, value_at(before, time, each), value_at(after, time, each)


def edge(time: Floats, share: Floats, scatter: float) -> tuple[float, float]:
    """When a move from 0 to 1 begins, and when it is half done."""
    half = int(np.argmin(np.cumsum(np.r_[0.0, share[:-1] - 0.5])))
    rises = np.diff(share[: half + 1], prepend=share[0])
    # Hum or drift may keep the voltage off its level, but moves it far less than an edge does.
    slow = (share[:half] < 0.2) & (rises[:half] < 0.05 * rises.max())
    quiet = np.flatnonzero((share[:half] <= max(2 * scatter, 0.005)) | slow)
    last = int(quiet[-1]) if quiet.size else 0
    # A sample at the very time of a step has the new voltage, or on a slow clamp the old one.
    abrupt = rises[half] > max(0.95 - 4 * scatter, 0.6)
    return float(time[half if abrupt else last]), float(time[half])
