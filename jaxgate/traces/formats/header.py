"""The `# key: value` lines that head a file."""

import re
from dataclasses import dataclass, field, fields, replace
from statistics import mean
from typing import Any

from jaxgate.errors import InputError, unknown
from jaxgate.findings import Finding, caution
from jaxgate.protocol import Protocol
from jaxgate.traces import amplifier
from jaxgate.traces.history import Episode, through
from jaxgate.traces.model import CONDITIONS, Subtraction
from jaxgate.traces.options import SPECS, number, voltage
from jaxgate.traces.recording import MAX_SWEEPS, Curve
from jaxgate.traces.tidy import unguarded
from jaxgate.traces.units import plain
from jaxgate.traces.voltages.names import named_after

_ENTRY = re.compile(r"([A-Za-z][\w.-]{0,40}|(?i:digiti[sz]ed by)) ?:(.*)")
_PROTOCOL = re.compile(r"(?i)voltage[_ ]protocol(?:\s+(.*))?:(.*)")
_HISTORY = re.compile(r"voltage_history ([\d ]+): from (\S+) then (.*)")
_SUBTRACTION = [each.name for each in fields(Subtraction)]
_CHECKS = {name: SPECS[name]["check"] for name in CONDITIONS}
_CHECKS |= dict.fromkeys(_SUBTRACTION, number(1e-6, wanted="a positive number"))
_CHECKS |= {"leak_top_mV": voltage, "leak_nS": number(), "holding_pA": number()}
_CHECKS |= {f"amplifier_{name}": check for name, check in amplifier.CHECKS.items()}
_NUMERIC = {name.lower(): name for name in _CHECKS}
_SPELLED = ("source", "digitized_by", "kind", "note", "sweep_order")
_OF_EACH_PART = ("leak_nS", "holding_pA", "amplifier_")  # they differ where files were joined
_LIKE_NUMBERS = ("temp", "revers", "filter", "hold", "junction", "series_r", "capacit", "sweep_int")


@dataclass(frozen=True)
class Header:
    metadata: dict[str, str] = field(default_factory=dict)  # the entries that are text
    conditions: dict[str, Any] = field(default_factory=dict)
    subtraction: Subtraction | None = None
    amplifier: dict[str, float] = field(default_factory=dict)
    orders: list[int] = field(default_factory=list)  # each sweep's place in the recording
    history: tuple[Protocol, ...] = ()


def parse(comments: list[str], sweeps: int, findings: list[Finding]) -> Header:
    metadata, numbers = _entries(comments, findings)
    basis = {name: numbers[name] for name in _SUBTRACTION if name in numbers}
    if basis and "baseline_samples" not in basis:
        raise InputError(f"the header gives {min(basis)} without baseline_samples. Give both.")
    order = metadata.pop("sweep_order", "")
    fits = len(order.split()) == sweeps and ";" not in order
    if order and not fits:
        statement = "the header's sweep_order and voltage_history are not those of these sweeps,"
        findings.append(caution("sweep_order", f"{statement} and were ignored."))
    return Header(
        metadata,
        {name: numbers[name] for name in CONDITIONS if name in numbers},
        Subtraction(**basis) if basis else None,
        {
            name: numbers[key]
            for name in amplifier.CHECKS
            if (key := f"amplifier_{name}") in numbers
        },
        _places(order, "sweep_order") if fits else [],
        _history(comments) if fits else (),
    )


