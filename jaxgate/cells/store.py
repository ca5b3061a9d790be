"""Each cell's folder, from which an interrupted run goes on."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from jaxgate.cells.records import Cell
from jaxgate.files import write_files

TOTALS = ("cells.csv", "means.csv", "differences.csv", "parameters.png", "report.html")


def fingerprint(*things: Any) -> str:
    """SHA-256 of every field of these, and of jaxgate's own code."""
    digest = hashlib.sha256(_code())
    for part in _parts(things):
        digest.update(b"%d:%b" % (len(part), part))
    return digest.hexdigest()


def recall(out: Path, cell: Cell, key: str) -> tuple[str, dict[str, str]] | None:
    """The cell's result and sketch, if they were made under this fingerprint and are unchanged."""
    try:
        stored = (out / cell.folder / "result.json").read_text(encoding="utf-8")
        record = json.loads((out / cell.folder / "resume.json").read_bytes())
        same = record["fingerprint"] == fingerprint(key, stored, record["sketch"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
    return (stored, record["sketch"]) if same else None


def keep(out: Path, cell: Cell, key: str) -> None:
    """Write the cell's result, or remove an earlier one. The totals are then out of date."""
    record = {"fingerprint": fingerprint(key, cell.stored, cell.sketch), "sketch": cell.sketch}
    own = {"result.json": cell.stored, "resume.json": cell.stored and json.dumps(record)}
    if cell.stored or os.path.exists(out / cell.folder / "result.json"):
        write_files(out, dict.fromkeys(TOTALS) | {f"{cell.folder}/{k}": x for k, x in own.items()})


def strays(out: Path, cells: Sequence[Cell]) -> list[str]:
    """The folders of earlier runs' other cells."""
    ours = {Path(cell.folder).name.casefold() for cell in cells}
    found = sorted(path.parent.name for path in out.glob("cells/*/result.json"))
    return [name for name in found if name.casefold() not in ours]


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
