"""The protocols that the recorded voltages of a family show."""

from itertools import pairwise

import numpy as np

from jaxgate.errors import InputError
from jaxgate.protocol import Protocol, Ramp, Step
from jaxgate.traces.lines import Line, fitted, middle
from jaxgate.traces.recording import Floats
from jaxgate.traces.voltages.levels import (
    LEAST_STEP_mV,
    Signal,
    SLOWEST_CLAMP_ms,
    Stretch,
    exact_levels,
    level_of,
    rounded,
    stretches_of,
    value_at,
)


def protocols(
    signals: list[Signal], zero_ms: float | None, hold_mV: float | None
) -> tuple[list[Protocol], float]:
    """Each sweep's protocol, and their time zero: `zero_ms`, or when the first leaves its hold.

    `hold_mV` is given for records that begin with the step, and so do not show the hold.
    """
    found = _stretches(signals)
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
    made = [_protocol(*each, zero) for each in zip(found, signals, holds, strict=True)]
    return _pruned(made), zero


def _stretches(signals: list[Signal]) -> list[list[Stretch] | None]:
    keys = [each.time.tobytes() + each.volts.tobytes() for each in signals]
    once = {key: stretches_of(each) for key, each in dict(zip(keys, signals, strict=True)).items()}
    found = [once[key] for key in keys]
    model, pairs = _clearest(found), zip(found, signals, strict=True)
    if all(exact_levels(each) or not np.ptp(each.volts) for each in signals):
        return [_exactly_on_edges_of(model, own, each) for own, each in pairs]
    return _pooled([_on_edges_of(model, own, each) for own, each in pairs], signals[0].noise)


def _exactly_on_edges_of(
    model: list[Stretch], own: list[Stretch] | None, each: Signal
) -> list[Stretch] | None:
    starts = [stretch.start_ms for stretch in model]
    if not own or not {stretch.start_ms for stretch in own} <= {*starts}:
        return own
    within = np.searchsorted([stretch.start_ms for stretch in own], starts, "right") - 1
    pairs = zip(within, starts, strict=True)
    return [own[i]._replace(start_ms=start) for i, start in pairs if start <= each.time[-1]]


def _pooled(found: list[list[Stretch] | None], scatter: float) -> list[list[Stretch] | None]:
    """With one value for the levels that differ only by noise, such as each sweep's hold."""
    levels = np.sort([s.to_mV for own in found for s in own or [] if s.from_mV == s.to_mV])
    common: dict[float, float] = {}
    for group in np.split(levels, np.flatnonzero(np.diff(levels) > 0.7 + scatter / 2) + 1):
        if group.size and np.ptp(group) <= LEAST_STEP_mV + scatter:
            common |= dict.fromkeys(group.tolist(), middle(group))
    return [
        own and [Stretch(s[0], *(common.get(volts, volts) for volts in s[1:])) for s in own]
        for own in found
    ]


def _first_move(stretches: list[Stretch] | None, each: Signal) -> tuple[float, float]:
    """The hold, and when the voltage leaves it."""
    if stretches is None:
        moved = int(np.argmax(abs(each.volts - middle(each.volts[:3])) > max(5 * each.noise, 0.1)))
        hold = rounded(middle(each.volts[: max(moved, 3)]), each.noise / max(moved, 1) ** 0.5)
        return hold, float(each.time[max(moved - 1, 0)])
    first, *rest = stretches
    if first.from_mV != first.to_mV:
        return first.from_mV, first.start_ms
    return first.from_mV, rest[0].start_ms if rest else np.inf


def _protocol(stretches: list[Stretch] | None, each: Signal, hold: float, zero: float) -> Protocol:
    if stretches is None:
        time = np.round(each.time - zero, 9)
        return Protocol.sampled(hold, time[time >= 0], each.volts[time >= 0])
    starts = [zero, *(max(s.start_ms, zero) for s in stretches[1:])]
    lengths = np.diff([*starts, max(each.time[-1] + each.interval, starts[-1])]).round(9).tolist()
    segments: list[Step | Ramp] = []
    for (_, begin, end), length in zip(stretches, lengths, strict=True):
        if begin != end:
            segments += [Step(begin, 0.0), Ramp(end, length)]
        elif length or segments:
            segments.append(Step(end, length))
    return Protocol(hold, segments or [Step(hold, 0.0)])


