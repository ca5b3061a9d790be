"""The protocol that a recorded voltage shows, through its noise and a slow clamp."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxgate.errors import InputError
from jaxgate.protocol import Protocol, Ramp, Step
from jaxgate.traces.lines import Line, fitted, lines, middle, noise
from jaxgate.traces.raw import Curve, Floats

_LEAST_STEP_mV, _LEAST_RAMP_mV = 1.5, 5.0  # less is drift, or the drop across the pipette
_SLOWEST_CLAMP_ms = 2.0  # time constant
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


class _Stretch(NamedTuple):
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
    return Signal(time, volts, scatter, middle(np.diff(time)))


def protocols(
    signals: list[Signal], zero_ms: float | None, hold_mV: float | None
) -> tuple[list[Protocol], float]:
    """Each sweep's protocol, and their time zero: `zero_ms`, or when the first leaves its hold.

    `hold_mV` is given for records that begin with the step, and so do not show the hold.
    """
    found = [_stretches(each) for each in signals]
    richest = max((each or [] for each in found), key=len)
    found = [_on_edges_of(richest, own, each) for own, each in zip(found, signals, strict=True)]
    found = _pooled(found, min(max(signals[0].noise, 0.25), 1.0))
    if hold_mV is not None:
        zero, holds = 0.0 if zero_ms is None else zero_ms, [hold_mV] * len(signals)
    else:
        holds, times = zip(*map(_first_move, found, signals), strict=True)  # type: ignore[assignment]
        zero = min(times)
        if zero_ms is not None and zero_ms > zero + signals[0].slack_ms:
            raise InputError(
                f"its recorded voltage leaves the hold at {zero:g} ms, before the onset. "
                "Leave out --onset."
            )
        zero = zero_ms if zero_ms is not None else zero if zero < np.inf else 0.0
    return [_protocol(*each, zero) for each in zip(found, signals, holds, strict=True)], zero


def _pooled(found: list[list[_Stretch] | None], within_mV: float) -> list[list[_Stretch] | None]:
    """With one value for the levels that differ only by noise, such as each sweep's hold."""
    levels = np.sort([s.to_mV for own in found for s in own or [] if s.from_mV == s.to_mV])
    common: dict[float, float] = {}
    for group in np.split(levels, np.flatnonzero(np.diff(levels) > within_mV) + 1):
        if group.size and np.ptp(group) <= 2 * within_mV:
            common |= dict.fromkeys(group.tolist(), middle(group))
    return [
        own and [_Stretch(s[0], *(common.get(volts, volts) for volts in s[1:])) for s in own]
        for own in found
    ]


def _first_move(stretches: list[_Stretch] | None, each: Signal) -> tuple[float, float]:
    """The hold, and when the voltage leaves it."""
    if stretches is None:
        hold = _tidy(middle(each.volts[:3]), each.noise)
        moved = int(np.argmax(np.abs(each.volts - hold) > max(5 * each.noise, 0.1)))
        return hold, float(each.time[max(moved - 1, 0)])
    first, *rest = stretches
    if first.from_mV != first.to_mV:
        return first.from_mV, first.start_ms
    return first.from_mV, rest[0].start_ms if rest else np.inf


def _protocol(stretches: list[_Stretch] | None, each: Signal, hold: float, zero: float) -> Protocol:
    if stretches is None:
        time = np.round(each.time - zero, 9)
        return Protocol.sampled(hold, time[time >= 0], each.volts[time >= 0])
    starts = [zero, *(max(s.start_ms, zero) for s in stretches[1:])]
    lengths = np.diff([*starts, max(each.time[-1] + each.interval, starts[-1])]).round(9).tolist()
    segments: list[Step | Ramp] = []
    for (_, begin, end), length in zip(stretches, lengths, strict=True):
        if begin != end:
            before = segments[-1].to_mV if segments else hold
            segments += [Step(begin, 0.0)] * (begin != before) + [Ramp(end, length)]
        elif length or segments:
            segments.append(Step(end, length))
    return Protocol(hold, segments or [Step(hold, 0.0)])


def _stretches(each: Signal) -> list[_Stretch] | None:
    """None for a voltage that is more than levels, ramps and the edges between them."""
    parts = lines(each.time, each.volts, max(50 * each.noise**2, 0.25), _MOST_LINES)
    kept = _lasting(parts or [], each)
    if not kept or sum(line.stop - line.first for line in kept) < 0.5 * each.time.size:
        return None
    found = [_Stretch(float(each.time[0]), _value(kept[0], each.time[0], each), np.nan)]
    for before, after in pairwise(kept):
        if (meeting := _meeting(before, after, each)) is None:
            return None
        time, end, begin = meeting
        found[-1:] = [found[-1]._replace(to_mV=end), _Stretch(time, begin, np.nan)]
    found[-1] = found[-1]._replace(to_mV=_value(kept[-1], each.time[-1] + each.interval, each))
    curved = "r" * 4 in "".join("r" if line.slope else "-" for line in kept)
    return None if curved or (np.diff([s.start_ms for s in found]) <= 0).any() else found