def _entries(comments: list[str], findings: list[Finding]) -> tuple[dict[str, str], dict[str, Any]]:
    """Those that are text, and those that are numbers."""
    texts: dict[str, dict[str, None]] = {}
    numbers: dict[str, set[Any]] = {}
    entries = [
        (entry[1].lower().replace(" ", "_").replace("tised", "tized"), entry[1], entry[2].strip())
        for entry in filter(None, (_ENTRY.fullmatch(unguarded(text)) for text in comments))
    ]
    # Unless a baseline was subtracted, these two are the writer's own remarks.
    subtracted = any(key == "baseline_samples" for key, *_ in entries)
    remarks = () if subtracted else ("leak_ns", "holding_pa")
    for key, spelled, value in entries:
        if key == "voltage_protocol" or not value:
            continue
        if key in _NUMERIC and key not in remarks:
            name = _NUMERIC[key]
            given = _CHECKS[name](f"{name} in the header", _number(value))
            numbers.setdefault(name, set()).add(given)
            if len(numbers[name]) > 1 and not name.startswith(_OF_EACH_PART):
                raise InputError(f"the header gives two values of {name}. Keep one.")
            continue
        texts.setdefault(key if key in _SPELLED else spelled, {})[value] = None
        if key.startswith(_LIKE_NUMBERS):
            findings.append(
                caution(
                    "header_text",
                    f"the header's {spelled!r} is only kept as text; "
                    f"the numbers read are {', '.join(CONDITIONS)}.",
                )
            )
    metadata = {key: "; ".join(values) for key, values in texts.items()}
    if "kind" in metadata:
        metadata["kind"] = "; ".join(dict.fromkeys(kind.lower() for kind in texts["kind"]))
    return metadata, {name: mean(values) for name, values in numbers.items()}


def _places(text: str, key: str) -> list[int]:
    """From sweep numbers, which count from 1."""
    places = [int(word) - 1 if word.isdecimal() and len(word) < 9 else -1 for word in text.split()]
    if len(set(places)) < len(places) or not all(0 <= place < MAX_SWEEPS for place in places):
        raise InputError(f"the header's {key} must list different sweep numbers, counted from 1.")
    return places


def _history(comments: list[str]) -> tuple[Protocol, ...]:
    found: dict[int, Protocol] = {}
    for entry in filter(None, map(_HISTORY.fullmatch, comments)):
        hold = voltage("the hold of a voltage_history", _number(entry[2]))
        episode = Episode.of(Protocol.parse(entry[3], hold))
        protocol = through(hold, episode.time_ms, episode.voltage_mV)
        found |= dict.fromkeys(_places(entry[1], "voltage_history"), protocol)
    if found.keys() != set(range(len(found))):
        raise InputError("the header's voltage_history lacks a sweep. Convert the recording again.")
    return tuple(found[place] for place in range(len(found)))


def protocol_lines(comments: list[str]) -> list[re.Match[str]]:
    return [entry for text in comments if (entry := _PROTOCOL.fullmatch(unguarded(text)))]


def with_protocols(curves: list[Curve], comments: list[str]) -> list[Curve]:
    """The curves with the protocols that the header states, for all or for one by its name."""
    texts: dict[str, str] = {}
    for entry in protocol_lines(comments):
        name, text = (entry[1] or "").strip(), " ".join(entry[2].split())
        Protocol.parse(text, 0.0, 0.0)
        if texts.setdefault(name, text) != text:
            raise InputError(f"the header gives two protocols for {name or 'all'}. Keep one.")
    if not texts or not curves:
        return curves
    several = len({curve.voltages.hold for curve in curves} - {None}) > 1
    names = [
        curve.name
        or ("" if test is None else named_after(hold, test, several and hold is not None))
        for curve in curves
        for hold, test, _ in [curve.voltages]
    ]
    loosely = {plain(name).lower(): name for name in names}
    for name in texts.keys() - {"", *names}:
        if (meant := loosely.get(plain(name).lower())) is None:
            raise unknown("sweep in the header's voltage_protocol", name, dict.fromkeys(names))
        texts.setdefault(meant, texts[name])
    stated = [texts.get(name, texts.get("")) for name in names]
    return [replace(curve, protocol_text=text) for curve, text in zip(curves, stated, strict=True)]


def _number(text: str) -> float | str:
    try:
        return float(plain(text).strip(' ,;"').replace(",", "."))
    except ValueError:
        return text
