"""Progress and warnings, which go to standard error."""

import click


def printable(text: str) -> str:
    """One line without control characters, so that a file's text cannot drive the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def say(message: str) -> None:
    click.echo(printable(message), err=True)


def warn(message: str) -> None:
    say(f"warning: {message}")
