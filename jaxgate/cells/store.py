"""Each cell's folder, from which an interrupted run goes on.

An earlier run stays whole until the new one ends: cells that would change it wait in a folder of
their own, and all are moved into place together with the tables.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from jaxgate.cells.results import Cell
from jaxgate.files import Files, SavedElsewhere, replace_files, write_files
from jaxgate.findings import Finding, caution, listed, note

_WAITING, _REPLACED, _OUTDATED = "unfinished", "replaced", "NOT_OF_THE_LAST_RUN.txt"
_UNREADABLE = OSError, ValueError, KeyError, TypeError, IndexError, RecursionError


def fingerprint(*things: Any) -> str:
    """SHA-256 of every field of these, and of jaxgate's own code."""
    digest = hashlib.sha256(_code())
    for part in _parts(things):
        digest.update(b"%d:%b" % (len(part), part))
    return digest.hexdigest()


@dataclass(frozen=True)
class Store:
    out: Path

    def recall(self, cell: Cell, key: str) -> tuple[str, dict[str, str]] | None:
        """The cell's result and sketch, if they were made under this key and are unchanged."""
        for folder in (self.out / cell.folder, self.out / _WAITING / cell.folder):
            with suppress(*_UNREADABLE):
                stored = (folder / "result.json").read_text(encoding="utf-8")
                record = json.loads((folder / "resume.json").read_bytes())
                if record["fingerprint"] == fingerprint(key, stored, record["sketch"]):
                    return stored, record["sketch"]
        return None

    def keep(self, cell: Cell, key: str) -> None:
        if cell.stored and not self.recall(cell, key):
            taken = (self.out / "cells.csv", self.out / cell.folder / "result.json")
            waits = any(map(os.path.exists, taken))
            replace_files(self.out / _WAITING if waits else self.out, _files(cell, key))

    def recall_own_fit(self, cell: Cell, key: str) -> Any:
        for folder in (self.out / cell.folder, self.out / _WAITING / cell.folder):
            with suppress(*_UNREADABLE):
                record = json.loads((folder / "own_fit.json").read_bytes())
                if record["fingerprint"] == fingerprint(key, record["fit"]):
                    return record["fit"]
        return None

    def keep_own_fit(self, cell: Cell, key: str, fit: Any) -> None:
        """What a cell brings to a population, in a form that JSON holds."""
        record = json.dumps({"fingerprint": fingerprint(key, fit), "fit": fit})
        replace_files(self.out / _WAITING, {f"{cell.folder}/own_fit.json": record})

    def others(self, cells: Sequence[Cell]) -> dict[str, tuple[Cell, str]]:
        """By folder, the results of another file that these cells will replace, and its path."""
        found = {}
        for cell in cells:
            with suppress(*_UNREADABLE):
                result = json.loads((self.out / cell.folder / "result.json").read_bytes())
                source = result["study"]["data"][0]["source"]
                if os.path.abspath(source) != os.path.abspath(cell.source):
                    found[cell.folder] = cell, source
        return found

    def replacing(self, cells: Sequence[Cell]) -> list[Finding]:
        pairs = [f"{cell.source} for {source}" for cell, source in self.others(cells).values()]
        text = (
            f"This run replaces the results of other files in {self.out}: {listed(pairs, 3)}. "
            f"They move to {self.out / _REPLACED}."
        )
        return [caution("replaces", text, "Give each run its own --out.")] * bool(pairs)

    def leftovers(self, cells: Sequence[Cell]) -> list[Finding]:
        names = self._strays(cells)
        text = f"Left from an earlier run, and not used here: {listed(names)}."
        return [note("strays", text)] * bool(names)

    def finish(self, cells: Sequence[Cell], keys: Mapping[str, str], totals: Files) -> None:
        """Move the whole run into place. `keys` are by the cells' names."""
        files = dict(totals)
        fitted = [cell for cell in cells if cell.stored]
        for folder in self.others(fitted):
            earlier = (self.out / folder / "result.json").read_bytes()
            name = f"{Path(folder).name}-{hashlib.sha256(earlier).hexdigest()[:8]}"
            files[f"{_REPLACED}/{name}/result.json"] = earlier
        for cell in fitted:
            files |= _files(cell, keys[cell.name]) | {f"{cell.folder}/{_OUTDATED}": None}
        for path in (self.out / _WAITING).glob("cells/*/own_fit.json"):
            files[path.relative_to(self.out / _WAITING).as_posix()] = path.read_bytes()
        for name in self._strays(cells):
            files[f"cells/{name}/{_OUTDATED}"] = (
                "An earlier run left this; no table here uses it.\n"
            )
        try:
            write_files(self.out, files)
        except SavedElsewhere:
            self._tidy()
            raise
        self._tidy()

    def _tidy(self) -> None:
        shutil.rmtree(self.out / _WAITING / "cells", ignore_errors=True)
        with suppress(OSError):
            (self.out / _WAITING).rmdir()

    def _strays(self, cells: Sequence[Cell]) -> list[str]:
        """The folders with results that are not this run's."""
        ours = {Path(cell.folder).name.casefold() for cell in cells if cell.stored}
        found = sorted(path.parent.name for path in self.out.glob("cells/*/result.json"))
        return [name for name in found if name.casefold() not in ours]


def _files(cell: Cell, key: str) -> dict[str, str | None]:
    record = {"fingerprint": fingerprint(key, cell.stored, cell.sketch), "sketch": cell.sketch}
    return {
        f"{cell.folder}/result.json": cell.stored,
        f"{cell.folder}/resume.json": json.dumps(record),
    }


@cache
def _code() -> bytes:
    """The version's number alone would miss an edit, or an update between releases."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()


def _parts(thing: Any) -> Iterator[bytes]:
    if is_dataclass(thing):
        thing = {each.name: getattr(thing, each.name) for each in fields(thing)}
    if isinstance(thing, Mapping):
        thing = list(thing.items())
    if isinstance(thing, list | tuple):
        yield f"{type(thing).__name__} of {len(thing)}".encode()
        for item in thing:
            yield from _parts(item)
    elif hasattr(thing, "__array__"):  # whose repr would leave numbers out
        yield np.asarray(thing).tobytes()
    else:
        yield ascii(thing).encode()
