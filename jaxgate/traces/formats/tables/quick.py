"""Tidy CSV as programs write it, read without a sheet. Whatever is in doubt goes the long way."""

import re
from collections.abc import Iterator

import numpy as np

from jaxgate.traces.formats.tables.text import take_comments
from jaxgate.traces.model import UNITS
from jaxgate.traces.options import Options
from jaxgate.traces.recording import MAX_SWEEPS, MAX_VALUES, Curve, Floats, Recording
from jaxgate.traces.tidy import unguarded
from jaxgate.traces.units import plain
from jaxgate.traces.voltages.names import Named

_HEAD = re.compile(
    rf"((?:# .{{0,9999}}\n)*+)(sweep,)?hold_mV,test_mV,time_ms,({'|'.join(UNITS)})\n"
)
_NUMBER = r"-?[0-9]{1,4}(?:\.[0-9]{1,20})?"
_KEYS = {
    named: re.compile(rf"{name}({_NUMBER}),({_NUMBER}),")
    for named, name in ((True, r"([\w'+.-][\w '+.=()-]{0,99}),"), (False, "()"))
}
# The rows that begin as the first does; so many at once that the lists of lines stay small.
_RUNS = {
    named: re.compile(rf"((?:[^,\n]*,){{{2 + named}}}).{{1,99}}\n(?:\1.{{1,99}}+\n){{0,20000}}+")
    for named in (True, False)
}


def plain_tidy(text: str, options: Options) -> Recording | None:
    """What the general reader would give, if each sweep's rows are together, whole and in order."""
    if not (head := _HEAD.match(text)) or options.signal or options.decimal:
        return None
    lines = head[0].split("\n")
    comments = take_comments(lines, ",")
    named = bool(head[2])
    if any(lines[:-2]) or text.count("\n") * (4 + named) > MAX_VALUES:
        return None
    sweeps: dict[tuple[str, Named], list[Floats]] = {}
    try:
        for identity, points in _runs(
            text if text.endswith("\n") else text + "\n", head.end(), named
        ):
            if identity in sweeps and identity != next(reversed(sweeps)):
                return None
            sweeps.setdefault(identity, []).append(points)
    except ValueError:
        return None
    if len({(plain(name), voltages) for name, voltages in sweeps}) < len(sweeps):
        return None
    curves: list[Curve] = []
    for (name, voltages), parts in sweeps.items():
        time, values = np.concatenate([part.T for part in parts], axis=1)
        if not (np.isfinite(time + values).all() and (time[1:] >= time[:-1]).all()):
            return None
        if curves and not named and time[0] > curves[-1].time[-1]:
            return None  # a voltage that changes as time runs on may be a recorded one
        curves.append(Curve(unguarded(name), time, values, "ms", UNITS[head[3]], voltages))
    return Recording(curves, comments) if 0 < len(curves) <= MAX_SWEEPS else None


def _runs(text: str, start: int, named: bool) -> Iterator[tuple[tuple[str, Named], Floats]]:
    while start < len(text):
        run = _RUNS[named].match(text, start)
        if not run or not (keys := _KEYS[named].fullmatch(run[1])):
            raise ValueError
        rows = text[run.end(1) : run.end() - 1].split("\n" + run[1])
        points = np.loadtxt(rows, delimiter=",", comments=None, ndmin=2) if "," in rows[0] else None
        if points is None or points.shape != (len(rows), 2):
            raise ValueError
        yield (keys[1].strip(), Named(float(keys[2]), float(keys[3]))), points
        start = run.end()
