"""A name, a folder and a group for each cell."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from jaxgate.errors import InputError
from jaxgate.findings import printable
from jaxgate.traces.tidy import distinct

_LONGEST = 48  # of a folder's name; Windows allows 260 characters for a whole path
_DEVICES = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")  # names that Windows reserves


def names_of(sources: Sequence[str]) -> list[str]:
    """The files' names, each with as many of its folders as tell it from the others."""
    paths = [Path(os.path.abspath(source)).parts[1:] for source in sources]
    names = dict.fromkeys(paths, "")
    for depth in range(max(map(len, paths)), 0, -1):
        counts = Counter(parts[-depth:] for parts in names)
        names |= {parts: "/".join(parts[-depth:]) for parts in names if counts[parts[-depth:]] == 1}
    return distinct(one_line(names[parts]) or "cell" for parts in paths)


def one_line(text: str) -> str:
    return printable(text).strip()


def folders_of(names: Iterable[str]) -> list[str]:
    """Valid on every system, and distinct even on one that ignores case."""
    taken: dict[str, str] = {}
    for name in names:
        stem = unicodedata.normalize("NFKC", re.sub(r"\.[A-Za-z]\w{0,4}$", "", name))
        stem = re.sub(r"[^\w-]+", "_", stem)[-_LONGEST:].strip("_-") or "cell"
        folder = stem = stem + "_" * bool(_DEVICES.fullmatch(stem))
        count = 1
        while folder.upper().casefold() in taken:
            count += 1
            folder = f"{stem}_{count}"
        taken[folder.upper().casefold()] = folder
    return list(taken.values())


def labelled(
    sources: Sequence[str], patterns: Mapping[str, str | Sequence[str]]
) -> list[str | None]:
    """For each source, the label with a pattern that matches the end of its path, if any."""
    labels: list[str | None] = [None] * len(sources)
    for label, own in patterns.items():
        for pattern in [own] if isinstance(own, str | os.PathLike) else own:
            found = _matching(sources, str(pattern))
            if not found or not one_line(str(label)):
                raise InputError(
                    f"the group {label}={pattern} labels no cell: give a label, and a pattern "
                    'of file names such as "wt_*" or "wt/*".'
                )
            for i in found:
                if labels[i] not in (None, label):
                    raise InputError(
                        f"{sources[i]} is in both groups {labels[i]} and {label}: "
                        "narrow their patterns."
                    )
                labels[i] = label
    return labels


def excluded(sources: Sequence[str], patterns: str | Sequence[str]) -> dict[int, str]:
    """The places of the sources that are to be left out, each with the pattern that says so."""
    found: dict[int, str] = {}
    for pattern in map(str, [patterns] if isinstance(patterns, str | os.PathLike) else patterns):
        if not (places := _matching(sources, pattern)):
            raise InputError(
                f"--exclude {pattern} matches no cell: give a file's name, or a pattern such as "
                '"*cell07*".'
            )
        found |= dict.fromkeys(places, pattern)
    return found


def _matching(sources: Sequence[str], pattern: str) -> list[int]:
    paths = (Path(os.path.abspath(source)).as_posix() for source in sources)
    return [place for place, path in enumerate(paths) if _matches(path, pattern)]


def _matches(path: str, pattern: str) -> bool:
    """Folder by folder from the end, so that a wildcard never spans a folder further up."""
    pattern = os.path.abspath(pattern) if pattern.startswith("..") else pattern
    wanted, parts = Path(pattern).as_posix().split("/"), path.split("/")
    pairs = zip(
        map(os.path.normcase, parts[::-1]), map(os.path.normcase, wanted[::-1]), strict=False
    )
    return len(wanted) <= len(parts) and all(a == b or fnmatchcase(a, b) for a, b in pairs)
