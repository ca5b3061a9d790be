"""The flags that every command which reads data shares."""

import re
from collections.abc import Callable
from functools import wraps
from typing import Any

from jaxgate.cli.groups import option
from jaxgate.errors import InputError
from jaxgate.traces.options import SPECS
from jaxgate.traces.units import plain

_NUMERIC = ("MV", "MS", "NS", "KHZ", "K", "N", "MOHM", "PF")  # metavars; a comma makes a list
_PREFIX = "reading_"  # keeps these apart from a command's own parameters


def read_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reading flags, and pass those given as one argument, `reading`."""

    @wraps(command)
    def gathered(*args: Any, **kwargs: Any) -> Any:
        given = {name: kwargs.pop(_PREFIX + name) for name in SPECS}
        reading = {k: _value(k, v) for k, v in given.items() if v is not None and v is not False}
        return command(*args, reading=reading, **kwargs)

    for name, spec in reversed(SPECS.items()):
        form = {"metavar": spec["metavar"]} if spec["metavar"] else {"is_flag": True}
        option(spec["group"], spec["flag"], _PREFIX + name, help=spec["help"], **form)(gathered)
    return gathered


def _value(name: str, text: Any) -> Any:
    flag, metavar = SPECS[name]["flag"], SPECS[name]["metavar"] or ""
    if metavar.partition(",")[0] not in _NUMERIC:
        return text
    try:
        parts = [part.strip() for part in plain(text).split(",")]
        if name == "sweeps":
            return [number for part in parts for number in _range(part)]
        numbers = [float(part) for part in parts]
    except ValueError:
        raise InputError(
            f"{flag} cannot be {text!r}: give numbers, as in {flag} {metavar}."
        ) from None
    return numbers[0] if len(numbers) == 1 else numbers


def _range(text: str) -> range:
    found = re.fullmatch(r"(\d{1,5})(?: ?- ?(\d{1,5}))?", text)
    if not found or int(found[1]) > int(found[2] or found[1]):
        raise ValueError(text)
    return range(int(found[1]), int(found[2] or found[1]) + 1)
