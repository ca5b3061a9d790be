"""Channelpedia's NWB 1 files: a series for each protocol, recorded in one or more repetitions."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, note
from jaxgate.protocol import Protocol, Ramp, Step
from jaxgate.traces.amplifier import settings
from jaxgate.traces.formats.common import (
    CURRENT_CLAMP,
    natural_order,
    pick_series,
    require_voltages,
)
from jaxgate.traces.formats.nwb.hdf5 import Store, name_of
from jaxgate.traces.history import length_ms
from jaxgate.traces.options import Options
from jaxgate.traces.recording import Curve, Floats, Recording, check_sweeps

_SERIES = "acquisition/timeseries"
_SLACK_ms = 5.0  # by which a sweep's length may differ from its command's

Place = tuple[Any, int]  # a repetition, and a sweep in it


def holds(root: Any) -> bool:
    return any("repetitions" in each for each in _groups(root.get(_SERIES, {})))


def load(store: Store, options: Options) -> Recording:
    series = []
    parts: dict[str, list[Place]] = {}
    for name, group in store.root[_SERIES].items():
        repetitions = {name_of(r): _places(r) for r in _groups(group.get("repetitions", {}))}
        parts |= {f"{name}/{key}": places for key, places in repetitions.items()}
        series.append((name, [place for places in repetitions.values() for place in places]))
        check_sweeps(len(series[-1][1]))
    places = pick_series(series, options.series, parts)
    name, repeats = name_of(places[0][0].parent.parent), len({each.name for each, _ in places})
    if name == "VRest":  # the resting potential
        raise InputError(CURRENT_CLAMP)
    curves = _curves(store, places, repeats > 1)
    recording = Recording(curves, from_sweep_start=True)
    if repeats > 1:
        one = f"--series {name}/{name_of(places[0][0])} chooses one."
        statement = f"read all {repeats} repetitions; `jaxgate measure` says whether they agree."
        recording.findings.append(note("repetitions", statement, one))
    stimulus = store.root.get(f"stimulus/presentation/{name}", {})
    if commanded := _commanded(store, stimulus, curves, places, recording.findings):
        recording.curves = commanded
    else:
        require_voltages(curves, "is missing, or does not match its sweeps", options)
    return recording


def _groups(parent: Any) -> list[Any]:
    groups = [each for each in parent.values() if hasattr(each, "keys")]
    return sorted(groups, key=lambda each: natural_order(each.name))


def _places(repetition: Any) -> list[Place]:
    data = repetition["data"]
    count = len(data) if hasattr(data, "keys") else (*data.shape, 1)[1]
    check_sweeps(count)
    return [(repetition, sweep) for sweep in range(count)]


def _curves(store: Store, places: list[Place], repeated: bool) -> list[Curve]:
    curves = []
    for repetition, sweep in places:
        if sweep == 0:
            data = repetition["data"]
            if hasattr(data, "keys"):  # sweeps of different lengths
                columns = [store.numbers(each["data"]).ravel() for each in _groups(data)]
            else:
                columns = list(store.numbers(data).reshape(len(data), -1).T)
            stated = _stated(store, repetition, len(columns))
            starts, intervals = (
                np.broadcast_to(1e3 * store.setting(repetition[key]), len(columns))
                for key in ("x_start", "x_interval")
            )
        if not intervals[sweep] > 0 or not columns[sweep].size:
            raise ValueError("no samples")
        time = np.round(starts[sweep] + intervals[sweep] * np.arange(columns[sweep].size), 9)
        name = f"{name_of(repetition)} " * repeated + f"sweep {sweep + 1}"
        curves.append(Curve(name, time, columns[sweep], "ms", "nA", **stated[sweep]))
    return curves


def _stated(store: Store, repetition: Any, count: int) -> list[dict[str, Any]]:
    """For each sweep of a repetition, the fields of its curve that come from the amplifier."""

    def each(path: str) -> Floats:
        values = store.setting(repetition[path]) if path in repetition else np.zeros(1)
        return np.resize(values, count)

    access, capacitance, celsius = map(each, ("r_series", "capacitance_slow", "head_temp"))
    compensated = each("amp/rs_value")  # already rs_fraction of the resistance that it was told
    corner, hold = each("amp/f2_bandwidth") / 1e3, each("amp/v_hold")
    return [
        {
            "amplifier": settings(
                access[i],
                compensated[i],
                capacitance_pF=capacitance[i],
                filter_kHz=corner[i],
                temperature_K=celsius[i] and celsius[i] + 273.15,
            ),
            "start_ms": start,
            "repetition": name_of(repetition),
            "rest_mV": round(hold[i], 1) if 0 < abs(hold[i]) < 200 else None,
        }
        for i, start in enumerate(_starts(store, repetition, count))
    ]


def _starts(store: Store, repetition: Any, count: int) -> list[float | None]:
    """In ms from the start of the day. The file has whole seconds, so even ones are fitted."""
    texts = store.texts(repetition["trace_times"]) if "trace_times" in repetition else []
    if len(texts) != count or not all(re.fullmatch(r"\d\d?:\d\d?:\d\d?", x) for x in texts):
        return [None] * count
    seconds = np.array([text.split(":") for text in texts], dtype=float) @ [3600, 60, 1]
    if count > 2:
        even = np.polyval(np.polyfit(range(count), seconds, 1), range(count))
        seconds = even if np.ptp(seconds - even) < 1.5 else seconds
    return (1e3 * seconds).round().tolist()


def _commanded(
    store: Store, stimulus: Any, curves: list[Curve], places: list[Place], findings: list[Finding]
) -> list[Curve] | None:
    if "type" in stimulus and store.texts(stimulus["type"]) == ["Wave"] and "data" in stimulus:
        volts = store.numbers(stimulus["data"]).ravel()
        if any(curve.time.size != volts.size for curve in curves):
            return None
        volts = volts * 1e3 if np.abs(volts).max() < 1 else volts  # no file says which unit
        return [replace(curve, monitor_mV=volts) for curve in curves]
    command = ";".join(store.texts(stimulus["command"])) if "command" in stimulus else ""
    sweeps = [sweep for _, sweep in places]
    protocols = [_protocol(command, sweep) for sweep in sweeps]
    over = list(map(_overrun, curves, protocols))
    if np.isfinite(over).all() and np.abs(over).max() > _SLACK_ms:
        mended = [_protocol(command, *pair) for pair in zip(sweeps, over, strict=True)]
        if mended != protocols:
            statement = "its command does not fit its sweeps, whose lengths gave the growing pause."
            findings.append(note("command_mended", statement))
            protocols = mended
    if max(map(_overrun, curves, protocols)) > _SLACK_ms:
        return None
    return [replace(c, protocol=each) for c, each in zip(curves, protocols, strict=True)]


def _overrun(curve: Curve, protocol: Protocol | None) -> float:
    """By how long a sweep outlasts its protocol."""
    end = curve.time[-1] + np.diff(curve.time[:2]).sum()
    return np.inf if protocol is None else float(end - length_ms(protocol))


def _protocol(command: str, sweep: int, over_ms: float = 0.0) -> Protocol | None:
    """From segments of `first mV:increment:last mV:ms`, where ms may be three such numbers too.

    Some files hold the command of an older Recovery. Its one growing segment takes `over_ms`.
    """
    try:
        rows = [list(map(float, part.split(":"))) for part in command.split(";") if part.strip()]
    except ValueError:
        return None
    if not 0 < len(rows) < 1000 or any(len(row) not in (4, 6) for row in rows):
        return None
    segments: list[Step | Ramp] = []
    growing = sum(len(row) == 6 and row[4] != 0 for row in rows)
    for row in rows:
        (first, increment, last), lengths = row[:3], (*row[3:], 0.0, 0.0)[:3]
        if any(by and sweep > (end - begin) / by + 0.5 for begin, by, end in (row[:3], lengths)):
            return None
        length = lengths[0] + sweep * lengths[1]
        if lengths[1] and growing == 1 and (length := round(length + over_ms, 6)) < 0:
            return None
        if increment or first == last:
            segments.append(Step(round(first + sweep * increment, 9), length))
        else:
            before = segments[-1].to_mV if segments else first
            segments += [Step(first, 0.0)] * (before != first) + [Ramp(last, length)]
    return Protocol(rows[0][0] + sweep * rows[0][1], segments)
