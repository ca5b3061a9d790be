"""Studies: the data, model and settings of a fit in one TOML file, or in a stored result."""

import json
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jaxgate.errors import InputError
from jaxgate.stored import Outcome, check_version, stored_fields
from jaxgate.traces.datasets import built_in
from jaxgate.traces.model import Latencies, Traces
from jaxgate.traces.options import checked, flag
from jaxgate.traces.reader import read_any
from jaxgate.workflows.options import options_from


@dataclass(frozen=True)
class Entry:
    """One data file of a study."""

    source: str
    reading: Mapping[str, Any] = field(default_factory=dict)
    assume: Mapping[str, Any] = field(default_factory=dict)  # options for what the file lacks
    weight: Any = 1.0
    sha256: str | None = None  # of the data in the fit that is being repeated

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
            f"the study assumed {name} = {value}. If that is wrong, give {flag(name).split()[0]}."
            for name, value in assumed.items()
        ]
        return replace(data, warnings=(*data.warnings, *told))


@dataclass(frozen=True)
class Study:
    entries: list[Entry]
    settings: dict[str, Any] = field(default_factory=dict)  # those of `fit`, and `model`
    title: str | None = None


def gather(sources: Sequence[str], own_data: Sequence[str] = ()) -> Study:
    """The study that the command's sources make. `own_data` replaces a study's files in order."""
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
    try:
        if not data or not isinstance(data, list):
            raise InputError('it names no data: add [[data]] with source = "FILE".')
        options_from({name: value for name, value in table.items() if name != "model"})
        return Study([_entry(each, folder) for each in data], table, title and str(title))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _entry(table: Any, folder: Path) -> Entry:
    if not isinstance(table, dict) or not isinstance(table.get("source"), str):
        raise InputError('a [[data]] has no source: add source = "FILE".')
    reading = dict(table)
    source, assume = reading.pop("source"), reading.pop("assume", {})
    weight = reading.pop("weight", 1.0)
    if not isinstance(assume, dict):
        raise InputError('assume is not a table: write assume = { time_unit = "ms" }.')
    checked({**assume, **reading})
    return Entry(source if source in built_in() else str(folder / source), reading, assume, weight)
