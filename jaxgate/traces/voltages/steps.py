"""The step within a family of protocols, for files that do not say which it is."""

from dataclasses import replace

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution, note
from jaxgate.protocol import Protocol, Step, Waveform
from jaxgate.traces.recording import Curve, Floats
from jaxgate.traces.voltages.names import Named

SHUT_mV = -40.0  # a family that stays below this is one of prepulses


def levels(protocol: Protocol) -> Floats:
    """The voltage that each segment reaches; a waveform's is its highest."""
    return np.array([np.max(segment.to_mV) for segment in protocol.segments])


def _starts(protocol: Protocol) -> Floats:
    return np.cumsum([0.0, *(np.sum(each.duration_ms) for each in protocol.segments)]).round(9)


def table_of(protocols: list[Protocol]) -> Floats | None:
    """The levels with a row for each sweep, if the sweeps have the same segments."""
    alike = len({tuple(map(type, protocol.segments)) for protocol in protocols}) == 1
    return np.array([levels(protocol) for protocol in protocols]) if alike else None


def varied(protocols: list[Protocol]) -> int | None:
    """The place of the segment whose level differs most among the sweeps."""
    if (table := table_of(protocols)) is None:
        return None
    spread = np.ptp(table, axis=0)
    # Not one that only returns to the holds, which may differ, or nearly does so in a short gap.
    away = np.abs(table - np.array([[protocol.hold_mV] for protocol in protocols]))
    spread[(away == 0).all(axis=0) | (away.max(axis=0) < min(5, away.max() / 10))] = 0
    return int(np.argmax(spread > 0.9 * spread.max())) if spread.max() >= 1.5 else None


def tested(protocols: list[Protocol]) -> list[int]:
    """For each sweep the place of the segment that gives its test potential."""
    if (place := varied(protocols)) is not None:
        return [place] * len(protocols)
    if table_of(protocols) is None:  # then the moment at which the sweeps have the most levels
        starts = _starts(max(protocols, key=lambda protocol: len(protocol.segments)))
        middles = (starts[:-1] + starts[1:]) / 2
        volts = np.sort([protocol.voltage(middles) for protocol in protocols], axis=0)
        counts = (np.diff(volts, axis=0) > 3).sum(axis=0)
        if counts.max() >= 2:
            moment = middles[np.lexsort([np.diff(starts), counts])[-1]]
            return [int(np.searchsorted(_starts(p)[1:-1], moment)) for p in protocols]
    places = []
    for protocol in protocols:
        reached = levels(protocol)
        places.append(int(np.argmax(np.where(abs(reached - protocol.hold_mV) < 1, -2e3, reached))))
    return [max(places)] * len(places) if table_of(protocols) is not None else places


def stepped(curves: list[Curve], onset_ms: float | None, findings: list[Finding]) -> list[Curve]:
    """The curves with the voltages, onset and end of their step."""
    protocols = [curve.protocol for curve in curves if curve.protocol]
    places, table = tested(protocols), table_of(protocols)
    if table is not None and (after := places[0] + 1) < table.shape[1]:
        prepulses, hold = table[:, places[0]].max(), max(p.hold_mV for p in protocols)
        if prepulses <= SHUT_mV and table[:, after].min() > max(prepulses, hold):
            places = [after] * len(places)  # a Cole-Moore family
    found = []
    for curve, protocol, place in zip(curves, protocols, places, strict=True):
        if onset_ms is not None:
            away = np.abs(curve.protocol_start_ms + _starts(protocol)[:-1] - onset_ms)
            place = int(away.argmin()) if away.min() < 1 <= away[place] else place
        found.append(with_step(curve, protocol, place, table))
    holds = [(c.voltages.hold or 0.0, p.hold_mV) for c, p in zip(found, protocols, strict=True)]
    findings += of_prepulses([own for own, rest in holds if abs(own - rest) >= 1], "the step")
    return found


def of_prepulses(levels_mV: list[float], step: str) -> list[Finding]:
    """For holds that are prepulses. One that opens channels may inactivate them too."""
    if not levels_mV:
        return []
    statement = (
        f"the holding potential is the level before {step}, a prepulse. "
        "The model takes the channels to have come to rest at it."
    )
    if max(levels_mV) <= SHUT_mV:
        return [note("prepulse", statement)]
    return [caution("prepulse", statement, "Give --whole to fit the prepulse too.")]


def with_step(curve: Curve, protocol: Protocol, place: int, table: Floats | None) -> Curve:
    """The curve with the segment at `place` as its step. `table` has the family's levels."""
    segments, reached = protocol.segments, levels(protocol)
    starts = np.round(curve.protocol_start_ms + _starts(protocol), 9)
    earlier = [i for i in range(place) if starts[i + 1] > starts[i]]
    if not all(isinstance(segments[i], Step) for i in [*earlier[-1:], place]) or (
        starts[place] == starts[place + 1] and not isinstance(segments[-1], Step | Waveform)
    ):
        raise InputError(
            "its voltage is not a step from a steady level, but a ramp or another waveform. "
            "Give --whole to read it, unless this is a current-clamp recording."
        )
    hold = reached[earlier[-1]] if earlier else protocol.hold_mV
    family = reached[None] if table is None else table
    ends = [
        starts[i] - 1e-6
        for i in range(place + 1, len(segments))
        if not isinstance(segments[i], Step) or (family[:, i] != family[:, place]).any()
    ]
    moves = [starts[i + 1] for i in earlier if reached[i] != hold or type(segments[i]) is not Step]
    moves += [starts[0]] if hold != protocol.hold_mV else []
    # The first half of a prepulse holds its own capacitive spike.
    kept = curve.time >= ((max(moves) + starts[place]) / 2 if moves else -np.inf)
    return replace(
        curve.only(kept),
        voltages=Named(float(hold), float(reached[place])),
        onset_ms=float(starts[place]),
        end_ms=min(ends, default=np.inf),
    )
