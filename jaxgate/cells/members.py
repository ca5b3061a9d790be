"""Which cells there are: their sources, their groups, and those that the user leaves out."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from jaxgate.cells import names
from jaxgate.cells.results import Cell
from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution, listed
from jaxgate.traces.model import Latencies, Traces
from jaxgate.workflows.study import Entry, Study, gather

Data = Traces | Latencies
Source = Data | str | os.PathLike[str]
Groups = Mapping[str, str | Sequence[str]] | Sequence[str]


class Member(NamedTuple):
    cell: Cell  # with nothing found yet
    source: Entry | Data

    def read(self, reading: Mapping[str, Any]) -> Data:
        return self.source.read(reading) if isinstance(self.source, Entry) else self.source


@dataclass(frozen=True)
class Roster:
    study: Study
    members: list[Member]
    groups: list[str]  # the reference first
    excluded: list[Cell]
    findings: list[Finding]


def roster_of(
    data: Study | Source | Iterable[Source],
    groups: Groups | None = None,
    exclude: str | Sequence[str] | None = None,
) -> Roster:
    """Nothing is read yet. A cell's name does not depend on which others are excluded."""
    study, sources = _sources(data)
    paths = [each.source if isinstance(each, Entry) else each.name for each in sources]
    folders = [x.source for x in sources if isinstance(x, Entry) and os.path.isdir(x.source)]
    if len(sources) == len(folders) == 1:
        raise InputError(
            f"{paths[0]} is a folder, which is read as one cell with a file for each sweep. "
            f"For a cell in each file, give {os.path.join(paths[0], '*')}."
        )
    titles = names.names_of(paths)
    homes = [f"cells/{folder}" for folder in names.folders_of(titles)]
    cells = map(Cell, titles, _labels(sources, paths, groups), paths, homes)
    everyone = list(map(Member, cells, sources))
    left_out = names.excluded(paths, exclude or getattr(study, "exclude", ()))
    members = [member for place, member in enumerate(everyone) if place not in left_out]
    if not members:
        raise InputError("--exclude leaves out every cell: narrow its patterns.")
    excluded = [
        replace(everyone[place].cell, reason=f"left out by --exclude {pattern}")
        for place, pattern in sorted(left_out.items())
    ]
    first = [names.one_line(str(x)) for x in groups] if isinstance(groups, Mapping) else []
    order = list(dict.fromkeys(first + [member.cell.group for member in members]))
    as_one = caution(
        "folder",
        f"A folder is read as one cell, with all its files' sweeps: {listed(folders)}.",
        "For a cell in each file, add a wildcard.",
    )
    return Roster(study, members, order, excluded, [as_one] if folders else [])


def _sources(data: Any) -> tuple[Study, Sequence[Entry | Data]]:
    if isinstance(data, Study):
        return data, data.entries
    given = list(data) if isinstance(data, list | tuple) or hasattr(data, "__next__") else [data]
    if given and all(isinstance(each, Data) for each in given):
        return Study([]), given
    if not given or not all(isinstance(each, str | os.PathLike) for each in given):
        raise InputError("there are no cells: give a list of paths, or of what jg.read returns.")
    return _sources(gather([os.fspath(each) for each in given]))


def _labels(sources: Sequence[Entry | Data], paths: list[str], groups: Groups | None) -> list[str]:
    given: Any = names.labelled(paths, groups) if isinstance(groups, Mapping) else groups
    given = [None] * len(paths) if given is None else given
    if isinstance(given, str) or len(given) != len(paths):
        raise InputError(f"groups does not match the {len(paths)} cells: give a label for each.")
    return [
        names.one_line(getattr(source, "group", "") if label is None else str(label))
        for label, source in zip(given, sources, strict=True)
    ]
