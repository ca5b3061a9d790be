"""What the terminal gets: tables on standard output, and all else on standard error."""

import shutil
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

import click

from jaxgate.files import Files, write_files
from jaxgate.findings import Weight, printable, split

if TYPE_CHECKING:
    from jaxgate.report.tables import Table

_WARNINGS = 3  # on the terminal, unless more are serious
_PAUSE_s = 8.0  # before the first line of progress in a log; later pauses grow
_WORDY = ("Meaning", "Parameter", "Model", "Pore", "Protocol")  # the columns that may wrap


def say(message: str) -> None:
    click.echo(printable(message), err=True)


def warn(message: str) -> None:
    say(f"warning: {message}")


def write(out: Path, files: Files) -> None:
    """Write them, and say so."""
    write_files(out, files)
    say(f"Wrote {', '.join(name for name in files if files[name] is not None)} to {out}.")


def tell(findings: Iterable[str], in_report: bool = False) -> None:
    """The weightiest warnings and notes, and how many more there are."""
    warnings, notes = split(findings)
    grave = sum(each.weight >= Weight.SERIOUS for each in warnings)
    shown = warnings[: max(grave, _WARNINGS)]
    for text in shown:
        warn(text)
    plain = [each for each in notes if each.weight == Weight.NOTE]
    for text in plain:
        say(f"note: {text}")
    if more := len(warnings) - len(shown):
        where = "The report has" if in_report else "--out would write"
        say(f"{where} {more} lesser warning(s).")


def lead(verdict: Mapping[str, str]) -> None:
    """A verdict, above the tables."""
    width = shutil.get_terminal_size().columns - 1 if sys.stdout.isatty() else 10_000
    for heading, text in verdict.items():
        first = f"{heading}:".ljust(7)
        click.echo(click.wrap_text(printable(text), max(width, 40), first, " " * len(first)))
    click.echo()


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A line of progress on standard error. A log gets the latest one now and then."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("starting") as status:
            yield lambda text: status.update(Text(printable(text)))
        return
    latest, done, began = deque(["starting"], maxlen=1), threading.Event(), monotonic()

    def log() -> None:  # on a thread of its own, since a compilation reports nothing
        pause = _PAUSE_s
        while not done.wait(pause):
            say(f"after {monotonic() - began:.0f} s: {latest[0]}")
            pause = min(1.25 * pause, 4 * _PAUSE_s)

    threading.Thread(target=log, daemon=True).start()
    try:
        yield latest.append
    finally:
        done.set()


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
