"""The flags that every command which reads data shares."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

_FLAGS = {"hold_mV": "--hold", "test_mV": "--test"}


def read_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reading flags, and pass those given as one argument, `reading`."""

    @wraps(command)
    def gathered(*args: Any, **kwargs: Any) -> Any:
        given = {name: kwargs.pop(name) for name in _FLAGS}
        reading = {k: [float(x) for x in v.split(",")] for k, v in given.items() if v is not None}
        return command(*args, reading=reading, **kwargs)

    for name, flag in _FLAGS.items():
        click.option(flag, name)(gathered)
    return gathered
