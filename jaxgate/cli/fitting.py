"""The flags, the first steps and the last that `fit` and `compare` share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxgate.cli.groups import option, together
from jaxgate.cli.messages import lead, say, show, tell
from jaxgate.cli.options import NAMES, NUMBERS, assignments, set_option
from jaxgate.cli.reading import read_options
from jaxgate.errors import InputError
from jaxgate.files import check_folder
from jaxgate.workflows.options import CHOICES, Options

if TYPE_CHECKING:
    from jaxgate.report.tables import Table
    from jaxgate.workflows.result import FitResult
    from jaxgate.workflows.study import Study


def _choice(group: str, name: str, help: str) -> Any:
    return option(group, f"--{name}", type=click.Choice(CHOICES[name]), help=help)


def _names(flag: str, help: str) -> Any:
    def joined(_context: Any, _option: Any, lists: tuple[list[str], ...]) -> list[str] | None:
        return [name for each in lists for name in each] or None

    return option("Parameters", flag, type=NAMES, multiple=True, callback=joined, help=help)


pore_option = _choice(
    "Model", "pore", "The open channel's current: pnp for bubble and bubble-pnp, else ohmic."
)
inactivation_option = option(
    "Model", "--inactivation", is_flag=True, default=None, help="Add one slow gate."
)
gates_option = option(
    "Model",
    "--inactivation-gates",
    type=int,
    metavar="N",
    help="One to three slow gates, each with a time to inactivate and a time to recover.",
)
fitting_options = together(
    click.argument("sources", metavar="SOURCE...", nargs=-1, required=True),
    pore_option,
    inactivation_option,
    gates_option,
    option(
        "Model",
        "--rundown",
        is_flag=True,
        default=None,
        help="Fit a steady loss of current from sweep to sweep.",
    ),
    option("Output", "--out", type=Path, metavar="DIR", help="The folder for results and report."),
    _names("--free", "Exactly these are fitted. The gain is one of them, or else fixed."),
    _names("--also-free", "These too, such as reversal_mV or onset_offset_ms."),
    set_option,
    option(
        "Parameters",
        "--bounds",
        multiple=True,
        metavar="NAME=LOW,HIGH",
        callback=lambda _context, _option, items: assignments("--bounds", items),
        help="The range to search for a parameter. Repeatable.",
    ),
    _choice("Parameters", "gain", "One gain for each file (the default), or for each sweep."),
    option(
        "Parameters",
        "--max-open",
        type=float,
        metavar="P",
        help="Hold the steady open probability at the highest voltage to this measured one.",
    ),
    _choice(
        "Weights", "weighting", "Which count the same (files by default), or weigh files by noise."
    ),
    option("Weights", "--weights", type=NUMBERS, help="One for each file, or for each sweep."),
    _choice("Weights", "loss", "robust discounts stray points."),
    _choice("Search", "optimizer", "gauss-newton by default."),
    option("Search", "--starts", type=int, help="How many starts to try; 4, or the model's own."),
    option("Search", "--seed", type=int, help="The seed of the starts; 0 by default."),
    option("Search", "--max-steps", type=int, help="The limit for each start; 500 by default."),
    option(
        "Studies",
        "--data",
        "own_data",
        multiple=True,
        metavar="FILE",
        help="Your file in place of the study's; once for each of its files.",
    ),
    read_options,
)


@dataclass(frozen=True)
class Job:
    """A study with the command's flags laid over it, and its data."""

    study: "Study"
    files: list[Any]
    options: Options


def publish(outcome: Any, table: "Table", results: "Sequence[FitResult]", out: Path | None) -> int:
    """Save, then show the verdict, the tables and the findings. Returns the exit status."""
    from jaxgate.report import posterior_tables, tables, verdict

    alone = outcome is results[0]
    try:
        if out is not None:
            from jaxgate.report.save import save_report

            page = save_report(outcome, out)
    finally:
        lead(verdict.of_fit(outcome) if alone else verdict.of_comparison(outcome))
        show(table)
        if alone and (measured := tables.measured(outcome, loose=False)).rows:
            show(measured)
        for result in (result for result in results if result.posterior):
            show(posterior_tables.summary(result))
        warnings, notes = verdict.findings_of(results)
        tell([*warnings, *notes] if alone else warnings, in_report=out is not None)
    if out is not None:
        say(f"wrote {page}")
    return 0 if all(result.succeeded for result in results) else 1


def load_job(
    out: Path | None,
    sources: tuple[str, ...],
    own_data: tuple[str, ...],
    reading: dict[str, Any],
    settings: dict[str, Any],
    **flags: Any,
) -> Job:
    """Read everything and check the settings, before JAX is imported."""
    from jaxgate.traces.reader import describe
    from jaxgate.workflows.study import gather

    if out is not None:
        check_folder(out)
    study = gather(sources, own_data)
    if study.each or any(entry.group for entry in study.entries):
        raise InputError(
            "this study's groups, or its each = true, ask for a fit of each cell: run it with "
            "jaxgate fit --each, or take them out."
        )
    options = study.options(flags | {"values": settings})
    weights = options.weights or [entry.weight for entry in study.entries]
    options = replace(options, weights=None if all(x == 1 for x in weights) else weights)
    files = [entry.read(reading) for entry in study.entries]
    for file in files:
        say(describe(file))
    return Job(study, files, options)
