"""The units that files may use, and how to find one in a column's label."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

TIME_UNITS = {"s": 1e3, "ms": 1.0, "us": 1e-3}  # in ms
VOLTAGE_UNITS = {"V": 1e3, "mV": 1.0}  # in mV
# The quantity that each unit measures, and its size in that quantity's unit.
VALUE_UNITS = {
    "A": ("current_pA", 1e12),
    "mA": ("current_pA", 1e9),
    "uA": ("current_pA", 1e6),
    "nA": ("current_pA", 1e3),
    "pA": ("current_pA", 1.0),
    "fA": ("current_pA", 1e-3),
    "A/cm2": ("current_uA_cm2", 1e6),
    "mA/cm2": ("current_uA_cm2", 1e3),
    "uA/cm2": ("current_uA_cm2", 1.0),
    "nA/cm2": ("current_uA_cm2", 1e-3),
    "A/m2": ("current_uA_cm2", 1e2),
    "pA/um2": ("current_uA_cm2", 1e2),
    "S/cm2": ("conductance_mS_cm2", 1e3),
    "mS/cm2": ("conductance_mS_cm2", 1.0),
    "uS/cm2": ("conductance_mS_cm2", 1e-3),
    "S/m2": ("conductance_mS_cm2", 0.1),
    "pS/um2": ("conductance_mS_cm2", 0.1),
    "normalized": ("normalized", 1.0),
}

_SPELLINGS = {
    "s": "sec|secs|second|seconds",
    "ms": "msec|millisecond|milliseconds",
    "us": "usec|microsecond|microseconds",
    "a": "amp|amps|ampere|amperes",
    "v": "volt|volts",
    "ms/cm2": "mmho/cm2",
    "normalized": "normalised|norm|norm.|a.u.|i/imax|g/gmax",
}
_ALIASES = {alias: unit for unit, aliases in _SPELLINGS.items() for alias in aliases.split("|")}
_DASHES = dict.fromkeys([0x2010, 0x2011, 0x2012, 0x2013, 0x2014, 0x2212], "-")
_BRACKETS = re.compile(r"[(\[{\uff08]([^(\[{)\]}\uff08\uff09]*)[)\]}\uff09]")
_PER_AREA = re.compile(r"[ _]?(?:/|_per_| per |_) ?([cu]?m)\^?2\b|[ .*·]([cu]?m)\^?-2\b", re.I)
# After one of these a single letter is a unit, as in "time_s". "Trace A" and "I_A" are names.
_SYMBOL = re.compile(
    r"(?!i_a)(?:time|t|current|i|im|voltage|v|vm|hold|test|step)(?: ?/ ?|_| in )(.)"
)


def plain(text: str) -> str:
    """Text with one form of minus, of micro (u), of digits and of space."""
    if text.isascii():
        return " ".join(text.split())
    text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    return " ".join(text.replace("μ", "u").replace("\u039c", "U").split())


def _per_area(text: str) -> str:
    return _PER_AREA.sub(lambda found: f"/{found[1] or found[2]}2", plain(text))


def known_unit(text: str, units: Mapping[str, Any]) -> str | None:
    """The key of `units` that `text` spells, in any letter case."""
    key = _per_area(text).lower()
    key = _ALIASES.get(key, key)
    return next((unit for unit in units if unit.lower() == key), None)


def unbracketed(label: str) -> str:
    return _BRACKETS.sub(" ", plain(label[:200])).strip()


def unit_in(label: str, units: Mapping[str, Any]) -> str | None:
    """The unit in a label such as "Time (s)", "I_uA", "t/ms" or "+40 mV [nA]".

    A unit that is scaled or compound, such as "100 pA" or "pA/pF", is not taken for its part,
    nor "Na" (sodium) for nA, nor either of two units that disagree.
    """
    label = label[:200]
    inside = [part for text in _BRACKETS.findall(plain(label)) for part in re.split("[,;]", text)]
    rest = _per_area(unbracketed(label))
    symbol = _SYMBOL.fullmatch(rest.lower())
    words = re.findall(r"[^\s_,;:]+", re.sub(r"(?i) ?/ ?|[_ ]per[_ ]|_(?=pf\b)", "/", rest))
    words = [
        candidate
        for before, word in zip(["", *words], words, strict=False)
        if not re.fullmatch(r"[x×*]?(10+|10\^?-?\d+|1e-?\d+)", before)
        for candidate in (word, word.partition("/")[2])
        if len(candidate) > 1
    ]
    found = {known_unit(text, units) for text in inside + words if text.strip() != "Na"} - {None}
    if not found and symbol:
        return known_unit(symbol[1], units)
    return found.pop() if len(found) == 1 else None


def signal_unit(label: str) -> str:
    """That of a current or a voltage, or nothing."""
    return unit_in(label, VALUE_UNITS) or unit_in(label, VOLTAGE_UNITS) or ""


def without_unit(label: str) -> str:
    """A curve's name: its label less the bracket that holds the unit of its values."""
    kept = _BRACKETS.sub(lambda b: "" if known_unit(b[1], VALUE_UNITS) else b[0], label)
    return " ".join(kept.split())
