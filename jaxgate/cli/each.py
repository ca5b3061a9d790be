"""`jaxgate fit --each`, and what the commands for many cells share."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxgate.cli.groups import option
from jaxgate.cli.messages import lead, progress, say, show, tell, warn
from jaxgate.errors import InputError
from jaxgate.findings import Finding, listed

if TYPE_CHECKING:
    from jaxgate.cells.results import Cell, Summary
    from jaxgate.workflows.study import Study


def _patterns(_context: Any, _option: Any, groups: tuple[str, ...]) -> dict[str, list[str]]:
    patterns: dict[str, list[str]] = {}
    for group in groups:
        label, _, pattern = group.partition("=")
        if not pattern:
            raise InputError(f'--group {group} names no files: write --group "LABEL=PATTERN".')
        patterns.setdefault(label, []).append(pattern)
    return patterns


group_option = option(
    "Many cells",
    "--group",
    "groups",
    multiple=True,
    metavar="LABEL=PATTERN",
    callback=_patterns,
    help='Label the files that match, as in "wt=wt_*". Repeatable; the first is the reference.',
)
exclude_option = option(
    "Many cells",
    "--exclude",
    multiple=True,
    metavar="PATTERN",
    help='Leave out the files that match, as in "*cell07*", and list them. Repeatable.',
)


def fit_cells(study: "Study", out: Path | None, is_first: bool, settings: Any, **flags: Any) -> int:
    from jaxgate.cells.fitting import fit_each

    with progress() as update:

        def report(text: str) -> None:
            """A finding that comes before the fits leaves the user time to stop them."""
            (warn if isinstance(text, Finding) else update)(text)

        found = fit_each(study, out=out, progress=report, values=settings, **flags)
    if not is_first:
        say("This host's cells are done, and the first host has the results.")
        return 1 if found.failed else 0
    later = [each for each in found.warnings if Finding.of(each).kind != "replaces"]
    return show_cells(replace(found, warnings=later), out)


def failure(cell: "Cell") -> str:
    return f"{cell.name}: {(cell.reason or '').removeprefix(f'{cell.name}: ')}"


def show_cells(found: "Summary", out: Path | None) -> int:
    """After the files were saved in `out`. Returns the exit status."""
    from jaxgate.cells import tables

    lead(found.verdict)
    if found.means:
        show(tables.means(found))
    if found.differences:
        show(tables.differences(found))
    reasons: dict[str, list[Cell]] = {}
    for cell in found.failed:
        reasons.setdefault((cell.reason or "").replace(cell.name, ""), []).append(cell)
    for cell, *others in reasons.values():
        likewise = f" Likewise {listed([each.name for each in others])}." * bool(others)
        say(f"failed: {failure(cell)}{likewise}")
    if found.excluded:
        say(f"left out: {', '.join(cell.name for cell in found.excluded)}")
    doubts: dict[str, list[Finding]] = {}
    for cell in tables.doubtful(found):
        for each in map(Finding.of, cell.doubts):
            doubts.setdefault(each.kind, []).append(each.about(cell.name))
    for first, *more in doubts.values():
        likewise = f" Similar doubts: {listed([x.subject for x in more], 20)}." * bool(more)
        say(f"doubtful: {first.statement}{likewise} {first.remedy}".strip())
    warnings = [x for x in map(Finding.of, found.warnings) if not x.kind.startswith("doubt")]
    warned = {each.kind for each in warnings}
    tell([*warnings, *(x for x in found.notes if Finding.of(x).kind not in warned)], bool(out))
    if out is not None and found.has_results:
        say(f"wrote {out / 'cells.csv'} and {out / 'report.html'}")
    elif out is not None:
        say(f"Nothing was written, and whatever {out} holds is of an earlier run.")
    return 1 if found.failed else 0
