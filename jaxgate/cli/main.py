"""The `jaxgate` command: its subcommands, and the exit status of each way to end."""

import gc
import os
import sys

import click

from jaxgate import __version__
from jaxgate.cli import cache
from jaxgate.cli.benchmark import benchmark
from jaxgate.cli.compare import compare
from jaxgate.cli.convert import convert
from jaxgate.cli.datasets import datasets
from jaxgate.cli.design import design
from jaxgate.cli.export import export
from jaxgate.cli.fit import fit
from jaxgate.cli.measure import measure
from jaxgate.cli.messages import say
from jaxgate.cli.predict import predict
from jaxgate.cli.runtime import INTERRUPTED, exit_on_interrupt, tolerate_any_character
from jaxgate.cli.sensitivity import sensitivity
from jaxgate.cli.simulate import simulate
from jaxgate.errors import ComputationError, InputError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="jaxgate")
def cli() -> None:
    """Fit and simulate the bubble model of Kv channel gating.

    Try: jaxgate fit hh1952 --out results
    """


for _command in (
    *(convert, measure, fit, compare, predict, design, export),
    *(simulate, sensitivity, datasets, benchmark),
):
    cli.add_command(_command)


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
        return _fail("interrupted.", INTERRUPTED)


def _fail(message: str, status: int) -> int:
    say(f"error: {message}")
    return status


def main() -> None:
    exit_on_interrupt()
    tolerate_any_character()
    os.environ["JAX_ENABLE_X64"] = "1"
    folder = cache.configure()
    # Imports and tracing make many objects and little garbage, so collecting it is slow and vain.
    gc.set_threshold(200_000)
    status = run()
    if folder is not None and "jax" in sys.modules:
        cache.trim(folder)
    gc.freeze()
    sys.exit(status)
