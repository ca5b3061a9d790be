"""Flags and value types that several commands share."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import click
from click.core import ParameterSource

from jaxgate.cli.groups import option
from jaxgate.errors import InputError
from jaxgate.protocol import Protocol
from jaxgate.settings import number, scalar_settings
from jaxgate.traces.options import voltage
from jaxgate.workflows.result import FitResult, load_result


class _List(click.ParamType):
    def __init__(self, name: str, item: Callable[[str, str], Any]) -> None:
        self.name, self.item = name, item

    def convert(self, value: Any, param: click.Parameter | None, ctx: Any) -> list[Any]:
        if not isinstance(value, str):
            return list(value)
        flag = param.opts[0] if param else "a list"
        items = [self.item(flag, part.strip()) for part in value.split(",") if part.strip()]
        if not items:
            raise InputError(f"{flag} is empty: give one or more values, with commas between.")
        return items


NUMBERS = _List("number,...", number)
NAMES = _List("name,...", lambda _, name: name)


def assignments(flag: str, items: tuple[str, ...]) -> dict[str, str]:
    """Repeated NAME=VALUE arguments as a mapping."""
    for item in items:
        if "=" not in item:
            raise InputError(f"{flag} {item} has no value: write {flag} NAME=VALUE.")
    return {name.strip(): value.strip() for name, value in (item.split("=", 1) for item in items)}


def given_flags() -> set[str]:
    """The parameters of the running command that the user gave."""
    context = click.get_current_context()
    source = context.get_parameter_source
    return {name for name in context.params if source(name) is not ParameterSource.DEFAULT}


def protocols_of(
    text: str | None, holds: Sequence[float], tests: Sequence[float]
) -> list[tuple[Protocol, float]]:
    """One for each hold and test, with that test; or with its highest voltage if it names none."""
    text = "test for 0" if text is None else text
    pairs = product([voltage("--hold", x) for x in holds], [voltage("--test", x) for x in tests])
    if "test" in text.lower():
        return [(Protocol.parse(text, hold, test), test) for hold, test in pairs]
    protocols = [Protocol.parse(text, hold) for hold in holds]
    if "test" in given_flags():
        raise InputError("--test does nothing here: write test in the protocol, as in test for 20.")
    return [(each, float(each.pieces().to_mV.max())) for each in protocols]


set_option = option(
    "Parameters",
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    callback=lambda _context, _option, items: scalar_settings(assignments("--set", items)),
    help="A parameter's value, such as qb=4, outside_mM=10,550,560 or dipole_mV=hold. Repeatable.",
)


def stored_fit(path: str, file: int) -> FitResult:
    """The RESULT of a command, which must have the --file with this number."""
    result = load_result(path)
    if file > len(result.data):
        raise click.BadParameter(f"the fit has {len(result.data)} file(s).", param_hint="--file")
    return result
