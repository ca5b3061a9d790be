"""A pCLAMP table of epochs, as it was played in each sweep. The rules are Axon's ABFHWAVE.CPP."""

from typing import NamedTuple

import numpy as np

from jaxgate.traces.formats.common import UnreadProtocol
from jaxgate.traces.recording import Floats

OFF, STEP, RAMP, PULSES, TRIANGLES, COSINES, BIPHASIC = 0, 1, 2, 3, 4, 5, 7
_LEAD_IN = 64  # pCLAMP holds for this part of a sweep before the first epoch
_AFTER_TRAIN, _OTHER_HOLD, _OF_EPOCHS = (5, 6), 8, 11  # what a user list may vary


class Epoch(NamedTuple):
    number: int
    kind: int
    level: float
    level_step: float  # from one sweep to the next
    duration: int  # samples
    duration_step: int
    period: int = 0  # of a train
    width: int = 0


class UserList(NamedTuple):
    """Values that replace one parameter, sweep by sweep."""

    parameter: int
    text: str
    repeats: bool  # or else its last value stays

    def values(self, sweeps: int) -> Floats:
        try:
            values = np.array(self.text.replace(",", " ").split(), float)
        except ValueError:
            values = np.zeros(0)
        if not values.size or not np.isfinite(values).all():
            raise UnreadProtocol("uses a user list that does not hold numbers")
        sweep = np.arange(sweeps)
        return values[sweep % values.size if self.repeats else sweep.clip(max=values.size - 1)]


class Output(NamedTuple):
    name: str
    unit: str
    hold: float
    source: int  # 0: off, 1: the epochs, 2: a stimulus file
    keeps_last: bool  # stays at the last epoch's level between sweeps
    after_train: tuple[float, float] | None  # the time and level after a conditioning train
    amplifier_hold: float
    epochs: list[Epoch]
    user_list: UserList | None
    obstacle: str | None  # what keeps the table of epochs from being the command


class Played(NamedTuple):
    """An epoch as it was played, with one entry for each sweep. Times are in samples."""

    letter: str
    kind: int
    level: Floats
    start: Floats
    end: Floats
    period: Floats
    width: Floats


def play(output: Output, sweeps: int, samples: int, to_mV: float) -> list[Played]:
    """The hold, and then the epochs."""
    sweep, listed = np.arange(sweeps, dtype=float), output.user_list
    zero = 0 * sweep

    def value(parameter: int, usual: Floats | float) -> Floats:
        return listed.values(sweeps) if listed and listed.parameter == parameter else usual + zero

    def volts(level: Floats) -> Floats:
        return np.round(np.round(level, 4) * to_mV, 9) + 0.0  # stored in 32 bits

    position = zero + samples // _LEAD_IN
    played = [Played("", STEP, volts(zero + output.hold), zero, position, zero, zero)]
    slots = _slots(output)
    for epoch in (each for each in output.epochs if each.kind != OFF):
        usual = (
            epoch.level + epoch.level_step * sweep,
            epoch.duration + epoch.duration_step * sweep,
        )
        level, duration, period, width = (
            value(_OF_EPOCHS + row * slots + epoch.number, each)
            for row, each in enumerate((*usual, zero + epoch.period, zero + epoch.width), 1)
        )
        if ((end := position + np.floor(duration).clip(0)) > position).any():
            letter = _letter(epoch.number)
            played.append(Played(letter, epoch.kind, volts(level), position, end, period, width))
            position = end
    if output.after_train:
        wait, level = map(value, _AFTER_TRAIN, output.after_train)
        played[0].level[wait > 0] = volts(level)[wait > 0]
    elif output.keeps_last:
        played[0].level[1:] = played[-1].level[:-1]
    return played


def hold_varies(output: Output, outputs: list[Output]) -> bool:
    """Whether another output's user list sets this one's holding level."""
    lists = [each.user_list for each in outputs if each is not output]
    return any(each and each.parameter == _OTHER_HOLD for each in lists)


def _slots(output: Output) -> int:
    """A list's parameter counts through tables of 10 epochs, or of 50 in newer files.

    The first table holds digital patterns, so a low number is in doubt only past epoch J.
    """
    beyond = output.user_list and output.user_list.parameter >= _OF_EPOCHS + 50
    return 50 if beyond or any(epoch.number >= 10 for epoch in output.epochs) else 10


def _letter(number: int) -> str:
    return "A" * (number >= 26) + chr(ord("A") + number % 26)
