"""What the readers share: choosing a part of a file, and refusing one."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution, note
from jaxgate.traces.options import Options, flag
from jaxgate.traces.recording import Curve, counted, listed
from jaxgate.traces.units import VALUE_UNITS, VOLTAGE_UNITS, known_unit

CURRENT_CLAMP = "it is a current-clamp recording. The model needs a voltage-clamp recording."
NO_CURRENT = (
    "it records voltage and no current, as current clamp does. "
    "The model needs a voltage-clamp recording."
)
TRUNCATED = "it is truncated: its header announces more than it holds. Copy it again."
_MEMBRANE = re.compile(r"(?i)v[ _-]?(m|cmd|com)|memb|volt|potential")
_AMPLIFIER = re.compile(r"(?i)[iv]mon-(\d)")  # as HEKA numbers those of a double amplifier
_MOST_LISTED = 100

Sweeps = TypeVar("Sweeps", bound=Sequence)


class UnreadProtocol(Exception):
    """The samples can be read and their protocol cannot. The text goes on from "its protocol"."""

    @classmethod
    def using(cls, feature: str) -> "UnreadProtocol":
        return cls(f"uses {feature}, which is not read")


@contextmanager
def or_damaged(kind: str, remedy: str) -> Iterator[None]:
    """One line for whatever a bad field leads a library to raise."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"it is truncated or damaged, or a kind of {kind} that is not read. {remedy}."
        ) from error


def _key(name: str) -> str:
    return "".join(name.lower().split())


def pick(names: Sequence[str], choice: str, flag: str) -> int:
    """The place of the name that the user chose, by name or by place."""
    if _key(choice) in (keys := [_key(name) for name in names]):
        return keys.index(_key(choice))
    if choice in map(str, range(len(names))):
        return int(choice)
    raise InputError(f"it has no {flag[2:]} {choice!r}. Give {flag} one of: {listed(names)}.")


def pick_signal(
    names: Sequence[str], units: Sequence[str], choice: str | None, findings: list[Finding]
) -> int:
    """The signal to read: the one chosen, or else the first current."""
    usable = [i for i, unit in enumerate(units) if not known_unit(unit, VOLTAGE_UNITS)]
    if not usable:
        raise InputError(NO_CURRENT)
    if choice is not None:
        if (chosen := pick(names, choice, "--signal")) not in usable:
            currents = listed([names[i] for i in usable])
            raise InputError(f"{names[chosen]} is a voltage. Give --signal one of: {currents}.")
        return chosen
    usable = [i for i in usable if known_unit(units[i], VALUE_UNITS)] or usable
    if len(usable) > 1:
        findings.append(
            note(
                "several_signals",
                f"read {names[usable[0]]}, the first of {len(usable)} signals "
                f"({listed([names[i] for i in usable])}); --signal chooses another.",
            )
        )
    return usable[0]


def pick_series(
    series: Sequence[tuple[str, Sweeps]],
    choice: str | None,
    parts: Mapping[str, Sweeps] | None = None,
) -> Sweeps:
    """The sweeps of the only series, or of the one chosen. `parts` may be chosen too, by name."""
    filled = [sweeps for _, sweeps in series if sweeps]
    if not filled:
        raise InputError("it holds no sweeps. Give a file with data.")
    if choice is None and len(filled) == 1:
        return filled[0]
    problem = f"it holds {len(series)} series"
    if choice is not None:
        named = [sweeps for name, sweeps in series if _is_called(name, choice)]
        if choice in map(str, range(len(series))) and len(named) != 1:
            named = [series[int(choice)][1]]
        named = named or [each for name, each in (parts or {}).items() if _is_called(name, choice)]
        if len(named := [each for each in named if each]) == 1:
            return named[0]
        problem = f"it has {len(named) or 'no'} series with sweeps called {choice!r}"
    entries = [
        f"{place} {name[:60]} ({counted(len(sweeps), 'sweep')})"
        for place, (name, sweeps) in enumerate(series[:_MOST_LISTED])
    ]
    more = f", and so on to {len(series) - 1}" if len(series) > _MOST_LISTED else ""
    raise InputError(f"{problem}. Give --series a place or a name: {', '.join(entries)}{more}.")


def _is_called(name: str, choice: str) -> bool:
    return _key(choice) in (_key(name), *_key(name).split("/"))


def pick_monitor(names: Sequence[str], units: Sequence[str], signal: int) -> int | None:
    """The signal that is the voltage of this signal's cell, if the file leaves little doubt."""
    currents = [i for i, unit in enumerate(units) if known_unit(unit, VALUE_UNITS) or i == signal]
    voltages = [i for i, unit in enumerate(units) if known_unit(unit, VOLTAGE_UNITS)]
    if own := _AMPLIFIER.search(names[signal]):
        voltages = [i for i in voltages if (_AMPLIFIER.search(names[i]) or own)[1] == own[1]]
        if len(voltages) == 1 and _AMPLIFIER.search(names[voltages[0]]):
            return voltages[0]
    # A signal in volts may be anything; one in mV is the membrane's voltage.
    named = [i for i in voltages if _MEMBRANE.search(names[i])]
    for found in (named, [i for i in voltages if known_unit(units[i], VOLTAGE_UNITS) == "mV"]):
        if len(found) == len(currents):
            return found[currents.index(signal)]
        if len(found) == 1 and signal == currents[0]:
            return found[0]
    return None


def natural_order(name: str) -> str:
    """A key by which "sweep 2" sorts before "sweep 10"."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def in_mV(unit: str) -> float:
    return VOLTAGE_UNITS[known_unit(unit, VOLTAGE_UNITS) or "mV"]


def without_gaps(curves: list[Curve], findings: list[Finding]) -> list[Curve]:
    """Without the points that lack a time or a value, and the curves that have no others."""
    gaps = {curve: np.isnan(curve.time + curve.values) for curve in curves}
    if names := [repr(curve.name) for curve in curves if gaps[curve].any()]:
        lost = counted(sum(int(gap.sum()) for gap in gaps.values()), "point")
        statement = f"dropped {lost} of {listed(names)} without a time or a value."
        findings.append(caution("dropped_points", statement))
    return [curve.only(~gap) for curve, gap in gaps.items() if not gap.all()]


def require_voltages(curves: list[Curve], cause: str, options: Options) -> None:
    """For a file whose protocol cannot be read: its recorded voltage or the options stand in."""
    stated = None not in (options.hold_mV, options.protocol or options.test_mV, options.onset_ms)
    if stated or all(curve.monitor_mV is not None for curve in curves):
        return
    hold, test, onset = map(flag, ("hold_mV", "test_mV", "onset_ms"))
    if options.whole:
        raise InputError(
            f"its protocol {cause}, and it has no recorded voltage. "
            f"Give --protocol, {hold} and {onset}."
        )
    raise InputError(
        f"its protocol {cause}. Give {hold}, {test} and {onset}, "
        "and --window to end at the step's end."
    )
