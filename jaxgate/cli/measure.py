"""`jaxgate measure`."""

from pathlib import Path
from typing import Any

import click

from jaxgate.cli.each import exclude_option, failure, group_option, show_cells
from jaxgate.cli.groups import Grouped, option
from jaxgate.cli.messages import progress
from jaxgate.cli.reading import read_options
from jaxgate.errors import InputError


@click.command(cls=Grouped)
@click.argument("sources", nargs=-1, required=True, metavar="FILE...")
@option("Output", "--out", type=Path, metavar="DIR", help="The folder for the tables and report.")
@group_option
@exclude_option
@read_options
def measure(sources: tuple[str, ...], out: Path | None, **flags: Any) -> int:
    """Measure midpoints, half times and the quality of cells, without a model.

    Each FILE is one cell. It may also be a wildcard, a built-in name or a study (.toml).
    """
    from jaxgate.cells import measure as cells

    with progress() as update:
        found = cells.measure(list(sources), out=out, progress=update, **flags)
    if len(found.cells) == len(found.failed) == 1:
        raise InputError(failure(found.failed[0]))
    return show_cells(found, out)