def _pruned(made: list[Protocol]) -> list[Protocol]:
    """Without the jumps before ramps that no sweep makes. The rest keep the sweeps alike."""
    needed = {
        place
        for protocol in made
        for place, (old, new) in enumerate(
            pairwise([Step(protocol.hold_mV, 0), *protocol.segments])
        )
        if not isinstance(new, Step) or new.duration_ms or np.any(new.to_mV != old.to_mV)
    }
    kept = ([x for i, x in enumerate(p.segments) if i in needed] or p.segments for p in made)
    return [Protocol(p.hold_mV, segments) for p, segments in zip(made, kept, strict=True)]


def _jumps(stretches: list[Stretch]) -> Floats:
    """The size of the jump with which each stretch after the first begins."""
    return np.array([abs(new.from_mV - old.to_mV) for old, new in pairwise(stretches)])


def _clearest(found: list[list[Stretch] | None]) -> list[Stretch]:
    """The sweep that shows the most edges, and shows them best."""

    def merit(own: list[Stretch]) -> tuple[int, int, float]:
        jumps = _jumps(own)
        ramps = sum(each.from_mV != each.to_mV for each in own)
        return int((jumps > 3).sum()) + ramps, -int((jumps <= 3).sum()), np.sqrt(jumps).sum()

    return max((own or [] for own in found), key=merit)


def _on_edges_of(
    model: list[Stretch], own: list[Stretch] | None, each: Signal
) -> list[Stretch] | None:
    """A sweep's stretches with the edges of its family, which show where its own step is nil."""
    starts = np.array([stretch.start_ms for stretch in model])
    places = np.r_[0, np.searchsorted(each.time, starts[1:] - 1e-9), each.time.size]
    if not model or own is model or np.diff(places).min() < 4:
        return own
    for stretch, jump in zip((own or [])[1:], _jumps(own or []), strict=True):
        doubt = 1.5 * each.interval + 15 * each.noise / max(jump, 1) * SLOWEST_CLAMP_ms
        if jump > 15 + 10 * each.noise and np.abs(starts - stretch.start_ms).min() > doubt:
            return own
    found: list[Stretch] = []
    ends, misses = np.r_[starts[1:], each.time[-1] + each.interval], 0
    for place, (first, stop) in enumerate(pairwise(places)):
        settled = min(int(3 * SLOWEST_CLAMP_ms / each.interval), (stop - first) // 3) + first
        line = fitted(each.time, each.volts, settled, stop)
        if model[place].from_mV == model[place].to_mV:
            line = Line(first, stop, 0.0, level_of(each.volts[first:stop]), 0.0)
        off = np.abs(each.volts[settled:stop] - line.at(each.time[settled:stop]))
        misses += int((off > 2 * LEAST_STEP_mV + 4 * each.noise).sum())
        volts = (value_at(line, time, each) for time in (starts[place], ends[place]))
        found.append(Stretch(float(starts[place]), *volts))
        # While it settles, the voltage lies between the two levels. A short pulse does not.
        pair = found[max(place - 1, 0)].to_mV, found[-1].from_mV
        early = each.volts[first:settled] - line.at(each.time[first:settled]) + pair[1]
        beyond = np.r_[np.abs(early - np.mean(pair)) - np.ptp(pair), off]
        if (beyond > 15 + 5 * each.noise).sum() >= 3:
            return own
    return own if misses > 0.01 * each.time.size else _joined(found, each)


def _joined(found: list[Stretch], each: Signal) -> list[Stretch]:
    """A ramp begins and ends at the level beside it, unless it plainly does not."""
    for place, (old, new) in enumerate(pairwise(found)):
        if abs(new.from_mV - old.to_mV) < 2 * LEAST_STEP_mV + each.noise:
            if new.from_mV != new.to_mV:
                found[place + 1] = new._replace(from_mV=old.to_mV)
            elif old.from_mV != old.to_mV:
                found[place] = found[place]._replace(to_mV=new.from_mV)
    return found
