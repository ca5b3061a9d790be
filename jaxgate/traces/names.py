"""Voltages from the names of curves and files."""

import re
from typing import NamedTuple

from jaxgate.traces.units import plain

HOLD_WORDS = "hold|holding|held|hp|vh|vhold|pre|prepulse|vpre|conditioning"
TEST_WORDS = "test|step|stepped|vt|vtest|vstep|pulse"
VOLTAGE_WORDS = "v|vm|vc|vcmd|em|voltage|potential|command|cmd"

_VOLTAGE = re.compile(
    rf"(?:(?<![^\W\d])(?:(?P<hold>{HOLD_WORDS}|from)|(?P<test>{TEST_WORDS}|to)"
    rf"|(?P<bare>{VOLTAGE_WORDS}))(?: (?:at|to|potential|voltage))?(?P<link> ?[=:] ?| ?))?"
    r"(?P<sign>[+-] ?|(?:minus|neg|plus|pos) ?)?(?P<size>\d+(?:[.,]\d+)?|\.\d+)"
    r"(?: ?(?P<unit>m?v)(?![^\W\d]))?"
)


class Named(NamedTuple):
    """The voltages that a name gives. `bare` is one whose role the name leaves open."""

    hold: float | None = None
    test: float | None = None
    bare: float | None = None


def voltages_in(name: str) -> Named:
    """Read "+40 mV", "V=-20", "hold -212 mV" or "-80 to +40 mV". A doubtful name gives none."""
    text = plain(name[:200]).lower().replace("_", " ").replace("->", " to ").replace("→", " to ")
    text = re.sub(r"(?<![\w.,])([+-]\d[\d.]*) to (?=[+-]?[\d.]+ ?mv)", r"\1 mv to ", text)
    found: dict[str, float] = {}
    for match in _VOLTAGE.finditer(text):
        role = next((role for role in Named._fields if match[role]), None)
        # "step 3" counts and "step=3" measures.
        stated = role and (match["sign"] or match["link"].strip())
        if not (match["unit"] or stated):
            continue
        if _doubtful(text, match, role) or (role or "bare") in found:
            return Named()
        size = float(match["size"].replace(",", ".")) * (1e3 if match["unit"] == "v" else 1)
        negative = (match["sign"] or "").startswith(("-", "minus", "neg"))
        found[role or "bare"] = round(-size if negative else size, 9) + 0.0
    if len(found) > 1 and "bare" in found:
        bare = found.pop("bare")
        if "hold" in found:
            found.setdefault("test", bare)
        elif " to " in text:
            found["hold"] = bare
    return Named(**found)


def _doubtful(text: str, match: re.Match[str], role: str | None) -> bool:
    """Whether the sign is unsure, as in "cell-40mV", "m40mV", or "?40 mV" for a lost minus."""
    before, sign = text[: match.start()], match["sign"] or ""
    if re.match(r"[\w?]|[.,]\d", text[match.end() :]) and not match["unit"]:
        return True
    if role:
        hyphen = sign.startswith("-") and not match["link"]
        return role == "test" and (hyphen or (sign == "- " and not match["link"].strip()))
    if sign == "- ":
        return before.rstrip()[-1:] not in "=:([@"
    return not sign.startswith("+") and before[-1:] not in " =:([@;/"
