"""The whole voltage of each sweep, from the epochs that were played."""

import numpy as np

from jaxgate.protocol import Protocol, Ramp, Step, Waveform
from jaxgate.traces.formats.abf.epochs import (
    BIPHASIC,
    COSINES,
    PULSES,
    RAMP,
    STEP,
    TRIANGLES,
    Played,
)

Segments = list[Step | Ramp | Waveform]
_MOST_PULSES = 100_000  # in a file


def unreadable(played: list[Played]) -> str | None:
    """What keeps these epochs from being a protocol."""
    for each in (each for each in played if each.kind not in (STEP, RAMP)):
        if each.kind not in (PULSES, TRIANGLES, COSINES, BIPHASIC):
            return f"an unknown shape in epoch {each.letter}"
        length, width = each.end - each.start, each.width * (each.kind != COSINES)
        sound = (each.period >= 1) & (width >= 0) & (width <= each.period)
        if not sound.all() or (length / each.period).sum() > _MOST_PULSES:
            return f"a train without a usable period in epoch {each.letter}"
        if each.kind == COSINES and length.sum() > 100 * _MOST_PULSES:
            return f"a very long cosine in epoch {each.letter}"
    return None


def protocol(
    played: list[Played], sweep: int, rest_mV: float | None, samples: int, interval_ms: float
) -> Protocol:
    """From the first epoch on. After the last comes `rest_mV`, or None for that epoch's level."""
    hold = before = float(played[0].level[sweep])
    segments: Segments = []
    for each in played[1:]:
        level, length = float(each.level[sweep]), each.end[sweep] - each.start[sweep]
        # A shape starts from the last epoch's level, even if that was a train or took no time.
        if each.kind != STEP and segments and np.ravel(segments[-1].to_mV)[-1] != before:
            segments.append(Step(before, 0.0))
        if each.kind in (STEP, RAMP):
            segments.append((Step if each.kind == STEP else Ramp)(level, _ms(length, interval_ms)))
        else:
            segments += _train(each, sweep, before, interval_ms)
        before = level if length else before
    left = _ms(max(samples - played[-1].end[sweep], 0), interval_ms)
    return Protocol(hold, [*segments, Step(before if rest_mV is None else rest_mV, left)])


def _ms(samples: float, interval_ms: float) -> float:
    return round(float(samples * interval_ms), 9)


def _train(each: Played, sweep: int, base: float, interval_ms: float) -> Segments:
    """Only whole pulses are played, and the rest of the epoch stays at the level before it."""
    level, period, width = (float(x[sweep]) for x in (each.level, each.period, each.width))
    count, left = divmod(each.end[sweep] - each.start[sweep], period)

    def part(kind: type[Step | Ramp], to_mV: float, samples: float) -> Step | Ramp:
        return kind(round(to_mV, 9), _ms(samples, interval_ms))

    if each.kind == TRIANGLES:
        cycle: Segments = [part(Ramp, level, width), part(Ramp, base, period - width)]
    elif each.kind == COSINES:
        phase = 2 * np.pi * np.arange(1, count * period + 1) / period
        volts = np.round(base + (level - base) * (1 - np.cos(phase)) / 2, 9)
        waves = [Waveform(volts, np.full(volts.size, interval_ms))] if count else []
        return [*waves, part(Step, base, left)]
    else:
        first = width // 2 if each.kind == BIPHASIC else width
        pulse = [part(Step, level, first)]
        pulse += [part(Step, 2 * base - level, width - first)] * (each.kind == BIPHASIC)
        cycle = [*pulse, part(Step, base, period - width)]
        if left >= width > 0:
            return [*cycle * int(count), *pulse, part(Step, base, left - width)]
    return [*cycle * int(count), *[part(Step, base, left)] * bool(left)]
