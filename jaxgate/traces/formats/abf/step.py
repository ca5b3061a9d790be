"""Finding the voltage step in a pCLAMP table of epochs."""

from typing import NamedTuple

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, note
from jaxgate.traces.formats.abf.epochs import RAMP, STEP, Stretch
from jaxgate.traces.recording import listed, pick
from jaxgate.traces.voltages.steps import of_prepulses


class Step(NamedTuple):
    """One sweep's step. Positions are samples; from `settled` on they may serve as baseline."""

    hold: float
    test: float
    settled: int
    onset: int
    end: int


def steps(
    played: list[Stretch], hold: float, choice: str | None, findings: list[Finding]
) -> list[Step] | None:
    """The step of each sweep, or None if the command never changes."""
    index = _chosen(played, hold, choice, findings)
    if index is None:
        return None
    step = played[index]
    if played[index - 1].kind != STEP:
        raise InputError(
            f"epoch {step.letter} follows a ramp or a train, not a steady voltage. "
            "Choose another with --epoch, or give --whole."
        )
    found = [_step(played, index, sweep) for sweep in range(len(step.level))]
    holds = np.array([each.hold for each in found])
    findings += of_prepulses(holds[holds != played[0].level].tolist(), f"epoch {step.letter}")
    return found


def _chosen(
    played: list[Stretch], hold: float, choice: str | None, findings: list[Finding]
) -> int | None:
    """The epoch named, or else the step away from the holding level that goes highest."""
    shaped = [stretch for stretch in played if stretch.kind != STEP]
    jumps = [
        index
        for index, stretch in enumerate(played[1:], 1)
        if stretch.kind == STEP and (stretch.level != played[index - 1].level).any()
    ]
    if choice is not None and jumps:
        letters = [played[index].letter for index in jumps]
        if choice.upper() not in letters:
            raise InputError(f"epoch {choice} is no step. Give --epoch one of: {listed(letters)}.")
        return jumps[pick(letters, choice, "--epoch")]
    away = [index for index in jumps if (played[index].level != hold).any()]
    best = max(away, key=lambda index: played[index].level.max(), default=None)
    top = -np.inf if best is None else max(played[best].level.max(), hold)
    for stretch in shaped:
        if best is None or stretch.level.max() > top:
            shape = "ramp" if stretch.kind == RAMP else "train"
            other = ", or choose a step with --epoch" if away else ""
            raise InputError(
                f"its command is a {shape} (epoch {stretch.letter}), not a step. "
                f"Give --whole to read all of it{other}."
            )
    if best is not None and (len(away) > 1 or shaped):
        findings.append(
            note(
                "epoch",
                f"took epoch {played[best].letter} as the step, and left out the protocol's other "
                "steps and ramps; --epoch chooses another.",
            )
        )
    return best


def _step(played: list[Stretch], index: int, sweep: int) -> Step:
    step = played[index]
    # An epoch whose duration grows from sweep to sweep may be absent from the first.
    earlier = [played[0], *(s for s in played[1:index] if s.end[sweep] > s.start[sweep])]
    hold, since = earlier[-1].level[sweep], 0.0
    for stretch in earlier:
        if stretch.kind != STEP or stretch.level[sweep] != hold:
            since = stretch.end[sweep]
    end = step.end[sweep]
    for later in played[index + 1 :]:
        if later.kind != STEP or (later.level != step.level).any():
            break
        end = later.end[sweep]
    # The first half of a prepulse holds its own capacitive spike.
    settled = (since + step.start[sweep]) // 2 if since else 0
    return Step(
        float(hold), float(step.level[sweep]), int(settled), int(step.start[sweep]), int(end)
    )
