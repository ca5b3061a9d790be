"""The `jaxgate` command: its subcommands, and the exit status of each way to end."""

import sys
from importlib import import_module
from importlib.util import find_spec

import click

from jaxgate import __version__
from jaxgate.cli.messages import say
from jaxgate.cli.runtime import configure_jax
from jaxgate.errors import ComputationError, InputError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="jaxgate")
def cli() -> None:
    """Fit and simulate the bubble model of Kv channel gating.

    Try: jaxgate fit hh1952 --out results
    """


for _name in ("fit", "compare", "design", "convert", "datasets", "simulate", "sensitivity"):
    if find_spec(f"jaxgate.cli.{_name}"):
        cli.add_command(getattr(import_module(f"jaxgate.cli.{_name}"), _name))


def run(arguments: list[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        return cli.main(arguments, prog_name="jaxgate", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        return _fail(f"{error.format_message()} See --help.", 2)
    except InputError as error:
        return _fail(str(error), 2)
    except ComputationError as error:
        return _fail(str(error), 1)
    except (click.Abort, KeyboardInterrupt):
        return _fail("interrupted.", 130)


def _fail(message: str, status: int) -> int:
    say(f"error: {message}")
    return status


def main() -> None:
    configure_jax()
    sys.exit(run())
