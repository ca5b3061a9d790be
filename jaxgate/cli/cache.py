"""The command's use of JAX's compilation cache, which is keyed on the program itself."""

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from platformdirs import user_cache_dir

LIMIT = 200_000_000  # bytes


def configure() -> Path | None:
    """Before JAX is imported, which reads these variables. Returns the folder, if it is ours."""
    folder = os.environ.get("JAXGATE_CACHE") or user_cache_dir("jaxgate")
    if folder.lower() == "off":
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "0"
        return None
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    chosen = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
    usual = warnings.showwarning

    def show(message: Any, *others: Any, **named: Any) -> None:
        """A cache that fails only costs time. JAX writes no entry over a damaged one."""
        found = re.match(
            r"Error (reading|writing) persistent compilation cache.*?'(\w+)'", str(message)
        )
        if found is None:
            usual(message, *others, **named)
        elif found[1] == "reading":
            _remove(list(Path(chosen).glob(f"{found[2]}-*-cache")))

    warnings.showwarning = show
    warnings.filterwarnings("always", message="Error reading persistent compilation cache")
    return Path(folder) if chosen == folder else None


def trim(folder: Path, limit: int = LIMIT) -> None:
    """Remove the entries that were used longest ago, and traced programs, which nothing reads."""
    with suppress(OSError):
        entries = {path: path.stat() for path in folder.glob("jit_*-cache")}
        total, old = 0, list(folder.glob("traced-" + "[0-9a-f]" * 64))
        for path in sorted(entries, key=lambda p: -max(entries[p].st_atime, entries[p].st_mtime)):
            total += entries[path].st_size
            old += [path] * (total > limit)
        _remove(old)


def _remove(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
