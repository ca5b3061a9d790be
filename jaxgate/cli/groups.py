"""Flags that --help lists by what they are for."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import click


class Option(click.Option):
    """An option that knows its heading."""

    def __init__(self, *args: Any, group: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.group = group


def option(group: str, *names: str, **settings: Any) -> Any:
    return click.option(*names, cls=Option, group=group, **settings)


def together(*options: Callable[..., Any]) -> Callable[..., Any]:
    """One decorator for all these, which --help lists in this order."""
    return lambda command: reduce(lambda inner, each: each(inner), reversed(options), command)


class Grouped(click.Command):
    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(context):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(context)):
                groups.setdefault(getattr(parameter, "group", "Other"), []).append(row)
        for heading in sorted(groups, key=lambda heading: heading == "Other"):
            with formatter.section(heading):
                formatter.write_dl(groups[heading])
