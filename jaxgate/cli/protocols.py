"""The sweeps that `simulate` and `predict` are asked for, when no file gives them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.protocol import Protocol
from jaxgate.settings import number

if TYPE_CHECKING:
    from jaxgate.traces.model import Sweep

_POINTS = 401
_PER_MS, _MOST_POINTS = 10, 20_001  # for a protocol, unless --points is given
MOST_ROWS = 10**7  # of one CSV file


def blank_sweeps(
    commands: Sequence[tuple[Protocol, float]], duration: Any, points: int | None, usual_ms: float
) -> list["Sweep"]:
    """For protocols with their tests. A lone step lasts `usual_ms`, unless a duration is given."""
    from jaxgate.ensemble.family import blank_sweep

    length = float(commands[0][0].pieces().start_ms[-1])
    duration = length or usual_ms if duration is None else number("--duration", duration)
    if duration <= 0:
        raise InputError(f"--duration is {duration:g}: give a time above 0, in ms.")
    usual = np.clip(_PER_MS * duration + 1, _POINTS, _MOST_POINTS) if length else _POINTS
    points = points or round(usual)
    if len(commands) * points > MOST_ROWS:
        raise InputError(
            f"a file would have over {MOST_ROWS:,} rows: ask for fewer sweeps or --points."
        )
    time_ms = duration * np.arange(points) / (points - 1)
    return [
        blank_sweep(
            protocol.hold_mV, test, time_ms, protocol if length or protocol.segments[1:] else None
        )
        for protocol, test in commands
    ]
