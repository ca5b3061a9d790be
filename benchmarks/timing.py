"""Timing, for ratios that are measured side by side."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from statistics import median

Rows = list[tuple[str, float, str]]
ROOT = Path(__file__).parents[1]
RELEASE = "929a4fe"


def seconds(action: Callable[[], object], repeats: int = 5) -> float:
    """The median wall time. The caller warms up, and waits for JAX's results."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return median(times)


def in_turns(*actions: Callable[[], object]) -> list[float]:
    """The median time of each, taken in turns so that a busy moment falls on all alike.

    A best time would favour the short actions on a machine whose speed drifts.
    """
    turns = [[seconds(action, 3) for action in actions] for _ in range(9)]
    return [median(times) for times in zip(*turns, strict=True)]


def peak_bytes() -> int:
    """Of this process's memory."""
    try:  # on Linux, ru_maxrss starts from the parent's peak
        return 1024 * int(Path("/proc/self/status").read_bytes().split(b"VmHWM:")[1].split()[0])
    except OSError:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in bytes on macOS


def python(*arguments: str, environment: Mapping[str, str] | None = None) -> str:
    """What a fresh interpreter printed. It keeps its bytecode, as an installed package has."""
    run = subprocess.run(
        [sys.executable, *arguments],
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "", **(environment or {})},
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=True,
    )
    return run.stdout + run.stderr


@contextmanager
def released() -> Iterator[Path]:
    """A folder with the package as it was at `RELEASE`."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "jaxgate", "data"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)
