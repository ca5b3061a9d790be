"""Writing results so that a failed or interrupted run leaves the earlier ones whole."""

import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from jaxgate.errors import InputError

# Held while files are staged. Whoever ends the process at once takes it first.
WRITING = threading.Lock()


def check_folder(folder: Path) -> None:
    """Refuse, before any long work, a folder that could not be written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not nearest.is_dir():
        raise InputError(f"cannot write to {folder}: {nearest} is a file. Choose another --out.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write to {folder}: permission denied. Choose another --out.")


def write_files(folder: Path, files: Mapping[str, str | bytes | None]) -> None:
    """Write every file aside, then move them all into place. None removes an outdated file."""
    with WRITING:
        _write(folder, files)


def _write(folder: Path, files: Mapping[str, str | bytes | None]) -> None:
    staged: dict[Path, Path] = {}
    try:
        for name, content in files.items():
            target = folder / name
            if target.is_dir():
                raise InputError(f"cannot write {target}: it is a folder. Choose another --out.")
            if content is not None:
                target.parent.mkdir(parents=True, exist_ok=True)
                staged[target] = target.with_name(f".{target.name}.{uuid4().hex}")
                staged[target].write_bytes(
                    content.encode(errors="replace") if isinstance(content, str) else content
                )
        with _uninterrupted():
            for target in (folder / name for name in files):
                if target in staged:
                    staged[target].replace(target)
                else:
                    target.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from error
    finally:
        for path in staged.values():
            path.unlink(missing_ok=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back, so that a folder never mixes the files of two runs."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if held:
        signal.raise_signal(signal.SIGINT)
