"""`jaxgate design`."""

import click

from jaxgate.cli.messages import show, warn
from jaxgate.cli.options import NUMBERS, stored_fit
from jaxgate.protocol import Protocol


@click.command()
@click.argument("path", metavar="RESULT")
@click.option("--test", type=NUMBERS, metavar="MV,...", help="Test potentials.")
@click.option("--hold", type=NUMBERS, metavar="MV,...", help="Holding potentials; the fit's own.")
@click.option(
    "--file", type=click.IntRange(1), default=1, help="Which of the fit's files to add to."
)
@click.option(
    "--protocol",
    "texts",
    multiple=True,
    metavar="TEXT",
    help="In place of one step, as in '40 for 20 then test for 50'. Repeatable.",
)
def design(
    path: str, test: list[float] | None, hold: list[float] | None, file: int, texts: tuple[str, ...]
) -> None:
    """Rank candidate sweeps by how much one more would shrink a fit's errors.

    RESULT is a fit's result.json or its folder. Every combination of --hold, --test and
    --protocol is a candidate.
    """
    if not test and not texts:
        raise click.UsageError("there are no candidates: give --test, or --protocol.")
    result = stored_fit(path, file)
    fitted = sorted({sweep["hold_mV"] for sweep in result.data[file - 1]["sweeps"]})
    pairs: list = [(each, to) for each in hold or fitted for to in test or [None]]  # type: ignore[list-item]
    protocols = dict.fromkeys(Protocol.parse(text, *pair) for text in texts for pair in pairs)
    from jaxgate.report import tables
    from jaxgate.workflows.design import design as rank

    show(tables.candidates(result, rank(result, [*protocols] or pairs, file=file - 1)))
    free = {name: each for name, each in result.parameters.items() if each.free}
    if {"k", "v_ref"} <= {*result.parameters} and "k" not in free and {*(hold or ())} - {*fitted}:
        warn("k and v_ref were fixed in this fit, so a new hold is ranked as if they were known.")
    if loose := [name for name, each in free.items() if not each.identifiable]:
        warn(
            f"the fit does not determine {', '.join(loose[:6])}, so this ranking is rough. "
            "A factor near 1 means that no such step will settle it: fix one of them and fit again."
        )
