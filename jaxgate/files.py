"""Writing results so that a failed or interrupted run leaves the earlier ones whole."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from uuid import uuid4

from jaxgate.errors import InputError

Files = dict[str, str | bytes | None]  # by path within a folder; None removes an outdated file

# Held while files are staged. Whoever ends the process at once takes it first.
WRITING = threading.Lock()


def check_folder(folder: Path) -> None:
    """Refuse, before any long work, a folder that could not be written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not nearest.is_dir():
        raise InputError(f"cannot write to {folder}: {nearest} is a file. Choose another --out.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write to {folder}: permission denied. Choose another --out.")


class SavedElsewhere(InputError):
    """A folder is as it was, and what should have gone into it lies in another place."""


def write_files(folder: Path, files: Files) -> None:
    """All of them or none. If none, they are saved elsewhere, and the error says where."""
    try:
        replace_files(folder, files)
    except InputError as error:
        if (place := _rescued(folder, files)) is None:
            raise
        raise SavedElsewhere(
            f"{error} What was there is unchanged, and the new results are in {place}."
        ) from error


def replace_files(folder: Path, files: Mapping[str, str | bytes | None]) -> None:
    """Write every file aside, then move them all into place, or put back those that were."""
    changes = {folder / name: _encoded(content) for name, content in files.items()}
    staged: dict[Path, Path] = {}
    earlier: dict[Path, Path] = {}
    moved: list[Path] = []
    with WRITING, _uninterrupted():
        try:
            for target, content in changes.items():
                if os.path.isdir(target):
                    raise InputError(f"cannot write {target}: it is a folder. Move that away.")
                if content is not None:
                    target.parent.mkdir(parents=True, exist_ok=True)
                    staged[target] = _beside(target)
                    staged[target].write_bytes(content)
                if os.path.exists(target):
                    earlier[target] = _beside(target)
                    shutil.copy2(target, earlier[target])
            for target in changes:
                if target in staged:
                    staged[target].replace(target)
                elif target in earlier:
                    target.unlink()
                moved.append(target)
        except OSError as error:
            for path in moved:
                _put_back(path, earlier.pop(path, None))
            remedy = "Close the program that has it open, or choose"
            raise InputError(
                f"cannot write {target}: {error.strerror or error}. "
                f"{remedy if os.path.exists(target) else 'Choose'} another --out."
            ) from error
        finally:
            for path in (*staged.values(), *earlier.values()):
                with suppress(OSError):
                    path.unlink()


def _encoded(content: str | bytes | None) -> bytes | None:
    return content.encode(errors="replace") if isinstance(content, str) else content


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name}.{uuid4().hex}")


def _put_back(target: Path, copy: Path | None) -> None:
    """A copy that cannot go back stays where it is."""
    with suppress(OSError):
        if copy is None:
            target.unlink()
        else:
            copy.replace(target)


def _rescued(folder: Path, files: Files) -> Path | None:
    """A new folder with these files: beside the one that was meant, or else a temporary one."""
    # A single file's folder, or the working one, is the user's own and not a run's.
    is_users = len(files) == 1 or Path.cwd().is_relative_to(os.path.abspath(folder))
    for stem in (
        folder / "jaxgate" if is_users else Path(os.path.abspath(folder)),
        Path(tempfile.gettempdir(), f"jaxgate-{uuid4().hex[:8]}"),
    ):
        names = (f"{stem}-new{n if n > 1 else ''}" for n in count(1))
        place = Path(next(name for name in names if not os.path.lexists(name)))
        with suppress(InputError):
            replace_files(place, files)
            return place
        shutil.rmtree(place, ignore_errors=True)
    return None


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
