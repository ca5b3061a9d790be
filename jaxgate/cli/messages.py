"""What the terminal gets: tables on standard output, and all else on standard error."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from jaxgate.report.tables import Table

_WORDY = ("Meaning", "Parameter", "Model", "Pore", "Protocol")  # the columns that may wrap


def printable(text: str) -> str:
    """One line without control characters, so that a file's text cannot drive the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def say(message: str) -> None:
    click.echo(printable(message), err=True)


def warn(message: str) -> None:
    say(f"warning: {message}")


def show(table: "Table") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid

    grid = Grid(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column in table.columns:
        # In a narrow terminal words wrap, but no digit is cut off.
        grid.add_column(column, overflow="fold", no_wrap=column not in _WORDY)
    for row in table.rows:
        grid.add_row(*map(printable, row))
    console = Console(markup=False, emoji=False, highlight=False)
    console.width = max(console.width, 80) if console.is_terminal else 200
    console.print(printable(table.title), grid, printable(table.caption), sep="\n")
