"""`jaxgate fit --each`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

from jaxgate.cli.fitting import progress
from jaxgate.cli.messages import say, show, warn
from jaxgate.errors import InputError

if TYPE_CHECKING:
    from jaxgate.workflows.study import Study

_PAUSE_s = 10  # between the lines of progress in a log
_SHOWN = 12  # warnings; the report has all


def fit_cells(
    study: "Study", groups: tuple[str, ...], out: Path | None, settings: Any, **flags: Any
) -> int:
    patterns: dict[str, list[str]] = {}
    for group in groups:
        label, _, pattern = group.partition("=")
        if not pattern:
            raise InputError(f'--group {group} names no files: write --group "LABEL=PATTERN".')
        patterns.setdefault(label, []).append(pattern)
    from jaxgate.report import cells_tables
    from jaxgate.workflows.cells import fit_each

    with progress() if sys.stderr.isatty() else _lines() as update:
        found = fit_each(study, groups=patterns, out=out, progress=update, values=settings, **flags)  # type: ignore[arg-type]
    show(cells_tables.means(found))
    if found.differences:
        show(cells_tables.differences(found))
    for cell in found.failed:
        say(f"failed: {cell.name}: {(cell.reason or '').removeprefix(f'{cell.name}: ')}")
    shown = found.warnings[:_SHOWN] if out else found.warnings
    for text in shown:
        warn(text)
    if more := len(found.warnings) - len(shown):
        warn(f"The report has {more} more.")
    for text in found.notes:
        say(f"note: {text}")
    if out is not None:
        say(f"wrote {out / 'cells.csv'} and {out / 'report.html'}")
    return 1 if found.failed else 0


@contextmanager
def _lines() -> Iterator[Callable[[str], None]]:
    """Progress for a log: the first line, the last, and one now and then."""
    due, held = 0.0, ""

    def update(text: str) -> None:
        nonlocal due, held
        held = text
        if monotonic() >= due:
            say(text)
            due, held = monotonic() + _PAUSE_s, ""

    yield update
    if held:
        say(held)
