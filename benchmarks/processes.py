"""Whole processes, as a user waits for them."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.scipy_fit import START
from benchmarks.timing import Rows, python, seconds

SETTINGS = [f"--set={name}={value}" for name, value in START.items()]


def _command(*arguments: str) -> tuple[float, float]:
    """The median seconds with an empty cache, and with the cache that this leaves."""
    runs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:

            def run(folder: str = folder) -> None:
                cache = {"JAXGATE_CACHE": str(Path(folder, "cache"))}
                python("-m", "jaxgate", *arguments, "--out", folder, environment=cache)

            runs.append((seconds(run, 1), seconds(run, 1)))
    return median(cold for cold, _ in runs), median(warm for _, warm in runs)


def measure() -> Rows:
    cold, warm = _command("fit", "hh1952", *SETTINGS)
    rows = []
    for mode, words in (("plain", "SciPy"), ("reuse", "SciPy that reuses its solves")):
        with tempfile.TemporaryDirectory() as folder:
            theirs = seconds(lambda m=mode: python("-m", "benchmarks.scipy_fit", m, folder), 1)
        detail = f"{cold:.1f} s, with four starts, intervals and the report, against {theirs:.1f} s"
        rows.append(
            (f"The fit with an empty cache, times faster than {words}", theirs / cold, detail)
        )
    rows.append(("The same command again, over the cold time", warm / cold, f"{warm:.1f} s"))
    for arguments in (["--help"], ["datasets"], ["convert", "hh1952"]):
        imports = python("-X", "importtime", "-m", "jaxgate", *arguments).splitlines()
        heavy = sum(line.split("|")[-1].strip() in ("jax", "matplotlib") for line in imports)
        time = seconds(lambda a=arguments: python("-m", "jaxgate", *a))
        rows.append((f"`{arguments[0]}`: imports of JAX or Matplotlib", heavy, f"{time:.2f} s"))
    return rows
