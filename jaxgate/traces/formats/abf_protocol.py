"""Finding the voltage step in a pCLAMP table of epochs."""

from typing import NamedTuple

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.raw import Floats, listed, pick

_OFF, _STEP, _RAMP = 0, 1, 2
_LEAD_IN = 64  # pCLAMP holds for this part of a sweep before the first epoch


class Epoch(NamedTuple):
    letter: str
    kind: int
    level: float
    level_step: float  # from one sweep to the next
    duration: int  # samples
    duration_step: int


class Output(NamedTuple):
    name: str
    unit: str
    hold: float
    source: int  # 0: off, 1: the epochs, 2: a stimulus file
    keeps_last: bool  # stays at the last epoch's level between sweeps
    has_train: bool
    amplifier_hold: float
    epochs: list[Epoch]


class Step(NamedTuple):
    """One sweep's step. Positions are samples; from `settled` on they may serve as baseline."""

    hold: float
    test: float
    settled: int
    onset: int
    end: int


class _Stretch(NamedTuple):
    """An epoch as it was played, with one entry for each sweep."""

    letter: str
    kind: int
    level: Floats
    start: Floats
    end: Floats


def steps(
    output: Output, sweeps: int, samples: int, choice: str | None, warnings: list[str]
) -> list[Step] | None:
    """The step of each sweep, or None if the command never changes."""
    played = _played(output, sweeps, samples)
    index = _chosen(played, output.hold, choice, warnings)
    if index is None:
        return None
    step = played[index]
    if played[index - 1].kind != _STEP:
        raise InputError(
            f"epoch {step.letter} follows a ramp or a train, not a steady voltage. "
            "Choose another with --epoch."
        )
    found = [_step(played, index, sweep) for sweep in range(sweeps)]
    if any(each.settled for each in found):
        warnings.append(
            f"the holding potential is the level before epoch {step.letter}, a prepulse. "
            "The model takes the channels to have come to rest at it."
        )
    return found


def _played(output: Output, sweeps: int, samples: int) -> list[_Stretch]:
    sweep = np.arange(sweeps, dtype=float)
    position = np.full(sweeps, float(samples // _LEAD_IN))
    played = [_Stretch("", _STEP, np.full(sweeps, round(output.hold, 4)), 0 * sweep, position)]
    for epoch in output.epochs:
        end = position + np.maximum(epoch.duration + epoch.duration_step * sweep, 0)
        if epoch.kind != _OFF and (end > position).any():
            level = np.round(epoch.level + epoch.level_step * sweep, 4)  # stored in 32 bits
            played.append(_Stretch(epoch.letter, epoch.kind, level, position, end))
            position = end
    if output.keeps_last:
        played[0].level[1:] = played[-1].level[:-1]
    return played


def _chosen(
    played: list[_Stretch], hold: float, choice: str | None, warnings: list[str]
) -> int | None:
    """The epoch named, or else the step away from the holding level that goes highest."""
    shaped = [stretch for stretch in played if stretch.kind != _STEP]
    jumps = [
        index
        for index, stretch in enumerate(played[1:], 1)
        if stretch.kind == _STEP and (stretch.level != played[index - 1].level).any()
    ]
    if choice is not None and jumps:
        letters = [played[index].letter for index in jumps]
        if choice.upper() not in letters:
            raise InputError(f"epoch {choice} is no step. Give --epoch one of: {listed(letters)}.")
        return jumps[pick(letters, choice, "--epoch")]
    away = [index for index in jumps if (played[index].level != round(hold, 4)).any()]
    best = max(away, key=lambda index: played[index].level.max(), default=None)
    top = -np.inf if best is None else max(played[best].level.max(), hold)
    for stretch in shaped:
        if best is None or stretch.level.max() > top:
            shape = "ramp" if stretch.kind == _RAMP else "train"
            remedy = "Choose one with --epoch" if away else "Give a recording of steps"
            raise InputError(
                f"its command is a {shape} (epoch {stretch.letter}), not a step, and the fit "
                f"needs voltage steps. {remedy}."
            )
    if best is not None and (len(away) > 1 or shaped):
        warnings.append(
            f"took epoch {played[best].letter} as the step, and left out the protocol's other "
            "steps and ramps; --epoch chooses another."
        )
    return best


def _step(played: list[_Stretch], index: int, sweep: int) -> Step:
    step = played[index]
    # An epoch whose duration grows from sweep to sweep may be absent from the first.
    earlier = [played[0], *(s for s in played[1:index] if s.end[sweep] > s.start[sweep])]
    hold, since = earlier[-1].level[sweep], 0.0
    for stretch in earlier:
        if stretch.kind != _STEP or stretch.level[sweep] != hold:
            since = stretch.end[sweep]
    end = step.end[sweep]
    for later in played[index + 1 :]:
        if later.kind != _STEP or (later.level != step.level).any():
            break
        end = later.end[sweep]
    # The first half of a prepulse holds its own capacitive spike.
    settled = (since + step.start[sweep]) // 2 if since else 0
    return Step(
        float(hold), float(step.level[sweep]), int(settled), int(step.start[sweep]), int(end)
    )
