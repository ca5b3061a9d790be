"""`jaxgate fit --each`, and what the commands for many cells share."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxgate.cli.groups import option
from jaxgate.cli.messages import lead, progress, say, show, warn
from jaxgate.errors import InputError
from jaxgate.findings import Finding, Weight

if TYPE_CHECKING:
    from jaxgate.cells.records import Summary
    from jaxgate.workflows.study import Study

_SHOWN = 3  # warnings; the report has all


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


def fit_cells(study: "Study", out: Path | None, settings: Any, **flags: Any) -> int:
    from jaxgate.cells.fitting import fit_each

    with progress() as update:
        found = fit_each(study, out=out, progress=update, values=settings, **flags)
    return show_cells(found, out)


def show_cells(found: "Summary", out: Path | None) -> int:
    """After the files were saved in `out`. Returns the exit status."""
    from jaxgate.cells import tables

    lead(found.verdict)
    show(tables.means(found))
    if found.differences:
        show(tables.differences(found))
    for cell in found.failed:
        say(f"failed: {cell.name}: {(cell.reason or '').removeprefix(f'{cell.name}: ')}")
    if found.excluded:
        say(f"left out: {', '.join(cell.name for cell in found.excluded)}")
    for cell in tables.doubtful(found):
        say(f"doubtful: {cell.name}: {' '.join(cell.doubts)}")
    for text in found.warnings[:_SHOWN]:
        warn(text)
    names = {cell.name for cell in found.cells}
    for each in map(Finding.of, found.notes):
        # What was assumed for single cells is left to the report.
        if each.weight == Weight.NOTE and (len(found.cells) == 1 or each.subject not in names):
            say(f"note: {each}")
    if more := len(found.warnings[_SHOWN:]):
        say(f"{'The report has' if out else '--out would write'} {more} lesser warning(s).")
    if out is not None:
        say(f"wrote {out / 'cells.csv'} and {out / 'report.html'}")
    return 1 if found.failed else 0
