"""`jaxgate convert`."""

from typing import Any

import click

from jaxgate.cli.messages import say, warn
from jaxgate.cli.reading import read_options
from jaxgate.findings import split


@click.command()
@click.argument("source", metavar="FILE")
@read_options
def convert(source: str, reading: dict[str, Any]) -> None:
    """Print a file as tidy CSV, just as `fit` would read it."""
    from jaxgate.traces.reader import describe, read_any
    from jaxgate.traces.tidy import to_csv

    data = read_any(source, **reading)
    say(describe(data))
    warnings, notes = split(data.warnings)
    for message in warnings:
        warn(message)
    for message in notes:
        say(f"note: {message}")
    # As bytes, so that the output is UTF-8 whatever the terminal's code page.
    click.echo(to_csv(data).encode(), nl=False)
