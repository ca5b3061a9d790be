"""What the readers of amplifiers' files share."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

from jaxgate.errors import InputError
from jaxgate.traces.options import Options, flag
from jaxgate.traces.recording import Curve, counted
from jaxgate.traces.units import VALUE_UNITS, VOLTAGE_UNITS, known_unit

CURRENT_CLAMP = "it is a current-clamp recording. The model needs a voltage-clamp recording."
_MEMBRANE = re.compile(r"(?i)v[ _-]?(m|cmd|com)|memb|volt|potential")
_AMPLIFIER = re.compile(r"(?i)[iv]mon-(\d)")  # as HEKA numbers those of a double amplifier
_MOST_LISTED = 100

Sweeps = TypeVar("Sweeps", bound=Sequence)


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
    name, choice = ("".join(text.lower().split()) for text in (name, choice))
    return choice in (name, *name.split("/"))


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


def in_mV(unit: str) -> float:
    return VOLTAGE_UNITS[known_unit(unit, VOLTAGE_UNITS) or "mV"]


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
