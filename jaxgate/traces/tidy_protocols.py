"""Protocols as tidy CSV holds them: lines of the header, and a column for waveforms."""

import numpy as np

from jaxgate.protocol import Waveform
from jaxgate.traces.model import Sweep
from jaxgate.traces.recording import Floats

KEY = "voltage_protocol"


def is_sampled(sweep: Sweep) -> bool:
    return any(isinstance(segment, Waveform) for segment in sweep.command.segments)


def entries(sweeps: tuple[Sweep, ...], names: list[str]) -> dict[str, str]:
    """One line for all sweeps if `test` and `hold` make them alike, and else one for each."""
    texts = {
        f"{KEY} {name}": sweep.protocol.text()
        for name, sweep in zip(names, sweeps, strict=True)
        if sweep.protocol is not None and not is_sampled(sweep)
    }
    words = [text.split() for text in texts.values()]
    if len(texts) < len(sweeps) or len(set(map(len, words))) > 1:
        return texts
    shared = []
    for place, column in enumerate(zip(*words, strict=True)):
        name = column[0] if len(set(column)) == 1 else None
        if words[0][place + 1 : place + 2] in (["for"], ["in"]):
            for role in ("hold", "test"):
                if list(map(float, column)) == [getattr(s, f"{role}_mV") for s in sweeps]:
                    name = role
        if name is None:
            return texts
        shared.append(name)
    return {KEY: " ".join(shared)}


def with_voltage(sweep: Sweep) -> tuple[Floats, Floats, Floats]:
    """Times, voltages and values. A waveform's corners between the samples have NaN as value."""
    time, volts = sweep.time_ms, sweep.command.voltage(sweep.time_ms)
    if not is_sampled(sweep):
        return time, volts, sweep.values
    # At a corner its own voltage, since rounding in the times would show in one interpolated.
    corners, begin, _ = sweep.command.pieces()
    place = np.searchsorted(corners, time + 2e-9, "right") - 1
    volts = np.where((time >= 0) & (time - corners[place] < 2e-9), begin[place], volts)
    corners, begin, end = sweep.command.outline()
    place = np.minimum(np.searchsorted(time, corners - 2e-9), time.size - 1)
    sampled = (np.abs(time[place] - corners) < 2e-9) & (time[place] >= 0)
    corners = np.where(sampled, time[place], corners)
    jump = np.flatnonzero(begin[1:] != end[:-1])
    added = np.r_[corners[jump + 1], corners[~sampled]]
    columns = (
        np.r_[added, time],
        np.r_[end[jump], begin[~sampled], volts],
        np.r_[np.full(added.size, np.nan), sweep.values],
    )
    order = np.argsort(columns[0], kind="stable")
    return columns[0][order], columns[1][order], columns[2][order]
