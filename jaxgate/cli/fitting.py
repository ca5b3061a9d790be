"""The flags and first steps that `fit` and `compare` share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxgate.cli.messages import printable, say, warn
from jaxgate.cli.options import NAMES, NUMBERS, assignments, set_option
from jaxgate.cli.reading import read_options
from jaxgate.files import check_folder
from jaxgate.inference.options import CHOICES, Options, options_from

if TYPE_CHECKING:
    from jaxgate.inference.plan import Plan
    from jaxgate.inference.result import FitResult
    from jaxgate.inference.study import Study


def _choice(name: str, help: str) -> Any:
    return click.option(f"--{name}", type=click.Choice(CHOICES[name]), help=help)


_OPTIONS = [
    click.argument("sources", metavar="SOURCE...", nargs=-1, required=True),
    click.option("--out", type=Path, metavar="DIR", help="The folder for the results and report."),
    click.option(
        "--free",
        type=NAMES,
        multiple=True,
        callback=lambda _context, _option, lists: [name for each in lists for name in each] or None,
        help="Exactly these are fitted, such as Db,sigma,gain.",
    ),
    set_option,
    click.option(
        "--bounds",
        multiple=True,
        metavar="NAME=LOW,HIGH",
        callback=lambda _context, _option, items: assignments("--bounds", items),
        help="The range to search for a parameter. Repeatable.",
    ),
    _choice("gain", "One gain for each file (the default), or one for each sweep."),
    click.option(
        "--data",
        "own_data",
        multiple=True,
        metavar="FILE",
        help="Your file in place of the study's; once for each of its files.",
    ),
    _choice("weighting", "Which of these count the same; files by default."),
    click.option("--weights", type=NUMBERS, help="A weight for each file, or for each sweep."),
    _choice("loss", "robust discounts stray points."),
    click.option("--starts", type=int, help="How many starts to try; 4 by default."),
    click.option("--seed", type=int, help="The seed of the starts; 0 by default."),
    click.option("--max-steps", type=int, help="The limit for each start; 500 by default."),
    read_options,
]


def fitting_options(command: Callable[..., Any]) -> Any:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass(frozen=True)
class Job:
    """A study with the command's flags laid over it, and its data."""

    study: "Study"
    files: list[Any]
    options: Options

    def announce(self, plans: "list[Plan]") -> list[str]:
        """Say what was assumed. Returns the warnings, so that none is said twice."""
        from jaxgate.inference.fit import input_warnings
        from jaxgate.inference.record import digest

        for entry, file in zip(self.study.entries, self.files, strict=True):
            if entry.sha256 not in (None, digest(file)):
                warn(f"{file.name} differs from the data of the stored fit.")
        for note in dict.fromkeys(note for plan in plans for note in plan.choices.notes):
            say(f"note: {note}")
        warnings = list(dict.fromkeys(text for plan in plans for text in input_warnings(plan)))
        for text in warnings:
            warn(text)
        return warnings

    def recorded(self, result: "FitResult") -> "FitResult":
        """The result with the paths and the title that repeat this job."""
        pairs = zip(result.study["data"], self.study.entries, strict=True)
        data = [table | {"source": entry.source} for table, entry in pairs]
        return replace(result, study=result.study | {"title": self.study.title, "data": data})


def load_job(
    out: Path | None,
    sources: tuple[str, ...],
    own_data: tuple[str, ...],
    reading: dict[str, Any],
    settings: dict[str, Any],
    **flags: Any,
) -> Job:
    """Read everything and check the settings, before JAX is imported."""
    from jaxgate.inference.study import gather
    from jaxgate.traces.reader import describe

    if out is not None:
        check_folder(out)
    study = gather(sources, own_data)
    stated = options_from({k: x for k, x in study.settings.items() if k != "model"})
    weights = flags.pop("weights") or stated.weights or [entry.weight for entry in study.entries]
    flags["values"], flags["bounds"] = (
        {**stated.values, **settings},
        {**stated.bounds, **flags["bounds"]},
    )
    flags["weights"] = None if all(weight == 1 for weight in weights) else weights
    options = options_from(vars(stated) | {k: x for k, x in flags.items() if x is not None})
    files = [entry.read(reading) for entry in study.entries]
    for file in files:
        say(describe(file))
    return Job(study, files, options)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A line of progress on standard error, if that is a terminal."""
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("starting") as status:
        yield lambda text: status.update(Text(printable(text)))
