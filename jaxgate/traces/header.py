"""The `# key: value` lines that head a file."""

import re
from dataclasses import fields, replace
from typing import Any

from jaxgate.errors import InputError, unknown
from jaxgate.protocol import Protocol
from jaxgate.traces.model import CONDITIONS, Subtraction
from jaxgate.traces.names import named_after
from jaxgate.traces.options import SPECS, number
from jaxgate.traces.raw import Curve
from jaxgate.traces.tidy import unguarded
from jaxgate.traces.units import plain

_ENTRY = re.compile(r"([A-Za-z][\w.-]{0,40}|(?i:digiti[sz]ed by)) ?:(.*)")
_PROTOCOL = re.compile(r"(?i)voltage[_ ]protocol(?:\s+(.*))?:(.*)")
_SUBTRACTION = [field.name for field in fields(Subtraction)]
_CHECKS = {name: SPECS[name]["check"] for name in CONDITIONS}
_CHECKS |= dict.fromkeys(_SUBTRACTION, number(1e-6, wanted="a positive number"))
_CHECKS["leak_top_mV"] = SPECS["leak_below_mV"]["check"]
_NUMERIC = {name.lower(): name for name in _CHECKS}
_SPELLED = ("source", "digitized_by", "kind", "note")


def parse(
    comments: list[str], warnings: list[str]
) -> tuple[dict[str, str], dict[str, Any], Subtraction | None]:
    """The entries that are text, the conditions of the recording, and what was subtracted."""
    texts: dict[str, dict[str, None]] = {}
    conditions: dict[str, Any] = {}
    for entry in filter(None, (_ENTRY.fullmatch(unguarded(text)) for text in comments)):
        key, value = entry[1].lower().replace(" ", "_").replace("tised", "tized"), entry[2].strip()
        if key == "voltage_protocol":
            continue
        if key in _NUMERIC and value:
            name = _NUMERIC[key]
            given = _CHECKS[name](f"{name} in the header", _number(value))
            if conditions.setdefault(name, given) != given:
                raise InputError(f"the header gives two values of {name}. Keep one.")
        elif value:
            texts.setdefault(key if key in _SPELLED else entry[1], {})[value] = None
            if key.startswith(("temp", "revers", "filter", "hold", "junction")):
                warnings.append(
                    f"the header's {entry[1]!r} is only kept as text; "
                    f"the numbers read are {', '.join(CONDITIONS)}."
                )
    metadata = {key: "; ".join(values) for key, values in texts.items()}
    if "kind" in metadata:
        metadata["kind"] = "; ".join(dict.fromkeys(kind.lower() for kind in texts["kind"]))
    basis = {name: conditions.pop(name) for name in _SUBTRACTION if name in conditions}
    if basis and "baseline_samples" not in basis:
        raise InputError(f"the header gives {min(basis)} without baseline_samples. Give both.")
    return metadata, conditions, Subtraction(**basis) if basis else None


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
