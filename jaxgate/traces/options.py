"""The options of `read`: one table of their names, checks, flags and help."""

# ruff: noqa: RUF009 - these calls return fields

import codecs
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from numbers import Integral, Real
from typing import Any

from jaxgate.errors import InputError, unknown
from jaxgate.protocol import Protocol
from jaxgate.traces.units import TIME_UNITS, VALUE_UNITS, known_unit

Check = Callable[[str, Any], Any]  # (what to call it, the value) to the value fit for JSON


def _expect(holds: bool, what: str, value: Any, wanted: str) -> None:
    if not holds:
        raise InputError(f"{what} cannot be {value!r:.60}: give {wanted}.")


def number(low: float = -1e12, high: float = 1e12, wanted: str = "a finite number") -> Check:
    def check(what: str, value: Any) -> float:
        value = value.tolist() if hasattr(value, "tolist") else value
        real = isinstance(value, Real) and not isinstance(value, bool)
        _expect(real and low <= value <= high, what, value, wanted)
        return float(value)

    return check


def integer(low: int, high: float, wanted: str) -> Check:
    def check(what: str, value: Any) -> int:
        real = number(low, high, wanted)(what, value)
        _expect(real.is_integer(), what, value, wanted)
        return int(real)

    return check


def _each(check: Check) -> Check:
    def check_all(what: str, value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(value, list | tuple | range):
            return check(what, value)
        _expect(len(value) > 0, what, value, "at least one value")
        return [check(what, item) for item in value]

    return check_all


def _span(what: str, value: Any) -> list[float]:
    span = _each(number())(what, value)
    ordered = isinstance(span, list) and len(span) == 2 and span[0] < span[1]
    _expect(ordered, what, value, "a start and a later end, in ms from the step")
    return span


def _switch(what: str, value: Any) -> bool:
    _expect(isinstance(value, bool), what, value, "true or false")
    return value


def _label(what: str, value: Any) -> str:
    is_label = isinstance(value, str | Integral) and not isinstance(value, bool)
    _expect(is_label and bool(str(value).strip()), what, value, "a name")
    return str(value).strip()


def _unit(units: Mapping[str, Any]) -> Check:
    def check(what: str, value: Any) -> str:
        unit = known_unit(_label(what, value), units)
        if unit is None:
            raise unknown(what, str(value), units)
        return unit

    return check


def _mark(what: str, value: Any) -> str:
    mark = {".": "point", ",": "comma"}.get(_label(what, value), str(value).lower())
    _expect(mark in ("point", "comma"), what, value, "point or comma")
    return mark


def _encoding(what: str, value: Any) -> str:
    name = _label(what, value)
    try:
        "0".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(f"{what} cannot be {name!r}: give a name such as cp1251.") from None


voltage = number(-1000, 1000, "a voltage in mV, within 1000 of zero")


def _capacitance(what: str, value: Any) -> float:
    wanted = "a capacitance in pF, from 0.01 (a patch) to 500000 (an oocyte), or 0"
    capacitance = number(0, 5e5, wanted)(what, value)
    _expect(not 0 < capacitance < 0.01, what, value, wanted)
    return capacitance


def _protocol(what: str, value: Any) -> str:
    text = value.text() if isinstance(value, Protocol) else value
    _expect(isinstance(text, str), what, value, "a Protocol, or text such as 'test for 20'")
    Protocol.parse(text, 0.0, 0.0)
    return " ".join(text.split())


def _option(group: str, flag: str, metavar: str | None, check: Check, help: str) -> Any:
    spec = {"group": group, "flag": flag, "metavar": metavar, "check": check, "help": help}
    return field(default=None, metadata=spec)


_part = partial(_option, "Which part of the file")
_meaning = partial(_option, "Units and voltages")
_preparation = partial(_option, "Preparation")
_condition = partial(_option, "Conditions")


@dataclass(frozen=True, kw_only=True)
class Options:
    """Checked options; None where one was not given. A metavar of None marks a switch."""

    # fmt: off
    sweeps: int | list[int] | None = _part(
        "--sweeps", "N,N-N", _each(integer(1, math.inf, "sweep numbers, counted from 1")),
        "Read only these sweeps, counted from 1.")
    series: str | None = _part(
        "--series", "NAME", _label, "HEKA, NWB: the series to read, named as --signal is.")
    signal: str | None = _part(
        "--signal", "NAME", _label, "The signal or column to read: its name, or its place from 0.")
    whole: bool | None = _part(
        "--whole", None, _switch, "Read the recording's whole protocol, not only its step.")
    dac: str | None = _part(
        "--dac", "NAME", _label, "ABF: the output that drives the cell, named as --signal is.")
    epoch: str | None = _part(
        "--epoch", "LETTER", _label, "ABF: the epoch of the protocol that is the step.")
    sheet: str | None = _part("--sheet", "NAME", _label, "Workbook: the sheet to read.")
    decimal: str | None = _part(
        "--decimal", "point|comma", _mark, "The decimal mark, where numbers leave it open.")
    encoding: str | None = _part(
        "--encoding", "NAME", _encoding, "The code page of a text file that is not Unicode.")

    hold_mV: float | list[float] | None = _meaning(
        "--hold", "MV,...", _each(voltage), "Holding potential: one, or one for each sweep.")
    test_mV: float | list[float] | None = _meaning(
        "--test", "MV,...", _each(voltage), "Test potential: one, or one for each sweep.")
    protocol: str | None = _meaning(
        "--protocol", "TEXT", _protocol,
        "The voltage from time zero: '40 for 20 then test for 200 then ramp to hold in 100'.")
    onset_ms: float | None = _meaning(
        "--onset", "MS", number(), "When the step begins, on the file's clock.")
    time_unit: str | None = _meaning(
        "--time-unit", "UNIT", _unit(TIME_UNITS), "Unit of the file's times: s, ms or us.")
    current_unit: str | None = _meaning(
        "--current-unit", "UNIT", _unit(VALUE_UNITS),
        "Unit of the file's values: A to fA, uA/cm2, mS/cm2, normalized and the like.")

    window_ms: list[float] | None = _preparation(
        "--window", "MS,MS", _span, "Keep only this span of time, counted from the step.")
    blank_ms: float | None = _preparation(
        "--blank", "MS", number(0, wanted="a time of 0 ms or more"),
        "Leave out the capacitive spike: this long from each jump of the voltage.")
    baseline: bool | None = _preparation(
        "--baseline", None, _switch, "Subtract each sweep's mean before the step.")
    baseline_ms: list[float] | None = _preparation(
        "--baseline-window", "MS,MS", _span, "Subtract each sweep's mean over this span instead.")
    leak: bool | None = _preparation(
        "--leak", None, _switch,
        "Subtract the baseline and a linear leak, measured on the hyperpolarising steps.")
    leak_below_mV: float | None = _preparation(
        "--leak-below", "MV", voltage, "Measure the leak on steps to this voltage or below.")
    leak_nS: float | None = _preparation(
        "--leak-conductance", "NS", number(0, wanted="a conductance of 0 nS or more"),
        "Subtract the baseline and this known leak.")
    junction_mV: float | None = _preparation(
        "--junction", "MV", voltage, "Liquid junction potential, subtracted from every voltage.")
    average: bool | None = _preparation(
        "--average", None, _switch, "Average the sweeps that have the same voltages.")

    filter_kHz: float | None = _condition(
        "--filter", "KHZ", number(1e-3, 999, "a corner frequency in kHz, from 0.001 to 999"),
        "Corner (-3 dB) of the recording's Bessel low-pass filter, to apply to the model too.")
    filter_poles: int | None = _condition(
        "--filter-poles", "N", integer(1, 10, "a whole number from 1 to 10"),
        "Poles of that filter; 4 unless given.")
    temperature_K: float | None = _condition(
        "--temperature", "K", number(200, 400, "kelvin (Celsius + 273.15), from 200 to 400"),
        "Temperature of the recording, in kelvin.")
    reversal_mV: float | None = _condition(
        "--reversal", "MV", voltage, "Reversal potential of the current.")
    series_resistance_MOhm: float | None = _condition(
        "--series-resistance", "MOHM", number(0, 200, "a resistance in MOhm, from 0 to 200"),
        "Series resistance that compensation leaves; the model then feels the true voltage.")
    capacitance_pF: float | None = _condition(
        "--capacitance", "PF", _capacitance,
        "The cell's capacitance, with which the voltage lags behind that resistance.")
    sweep_interval_ms: float | None = _condition(
        "--sweep-interval", "MS", number(0.01, 1e8, "a time in ms, from 0.01 to 1e8"),
        "Time from one sweep's start to the next; with it, inactivation carries over.")
    amplifier: bool | None = _condition(
        "--amplifier", None, _switch,
        "Take those three, the filter and the temperature from the file, where it has them.")
    # fmt: on

    @property
    def leaky(self) -> bool:
        return bool(self.leak) or self.leak_below_mV is not None or self.leak_nS is not None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


SPECS = {option.name: option.metadata for option in fields(Options)}


def flag(name: str) -> str:
    """An option as messages name it, for both the command line and Python or a study."""
    text = SPECS[name]["flag"]
    return text if text[2:].replace("-", "_") == name else f"{text} ({name})"


def checked(given: Mapping[str, Any]) -> Options:
    for name in given:
        if name not in SPECS:
            raise unknown("reading option", name, SPECS)
    values = {k: SPECS[k]["check"](flag(k), v) for k, v in given.items() if v is not None}
    if isinstance(protocol := given.get("protocol"), Protocol):  # its text leaves out the hold
        hold = voltage("the protocol's hold", protocol.hold_mV)
        if values.setdefault("hold_mV", hold) != hold:
            raise InputError(f"{flag('hold_mV')} is not the protocol's hold: make them equal.")
    if "leak_nS" in values and "leak_below_mV" in values:
        raise InputError(
            f"the leak is either known or measured: give {flag('leak_nS')} or "
            f"{flag('leak_below_mV')}, not both."
        )
    return Options(**values)


def as_list(value: object) -> list[Any]:
    """An option that takes one value or several."""
    return value if isinstance(value, list) else [value]
