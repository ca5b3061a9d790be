"""All that a cell went through: each sweep's voltage, and the pause before the next sweep."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxgate.errors import InputError
from jaxgate.protocol import Protocol, Ramp, Step, Waveform
from jaxgate.traces.options import flag
from jaxgate.traces.recording import Floats

_MOST_SEGMENTS = 200  # more make one waveform


class Episode(NamedTuple):
    """One sweep's whole command, as corners. Two at one time make a jump."""

    time_ms: Floats  # from the sweep's time zero; a prepulse may come before that
    voltage_mV: Floats
    hold_mV: float  # just before time zero
    rest_mV: float  # in the pause before the sweep
    zero_ms: float = 0.0  # from the start of the sweep's record

    @classmethod
    def of(cls, command: Protocol, until_ms: float = 0.0) -> "Episode":
        """To the end of the last segment, or to `until_ms` if that is later."""
        start, begin, end = command.pieces()
        stop = np.append(start[1:], max(start[-1], until_ms))
        lasting = (stop > start) | (stop[-1] == 0)
        time, volts = (np.c_[a, b][lasting].ravel() for a, b in ((start, stop), (begin, end)))
        return cls(time, volts, command.hold_mV, command.hold_mV)

    @classmethod
    def unknown(cls, hold_mV: float) -> "Episode":
        return cls.of(Protocol(hold_mV, [Step(hold_mV, 0.0)]))


def history_of(
    episodes: Sequence[Episode], interval_ms: float, starts_ms: Sequence[float] | None = None
) -> tuple[Protocol, ...]:
    """The voltage from each sweep's time zero to the next one's. The last gets one interval."""
    gaps = np.full(len(episodes) - 1, interval_ms) if starts_ms is None else np.diff(starts_ms)
    gaps = np.append(gaps + np.diff([each.zero_ms for each in episodes]), interval_ms)
    following = [*episodes[1:], episodes[-1]]
    return tuple(map(_until_next, episodes, following, gaps))


def _until_next(own: Episode, following: Episode, gap_ms: float) -> Protocol:
    # Of two corners at time zero, the first ends what came before.
    first = max(int(np.searchsorted(own.time_ms, 0.0, "right")) - 1, 0)
    lead = int(np.searchsorted(following.time_ms, 0.0))
    lead += lead > 0
    end, resume = own.time_ms[-1], gap_ms + following.time_ms[0]
    check_interval(gap_ms, end - following.time_ms[0])
    during = np.minimum(np.r_[0.0, own.time_ms[first + 1 :], end], resume)
    time = np.r_[during, resume, gap_ms + following.time_ms[:lead]]
    volts = np.r_[own.voltage_mV[first:], [following.rest_mV] * 2, following.voltage_mV[:lead]]
    return through(own.hold_mV, time, volts)


def check_interval(interval_ms: float, sweep_ms: float) -> None:
    if sweep_ms > 1.001 * interval_ms:  # sweeps may follow at once, by a clock that is rounded
        raise InputError(
            f"a sweep lasts {sweep_ms:g} ms, and the next cannot start sooner. "
            f"Give {flag('sweep_interval_ms')} in ms, from one sweep's start to the next one's."
        )


def through(hold_mV: float, time: Floats, volts: Floats) -> Protocol:
    """The protocol with these corners, in as few segments as they allow."""
    moves = np.r_[True, (np.diff(time).round(9) > 0) | (np.diff(volts) != 0)]
    time, volts = time[moves], volts[moves]
    level = np.diff(volts) == 0
    turns = np.r_[True, ~(level[1:] & level[:-1]), True][: time.size]
    volts, lengths = volts[turns], np.diff(time[turns], prepend=0.0).round(9).clip(0)
    if volts.size > _MOST_SEGMENTS:
        return Protocol(hold_mV, [Waveform(volts, lengths)])
    segments: list[Step | Ramp] = []
    reached = hold_mV
    for (begin, end), length in zip(pairwise(volts.tolist()), lengths[1:].tolist(), strict=True):
        if length and begin == end:
            segments.append(Step(end, length))
        elif length:
            segments += [Step(begin, 0.0)] * (begin != reached) + [Ramp(end, length)]
        reached = end if length else reached
    return Protocol(hold_mV, segments)


def length_ms(protocol: Protocol) -> float:
    return float(sum(np.sum(segment.duration_ms) for segment in protocol.segments))
