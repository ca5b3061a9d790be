"""`jaxgate export`."""

from pathlib import Path

import click

from jaxgate.cli.messages import say, warn
from jaxgate.cli.options import stored_fit
from jaxgate.files import write_files


@click.command()
@click.argument("path", metavar="RESULT")
@click.option("--to", type=click.Choice(["myokit"]), default="myokit", help="The format.")
@click.option(
    "--file", type=click.IntRange(1), default=1, help="Whose gain and conditions, in a joint fit."
)
@click.option(
    "--reversal", type=float, metavar="MV", help="For a fit to conductances that were given none."
)
@click.option("--out", type=Path, metavar="FILE", help="In place of standard output.")
def export(path: str, to: str, file: int, reversal: float | None, out: Path | None) -> int:
    """Write a fitted hh, cole-moore or bubble-thermal as a Myokit model (.mmt).

    RESULT is a fit's result.json or its folder. Myokit goes on to CellML and other simulators.
    """
    result = stored_fit(path, file)
    if out is not None and out.suffix.lower() != ".mmt":
        raise click.BadParameter("give a name that ends in .mmt.", param_hint="--out")
    from jaxgate.export import myokit

    text, warnings = myokit.export(result, to, file - 1, reversal)
    if out is None:
        click.echo(text, nl=False)
    else:
        write_files(out.parent, {out.name: text})
        say(f"wrote {out}")
    for warning in warnings:
        warn(warning)
    if result.warnings:
        say(f"note: The fit's own {len(result.warnings)} warning(s) are in the model's heading.")
    return 0 if result.converged else 1
