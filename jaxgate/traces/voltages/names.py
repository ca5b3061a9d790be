"""Voltages from the names of curves and files."""

import re
from typing import NamedTuple

from jaxgate.traces.units import plain

HOLD_WORDS = "hold|holding|held|hp|vh|vhold|pre|prepulse|vpre|conditioning"
TEST_WORDS = "test|step|stepped|vt|vtest|vstep|pulse"
VOLTAGE_WORDS = "v|vm|vc|vcmd|em|voltage|potential|command|cmd"

_SIZE = r"(?:\d+(?:[.,]\d+)?|\.\d+)"
_VOLTAGE = re.compile(
    rf"(?:(?<![^\W\d])(?:(?P<hold>{HOLD_WORDS}|from)|(?P<test>{TEST_WORDS}|to)"
    rf"|(?P<bare>{VOLTAGE_WORDS}))(?: (?:at|to|potential|voltage))?(?P<link> ?[=:] ?| ?))?"
    r"(?P<sign>[+-] ?|(?:minus|neg|plus|pos) ?)?"
    rf"(?:(?P<volts>0?[.,]\d+) ?v\b|(?P<size>{_SIZE})(?P<unit> ?mv(?![^\W\d]|/))?)"
)
_ROLE_WORDS = f"{HOLD_WORDS}|{TEST_WORDS}"


class Named(NamedTuple):
    """The voltages that a name gives. `bare` is one whose role the name leaves open."""

    hold: float | None = None
    test: float | None = None
    bare: float | None = None


def voltages_in(name: str) -> Named:
    """Read "+40 mV", "V=-20", "hold -212 mV" or "-80 to +40 mV". A doubtful name gives none."""
    text = _regular(name)
    found: dict[str, float] = {}
    for match in _VOLTAGE.finditer(text):
        role = next((role for role in Named._fields if match[role]), None)
        size = float((match["volts"] or match["size"]).replace(",", "."))
        if not (match["volts"] or match["unit"] or (role and _is_stated(text, match, size))):
            continue
        if _doubtful(text, match, role) or (role or "bare") in found:
            return Named()
        size *= 1e3 if match["volts"] else 1
        negative = (match["sign"] or "").startswith(("-", "minus", "neg"))
        found[role or "bare"] = round(-size if negative else size, 9) + 0.0
    if len(found) > 1 and "bare" in found:
        bare = found.pop("bare")
        if "hold" in found:
            found.setdefault("test", bare)
        elif " to " in text:
            found["hold"] = bare
    return Named(**found)


def _regular(name: str) -> str:
    """The name in lower case, with each role before its voltage and each unit after it."""
    text = plain(name[:200]).lower().replace("->", " to ").replace("→", " to ")
    text = re.sub(r"(?<=[^_])_+", " ", text)
    text = re.sub(rf"^([+-]?{_SIZE}) ?[(\[]mv[)\]]", r"\1 mv", text)
    text = re.sub(rf"(?<![\w.,])([+-]{_SIZE}) +to +(?=[+-]?{_SIZE} ?mv)", r"\1 mv to ", text)
    if re.search(rf"mv (?:{_ROLE_WORDS})\W*$", text):
        text = re.sub(rf"(?<![^ (])([+-]?{_SIZE} ?mv) ({_ROLE_WORDS})\b", r"\2 \1", text)
    return " ".join(text.split())


def _is_stated(text: str, match: re.Match[str], size: float) -> bool:
    """Whether a number without a unit is a voltage in mV: "V=20" is, and "step 3" only counts."""
    measured = "=" in match["link"] or match["sign"] == "+" or (match["sign"] and match["link"])
    other_unit = re.match(
        r"[\w?/]|[.,]\d| ?(?:[mu]?s|[pnu]?a|k?hz|m?v)\b(?! ?=)", text[match.end() :]
    )
    return bool(measured) and not other_unit and not 0 < size < 1


def _doubtful(text: str, match: re.Match[str], role: str | None) -> bool:
    """Whether the sign is unsure, as in "cell-40mV", "m40mV", or "?40 mV" for a lost minus."""
    before, sign = text[: match.start()], match["sign"] or ""
    if role:
        hyphen = sign == "-" and not match["link"]
        return role == "test" and (hyphen or (sign == "- " and not match["link"].strip()))
    if sign == "- ":
        return before.rstrip()[-1:] not in "=:([@"
    return not sign.startswith("+") and before[-1:] not in " =:([@;/'\""


def named_after(hold_mV: float | None, test_mV: float, with_hold: bool) -> str:
    """The name of a sweep that has none."""
    return (f"{hold_mV:+g} to " if with_hold else "") + f"{test_mV:+g} mV"
