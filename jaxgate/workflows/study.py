"""Studies: the data, model and settings of a fit in one TOML file, or in a stored result."""

import glob
import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from jaxgate.errors import InputError
from jaxgate.findings import caution, note
from jaxgate.stored import Outcome, check_version, stored_fields
from jaxgate.traces.datasets import built_in
from jaxgate.traces.model import Latencies, Traces
from jaxgate.traces.options import checked, flag
from jaxgate.traces.reader import read_any
from jaxgate.workflows.options import Options, options_from

Result = TypeVar("Result", bound=Outcome)


@dataclass(frozen=True)
class Entry:
    """One data file of a study."""

    source: str
    reading: Mapping[str, Any] = field(default_factory=dict)
    assume: Mapping[str, Any] = field(default_factory=dict)  # options for what the file lacks
    weight: Any = 1.0
    sha256: str | None = None  # of the data in the fit that is being repeated
    group: str = ""

    def read(self, overrides: Mapping[str, Any]) -> Traces | Latencies:
        options = {**self.reading, **overrides}
        assumed: dict[str, Any] = {}
        while True:
            try:
                data = read_any(self.source, **options, **assumed)
                break
            except InputError as error:
                # The reader's error names the options that would supply what is lacking.
                offered = self.assume.keys() - options.keys() - assumed.keys()
                needed = [name for name in sorted(offered) if flag(name) in str(error)]
                if not needed:
                    raise
                assumed |= {name: self.assume[name] for name in needed}
        told = [
            note(
                f"assumed {name}",
                f"the study assumed {name} = {value}.",
                f"If that is wrong, give {flag(name).split()[0]}.",
            )
            for name, value in assumed.items()
        ]
        return replace(data, warnings=(*data.warnings, *told))


@dataclass(frozen=True)
class Study:
    entries: list[Entry]
    settings: dict[str, Any] = field(default_factory=dict)  # those of `fit`, and `model`
    title: str | None = None
    each: bool = False  # whether every entry is a cell with a fit of its own
    pool: bool = False  # whether those cells are one population
    exclude: Sequence[str] = ()  # patterns of the cells to leave out

    def options(self, overrides: Mapping[str, Any]) -> Options:
        """The study's settings, with those that are not None in `overrides` laid over them."""
        stated = options_from({k: x for k, x in self.settings.items() if k != "model"})
        given = options_from(overrides)
        by_name = "values", "bounds", "priors"
        tables = {k: {**getattr(stated, k), **getattr(given, k)} for k in by_name}
        changed = {name: getattr(given, name) for name, x in overrides.items() if x is not None}
        merged: dict[str, Any] = changed | tables
        return replace(stated, **merged)

    def recorded(self, result: Result) -> Result:
        """The result with the paths and the title that repeat it."""
        pairs = zip(result.study["data"], self.entries, strict=True)
        data = [each | {"source": entry.source} for each, entry in pairs]
        changed = [
            caution("changed", f"{file['name']} differs from the data of the stored fit.")
            for file, entry in zip(result.data, self.entries, strict=True)
            if entry.sha256 not in (None, file["sha256"])
        ]
        study = result.study | {"title": self.title, "data": data}
        return replace(result, study=study).telling(*changed)


def gather(sources: Sequence[str], own_data: Sequence[str] = ()) -> Study:
    """The study that the command's sources make. `own_data` replaces a study's files in order."""
    sources = [path for source in sources for path in expanded(source)]
    studies = {source: study for source in sources if (study := _open(source))}
    if len(studies) > 1:
        raise InputError("only one study can run at a time: list all their data in one of them.")
    study = next(iter(studies.values()), Study([]))
    if own_data and len(own_data) != len(study.entries):
        raise InputError(
            f"--data replaces the files of a study, and this one has {len(study.entries)}: "
            "give a study, and --data once for each of its files, in order."
        )
    entries = study.entries
    if own_data:
        entries = [
            replace(e, source=s, sha256=None) for e, s in zip(entries, own_data, strict=True)
        ]
    return replace(study, entries=entries + [Entry(s) for s in sources if s not in studies])


def expanded(source: str, folder: Path | None = None) -> list[str]:
    """The paths that match the wildcards, which no Windows shell expands, with 2 before 10."""
    if source in built_in():
        return [source]
    found: list[str] = []
    if {"*", "?"} & {*source} and not os.path.exists(os.path.join(folder or "", source)):
        for pattern in (source.replace("[", "[[]"), source):  # a bracket may be part of a name
            found = found or glob.glob(pattern, root_dir=folder, recursive=True)
    found.sort(key=lambda path: (re.sub(r"\d+", lambda n: n[0].zfill(20), path), path))
    return [str(folder / path) if folder else path for path in found or [source]]


def _open(source: str) -> Study | None:
    path = Path(source)
    path = (
        path / "result.json"
        if os.path.isfile(path / "result.json") and source not in built_in()
        else path
    )
    if _is_result(path):
        result = Outcome(**stored_fields(path))
        study = _from_table(dict(result.study), path, Path())
        pairs = zip(study.entries, result.data, strict=True)
        return replace(study, entries=[replace(e, sha256=data["sha256"]) for e, data in pairs])
    if path.suffix.lower() != ".toml":
        return None
    try:
        content = path.read_bytes()
        text = content.decode(json.detect_encoding(content))
        table = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not Unicode text: save it as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct it.") from error
    return _from_table(table, path, path.parent)


def _is_result(path: Path) -> bool:
    if path.suffix.lower() != ".json" or not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return b'"format_version"' in file.read(200).replace(b"\0", b"")


def _from_table(table: dict[str, Any], path: Path, folder: Path) -> Study:
    check_version(path, table.pop("format_version", 1))
    title, data = table.pop("title", None), table.pop("data", None)
    each, pool, exclude = (
        table.pop("each", False),
        table.pop("pool", False),
        table.pop("exclude", []),
    )
    exclude = [exclude] if isinstance(exclude, str) else exclude
    try:
        for name, value in (("each", each), ("pool", pool)):
            if not isinstance(value, bool):
                raise InputError(f"{name} is {value!r}: give true or false.")
        if not isinstance(exclude, list) or not all(isinstance(x, str) for x in exclude):
            raise InputError(f'exclude is {exclude!r}: give patterns, as in exclude = ["3_*"].')
        if not data or not isinstance(data, list):
            raise InputError('it names no data: add [[data]] with source = "FILE".')
        options_from({name: value for name, value in table.items() if name != "model"})
        entries = [entry for part in data for entry in _entries(part, folder)]
        return Study(entries, table, title and str(title), each or pool, pool, exclude)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _entries(table: Any, folder: Path) -> list[Entry]:
    if not isinstance(table, dict) or not isinstance(table.get("source"), str):
        raise InputError('a [[data]] has no source: add source = "FILE".')
    reading = dict(table)
    source, assume = reading.pop("source"), reading.pop("assume", {})
    weight, group = reading.pop("weight", 1.0), reading.pop("group", "")
    if not isinstance(group, str):
        raise InputError(f'group is {group!r}: give a label in quotes, as in group = "mutant".')
    if not isinstance(assume, dict):
        raise InputError('assume is not a table: write assume = { time_unit = "ms" }.')
    checked({**assume, **reading})
    return [Entry(path, reading, assume, weight, group=group) for path in expanded(source, folder)]
