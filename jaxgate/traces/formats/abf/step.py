"""Finding the voltage step in a pCLAMP table of epochs."""

from dataclasses import replace

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, note
from jaxgate.protocol import Protocol, Ramp, Step
from jaxgate.traces.formats.abf.epochs import RAMP, STEP, Played
from jaxgate.traces.formats.common import UnreadProtocol
from jaxgate.traces.recording import Curve, listed
from jaxgate.traces.voltages.steps import of_prepulses, with_step

NO_STEP = "has no step for this signal"


def stepped(
    curves: list[Curve],
    played: list[Played],
    interval_ms: float,
    hold: float,
    choice: str | None,
    findings: list[Finding],
) -> list[Curve]:
    """The curves with their steps."""
    index = _chosen(played, hold, choice, findings)
    step = played[index]
    if played[index - 1].kind != STEP:
        raise InputError(
            f"epoch {step.letter} follows a ramp or a train, not a steady voltage. "
            "Choose another with --epoch, or give --whole."
        )
    found, end = [], [Ramp(hold, 0.0), Step(hold, 0.0)]
    table = np.array([each.level for each in played[1:]] + [played[0].level] * len(end)).T
    for n, curve in enumerate(curves):
        # One segment for each epoch. A ramp stands for every shape, and for the end.
        lengths = [(each.end[n] - each.start[n]) * interval_ms for each in played[1:]]
        kinds = [Step if each.kind == STEP else Ramp for each in played[1:]]
        segments = [kind(*rest) for kind, *rest in zip(kinds, table[n], lengths, strict=False)]
        epochs = Protocol(played[0].level[n], segments + end)
        start = round(float(played[0].end[n]) * interval_ms, 9)
        curve = with_step(replace(curve, protocol_start_ms=start), epochs, index - 1, table)
        sampled = ((curve.time >= (curve.onset_ms or 0.0)) & (curve.time < curve.end_ms)).any()
        found.append(replace(curve, defect=None if sampled else "holds no sample of the step"))
    holds = np.array([curve.voltages.hold for curve in found])
    findings += of_prepulses(holds[holds != played[0].level].tolist(), f"epoch {step.letter}")
    return found


def _chosen(played: list[Played], hold: float, choice: str | None, findings: list[Finding]) -> int:
    """The epoch named, or else the step away from the holding level that goes highest."""
    shaped = [epoch for epoch in played if epoch.kind != STEP]
    jumps = [
        index
        for index, epoch in enumerate(played[1:], 1)
        if epoch.kind == STEP and (epoch.level != played[index - 1].level).any()
    ]
    if choice is not None and jumps:
        letters = [played[index].letter for index in jumps]
        if choice.upper() not in letters:
            raise InputError(f"epoch {choice} is no step. Give --epoch one of: {listed(letters)}.")
        return jumps[letters.index(choice.upper())]
    away = [index for index in jumps if (played[index].level != hold).any()]
    best = max(away, key=lambda index: played[index].level.max(), default=None)
    top = -np.inf if best is None else max(played[best].level.max(), hold)
    for epoch in shaped:
        if best is None or epoch.level.max() > top:
            shape = "ramp" if epoch.kind == RAMP else "train"
            other = ", or choose a step with --epoch" if away else ""
            raise InputError(
                f"its command is a {shape} (epoch {epoch.letter}), not a step. "
                f"Give --whole to read all of it{other}."
            )
    if best is None:
        raise UnreadProtocol(NO_STEP)
    if len(away) > 1 or shaped:
        findings.append(
            note(
                "epoch",
                f"took epoch {played[best].letter} as the step, and left out the protocol's other "
                "steps and ramps; --epoch chooses another.",
            )
        )
    return best
