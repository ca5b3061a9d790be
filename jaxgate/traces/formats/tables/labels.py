"""What a column holds, judged by its label."""

import re
from functools import lru_cache

from jaxgate.traces.units import (
    TIME_UNITS,
    VALUE_UNITS,
    VOLTAGE_UNITS,
    known_unit,
    unbracketed,
    unit_in,
)
from jaxgate.traces.voltages.names import HOLD_WORDS, TEST_WORDS, VOLTAGE_WORDS, Named, voltages_in

_TIME = "time|times|^[tx]|[tx]$|zeit|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間"
# As in Myokit's "0.membrane.V". "V1" alone is what R calls any first column.
_MEMBRANE = (
    r"(?:\w+ )?(?:(?:membrane|cell|clamp) (?:v|vm|voltage|potential)|vm|vmon|vcmd|voltage)(?: \d+)?"
)
_SWEEP = "sweep|trace|curve|episode|dataset|series|repeat|trial|name|label|id"


@lru_cache(maxsize=1000)
def role(label: str) -> str:
    """time, latency, opened, sweep, hold, test, bare (a voltage), spread, index or value."""
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", unbracketed(label).lower()))

    def has(choices: str) -> bool:
        return bool(re.search(rf"\b(?:{choices})\b", words))

    if has("sd|sem|std|stdev|stderr|err|error|variance"):
        return "spread"
    if unit_in(label, VALUE_UNITS):
        if re.search(r"(?i)pa\W*[(\[]mv[)\]]", label):  # the response to an injected current
            return "bare"
        return "value"
    if has("latency|latencies"):
        return "latency"
    if has(_TIME):
        return "time"
    if voltages_in(label) != Named():
        return "value"
    if words == "opened":
        return "opened"
    if re.fullmatch(rf"(?:{_SWEEP})(?: (?:name|id|no|number|index))?", words):
        return "sweep"
    if re.fullmatch(r"index|sample|point|row|unnamed \d+", words):
        return "index"
    if unit_in(label, VOLTAGE_UNITS):
        return "hold" if has(HOLD_WORDS) else "test" if has(TEST_WORDS) else "bare"
    for name, choices in (("hold", HOLD_WORDS), ("test", TEST_WORDS), ("bare", VOLTAGE_WORDS)):
        if re.fullmatch(rf"(?:v )?(?:{choices})(?: potential| voltage)?", words):
            return name
    if re.fullmatch(_MEMBRANE, words):
        return "bare"
    return "value"


def roles(labels: list[str]) -> list[str]:
    """The role of each column. Where no label says "time", one with a time's unit does."""
    found = [role(label) for label in labels]
    if not {"time", "latency"} & set(found):
        timed = [i for i, label in enumerate(labels) if unit_in(label, TIME_UNITS)]
        for index in timed:
            if labels[index] == labels[timed[0]] and found[index] == "value":
                found[index] = "time"
    return found


def is_unit(cell: str) -> bool:
    text = cell[:40].strip("()[] ")
    return any(known_unit(text, units) for units in (TIME_UNITS, VALUE_UNITS, VOLTAGE_UNITS))