def _lasting(parts: list[Line], each: Signal) -> list[Line]:
    """The levels, with a slope of zero, and the ramps; not the short lines of an edge."""
    kept: list[Line] = []
    rough = max(0.3, each.noise)
    for line in parts:
        length = each.time[line.stop - 1] - each.time[line.first]
        rise = abs(line.slope) * length
        if line.stop - line.first < 4:
            continue
        # A line that follows an exponential to within e has rise x length of about 12 e tau.
        if (
            rise >= max(_LEAST_RAMP_mV, 4 * rough)
            and rise * length > 20 * rough * _SLOWEST_CLAMP_ms
        ):
            if kept and kept[-1].slope and _continues(kept[-1], line, each):
                line = fitted(each.time, each.volts, kept.pop().first, line.stop)
            kept.append(line)
        elif rise <= 3 * rough or length > 5 * _SLOWEST_CLAMP_ms:
            kept.append(_levelled(kept, line, each))
    return kept


def _continues(before: Line, after: Line, each: Signal) -> bool:
    ends = each.time[[after.first, after.stop - 1]]
    return bool(np.abs(before.at(ends) - after.at(ends)).max() < _LEAST_STEP_mV + each.noise)


def _levelled(kept: list[Line], line: Line, each: Signal) -> Line:
    """The line as a level. It takes the place of one before it that was only on its way there."""
    first = line.first
    while kept and not kept[-1].slope and _stays(kept[-1].stop, first, line.mean, each):
        count = min(kept[-1].stop - kept[-1].first, line.stop - first)
        step = abs(kept[-1].mean - _level(each.volts[first : line.stop]))
        recent = each.time[kept[-1].stop - 1] - each.time[kept[-1].first] < _SLOWEST_CLAMP_ms
        if step >= (_LEAST_RAMP_mV if recent else _LEAST_STEP_mV) + 4 * each.noise / count**0.5:
            break
        first = kept.pop().first
    return Line(first, line.stop, 0.0, _level(each.volts[first : line.stop]), 0.0)


def _stays(first: int, stop: int, level: float, each: Signal) -> bool:
    away = np.abs(each.volts[first:stop] - level) > _LEAST_RAMP_mV + 4 * each.noise
    return bool(away.sum() <= 1)


def _level(volts: Floats) -> float:
    return float(volts[volts.size // 2 :].mean())


def _tidy(volts: float, error: float) -> float:
    """To 0.1 mV, or to the whole mV that was surely commanded."""
    near = abs(volts - round(volts)) < max(0.15, 3 * error)
    return round(float(volts), 0 if near else 1) + 0.0


def _value(line: Line, time: float, each: Signal) -> float:
    return _tidy(float(line.at(time)), each.noise * (2 / (line.stop - line.first)) ** 0.5)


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
    if turn and (apart.prod() <= 0 or np.abs(apart).min() < _LEAST_STEP_mV + 2 * each.noise):
        crossing = ends[0] - apart[0] / turn
        time = float(each.time[np.abs(each.time - crossing).argmin()])
        volts = _value(after if before.slope else before, time, each)
        return time, volts, volts
    near = slice(max(before.stop - 20, before.first), after.first + 4)
    moved = (each.volts[near] - before.at(each.time[near])) / apart[1]
    time, half = edge(each.time[near], moved, each.noise / abs(apart[1]))
    if half - time > max(_SLOWEST_CLAMP_ms, 2 * each.interval):
        return None
    return time, _value(before, time, each), _value(after, time, each)


def edge(time: Floats, share: Floats, scatter: float) -> tuple[float, float]:
    """When a move from 0 to 1 begins, and when it is half done."""
    half = int(np.argmin(np.cumsum(np.r_[0.0, share[:-1] - 0.5])))
    quiet = np.flatnonzero(share[:half] <= max(2 * scatter, 0.005))
    last = int(quiet[-1]) if quiet.size else 0
    # A sample at the very time of a step has the new voltage, or on a slow clamp the old one.
    abrupt = half <= last + 1 and share[half] > 0.95 - 3 * scatter
    return float(time[half if abrupt else last]), float(time[half])


def _on_edges_of(
    richest: list[_Stretch], own: list[_Stretch] | None, each: Signal
) -> list[_Stretch] | None:
    """A sweep's stretches with the edges of its family, which show where its own step is nil."""
    if own is None or richest[-1].start_ms >= each.time[-1]:
        return own
    starts = np.array([s.start_ms for s in richest])
    places = [int(np.abs(starts - s.start_ms).argmin()) for s in own]
    slack = each.slack_ms if each.noise > 0.05 else each.interval / 2
    near = all(abs(starts[p] - s.start_ms) <= slack for p, s in zip(places, own, strict=True))
    if not near or len(set(places)) < len(places):
        return own
    found = []
    for place, (start, stop) in enumerate(pairwise([*starts, np.inf])):
        mine = own[max(int(np.searchsorted(places, place, "right")) - 1, 0)]
        volts = each.volts[(each.time >= start) & (each.time < stop)]
        if not volts.size or (mine.from_mV != mine.to_mV and place not in places):
            return own
        if mine.from_mV == mine.to_mV:
            level = _tidy(_level(volts), each.noise * (2 / volts.size) ** 0.5)
            if abs(level - mine.to_mV) >= _LEAST_STEP_mV:
                mine = _Stretch(start, level, level)
        found.append(mine._replace(start_ms=float(start)))
    return found
