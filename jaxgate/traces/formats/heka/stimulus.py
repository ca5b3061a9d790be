"""The protocol of each sweep of a HEKA series, from the segments of its stimulus."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, note
from jaxgate.protocol import Protocol, Ramp, Step
from jaxgate.traces.formats.common import CURRENT_CLAMP, UnreadProtocol, pick
from jaxgate.traces.options import Options
from jaxgate.traces.recording import Curve, check_size, check_sweeps

_SCALED, _RELATIVE, _TEMPLATE = 1, 2, 4  # bits of chStimToDacID
_CURRENT_CLAMP = 2  # chAmplMode
_SHAPES = {"Constant": Step, "Continuous": Step, "Ramp": Ramp}


def commanded(
    curves: list[Curve], traces: list[Any], stimuli: Any, options: Options, findings: list[Finding]
) -> list[Curve]:
    """The curves with their protocols."""
    sweeps = [trace.parent() for trace in traces]
    numbers = {sweep.field("i", 40) for sweep in sweeps}
    if len(numbers) > 1 or not 0 < min(numbers) <= len(stimuli):
        raise UnreadProtocol.using("several stimuli, or none")
    stimulus = stimuli[min(numbers) - 1]
    check_sweeps(count := stimulus.field("i", 144))
    channel = _channel(stimulus, _linked(traces[0], stimuli), options, findings)
    hold, flags = channel.field("d", 48), channel.field("H", 76)
    if flags & _TEMPLATE or not flags & _SCALED:
        raise UnreadProtocol.using("a template file or an unscaled output")
    check_size(count * len(channel), 1_000_000, "segments")
    kinds = [_SHAPES.get(each.segment_class().name) for each in channel]
    try:
        volts = np.array([each.values(count, hold, bool(flags & _RELATIVE)) for each in channel])
        lengths = np.array([each.durations(count) for each in channel])
    except (NotImplementedError, IndexError):
        raise UnreadProtocol.using("a parameter, or an increment that is not linear") from None
    if None in kinds:
        raise UnreadProtocol.using("a sine, a square wave or a chirp")
    if channel.field("?", 27) and (volts[-1] != hold).any():
        raise UnreadProtocol.using("its last segment as the next hold")
    stored = np.array([each.storage().name == "Stored" for each in channel])
    volts, lengths = np.round(1e3 * volts, 6), np.round(1e3 * lengths, 9).clip(0)
    found = []
    for curve, n in zip(curves, _places(sweeps, count), strict=True):
        parts = zip(kinds, volts[:, n].tolist(), lengths[:, n].tolist(), strict=True)
        protocol = Protocol(round(1e3 * hold, 6), [kind(*rest) for kind, *rest in parts if kind])
        # Storing begins at stDataStartTime within the segment stDataStartSegment.
        earlier = (lengths[:, n] * stored)[: max(stimulus.field("i", 100) - 1, 0)].sum()
        skipped = earlier + 1e3 * stimulus.field("d", 104) or 1e3 * traces[0].field("d", 112)
        found.append(
            _on_clock(curve, protocol, lengths[:, n], stored, skipped, curve is curves[-1])
        )
    return found


def _linked(trace: Any, stimuli: Any) -> Any:
    """The channel that a trace names in TrLinkDAChannel, if that one drives a cell."""
    number, link = trace.parent().field("i", 40), trace.field("i", 216)
    if not (0 < number <= len(stimuli) and 0 < link <= len(stimuli[number - 1])):
        return None
    channel = stimuli[number - 1][link - 1]
    return channel if channel.field("H", 76) & _SCALED else None


def output_of(trace: Any, stimuli: Any) -> int | None:
    """The number of the output that drives a trace's cell, where the trace names it."""
    channel = _linked(trace, stimuli)
    return None if channel is None else channel.field("h", 28)


def _channel(stimulus: Any, linked: Any, options: Options, findings: list[Finding]) -> Any:
    if options.dac is not None:
        channel = stimulus[pick([f"Ch{n + 1}" for n in range(len(stimulus))], options.dac, "--dac")]
    elif linked is not None:
        channel = linked
    else:
        channel = next((c for c in stimulus if c.field("H", 76) & _SCALED), stimulus[0])
        if len({c.field("h", 28) for c in stimulus if c.field("H", 76) & _SCALED}) > 1:
            place = list(stimulus).index(channel) + 1
            findings.append(
                note(
                    "command",
                    f"took the stimulus's Ch{place} as the command; --dac chooses another.",
                )
            )
    if channel.field("b", 25) == _CURRENT_CLAMP or channel.field("8s", 40).endswith("A"):
        raise InputError(CURRENT_CLAMP)
    if channel.field("8s", 40) not in ("V", "mV"):  # either way the numbers are volts
        raise UnreadProtocol.using("an output that is not a voltage")
    return channel


def _places(sweeps: list[Any], count: int) -> list[int]:
    """Each sweep's place in the stimulus, which its own count keeps where others were deleted."""
    counts = [sweep.field("i", 44) for sweep in sweeps]
    if counts == sorted(set(counts)) and counts[0] >= 1 and counts[-1] <= count:
        return [each - 1 for each in counts]
    if count != 1 and len(sweeps) > count:
        raise UnreadProtocol.using("fewer sweeps than were recorded")
    return [place % count for place in range(len(sweeps))]


def _on_clock(
    curve: Curve,
    protocol: Protocol,
    lengths: np.ndarray,
    stored: np.ndarray,
    skipped: float,
    last: bool,
) -> Curve:
    """Segments that were not stored leave gaps in time. The last sweep may have been stopped."""
    interval = curve.time[1] if curve.time.size > 1 else 0.0
    over = curve.time[-1] + interval - lengths[stored].sum()
    skipped = 0.0 if abs(over) < abs(over + skipped) else skipped  # if all was stored after all
    over += skipped
    slack = interval * max(len(lengths), 2)
    if not stored.any() or over > slack or (over < -slack and not last):
        raise UnreadProtocol.using("segments that do not add up to its sweeps")
    gaps, ends = np.cumsum(lengths * ~stored)[stored], np.cumsum(lengths[stored])
    segment = np.searchsorted(ends[:-1], curve.time + skipped + interval / 2, "right")
    time = np.round(curve.time + skipped + gaps[segment] - gaps[0], 9)
    return replace(curve, time=time, protocol=protocol, protocol_start_ms=0.0 - float(gaps[0]))
