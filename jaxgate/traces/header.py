"""The `# key: value` lines that head a file."""

import re
from typing import Any

from jaxgate.errors import InputError
from jaxgate.traces.model import CONDITIONS
from jaxgate.traces.options import SPECS
from jaxgate.traces.tidy import unguarded
from jaxgate.traces.units import plain

_ENTRY = re.compile(r"([A-Za-z][\w.-]{0,40}|(?i:digiti[sz]ed by)) ?:(.*)")
_NUMERIC = {name.lower(): name for name in CONDITIONS}
_SPELLED = ("source", "digitized_by", "kind", "note")


def parse(comments: list[str], warnings: list[str]) -> tuple[dict[str, str], dict[str, Any]]:
    """The entries that are text, and those that are conditions of the recording."""
    texts: dict[str, dict[str, None]] = {}
    conditions: dict[str, Any] = {}
    for entry in filter(None, (_ENTRY.fullmatch(unguarded(text)) for text in comments)):
        key, value = entry[1].lower().replace(" ", "_").replace("tised", "tized"), entry[2].strip()
        if key in _NUMERIC and value:
            name = _NUMERIC[key]
            number = SPECS[name]["check"](f"{name} in the header", _number(value))
            if conditions.setdefault(name, number) != number:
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
    return metadata, conditions


def _number(text: str) -> float | str:
    try:
        return float(plain(text).strip(' ,;"').replace(",", "."))
    except ValueError:
        return text
