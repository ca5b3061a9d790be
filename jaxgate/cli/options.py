"""Flags and value types that several commands share."""

from collections.abc import Callable
from typing import Any

import click

from jaxgate.cli.groups import option
from jaxgate.errors import InputError
from jaxgate.settings import number, scalar_settings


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


set_option = option(
    "Parameters",
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    callback=lambda _context, _option, items: scalar_settings(assignments("--set", items)),
    help="A parameter's value, such as qb=4, outside_mM=10,550,560 or dipole_mV=hold. Repeatable.",
)
