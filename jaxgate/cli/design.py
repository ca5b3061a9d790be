"""`jaxgate design`."""

import click

from jaxgate.cli.messages import show, warn
from jaxgate.cli.options import NUMBERS


@click.command()
@click.argument("path", metavar="RESULT")
@click.option("--test", type=NUMBERS, metavar="MV,...", required=True, help="Test potentials.")
@click.option("--hold", type=NUMBERS, metavar="MV,...", help="Holding potentials; the fit's own.")
@click.option(
    "--file", type=click.IntRange(1), default=1, help="Which of the fit's files to add to."
)
def design(path: str, test: list[float], hold: list[float] | None, file: int) -> None:
    """Rank candidate steps by how much one more sweep would shrink a fit's errors.

    RESULT is a fit's result.json or its folder. Every pair of --hold and --test is a candidate.
    """
    from jaxgate.inference.result import load_result

    result = load_result(path)
    if file > len(result.data):
        raise click.BadParameter(f"the fit has {len(result.data)} file(s).", param_hint="--file")
    from jaxgate.inference.design import design as rank
    from jaxgate.report import tables

    fitted = sorted({sweep["hold_mV"] for sweep in result.data[file - 1]["sweeps"]})
    if "k" in result.parameters and not result.parameters["k"].free and set(hold or ()) - {*fitted}:
        warn(
            "k and v_ref were fixed in this fit, so a new holding potential is ranked as if known."
        )
    if loose := [name for name, x in result.parameters.items() if x.free and not x.identifiable]:
        warn(
            f"the fit does not determine {', '.join(loose[:6])}, so this ranking is rough. "
            "A factor near 1 means that no such step will settle it: fix one of them and fit again."
        )
    steps = [(each, to) for each in hold or fitted for to in test]
    show(tables.candidates(result, rank(result, steps, file=file - 1)))
