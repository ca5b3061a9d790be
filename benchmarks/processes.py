"""Whole processes, as a user waits for them."""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.scipy_fit import START
from benchmarks.timing import Rows, python, seconds

SETTINGS = [f"--set={name}={value}" for name, value in START.items()]


def _fit(*flags: str) -> tuple[float, float, float]:
    """The seconds with an empty cache and with the cache that this leaves, and the rms."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = "-m", "jaxgate", "fit", "hh1952", *flags, "--out", folder
        cache = {"JAXGATE_CACHE": str(Path(folder, "cache"))}
        cold, warm = (seconds(lambda: python(*arguments, environment=cache), 1) for _ in range(2))
        return cold, warm, json.loads(Path(folder, "result.json").read_text())["rms"]


def measure() -> Rows:
    (cold, warm, rms), rows = np.median([_fit(*SETTINGS) for _ in range(3)], axis=0), []
    for mode, words in (("plain", "SciPy"), ("reuse", "SciPy that reuses its solves")):
        with tempfile.TemporaryDirectory() as folder:
            run = partial(python, "-m", "benchmarks.scipy_fit", mode, str(rms), folder)
            theirs = seconds(run, 1)
        detail = f"{cold:.1f} s, with four starts, intervals and the report, against {theirs:.1f} s"
        rows.append(
            (f"The fit with an empty cache, times faster than {words}", theirs / cold, detail)
        )
    rows.append(("The same command again, over the cold time", warm / cold, f"{warm:.1f} s"))
    thermal = np.median([_fit("--model=bubble-thermal")[0] for _ in range(3)])
    rows.append(
        ("bubble-thermal with an empty cache, over bubble", thermal / cold, f"{thermal:.1f} s")
    )
    for arguments in (["--help"], ["datasets"], ["convert", "hh1952"]):
        imports = python("-X", "importtime", "-m", "jaxgate", *arguments).splitlines()
        heavy = sum(line.split("|")[-1].strip() in ("jax", "matplotlib") for line in imports)
        time = seconds(lambda a=arguments: python("-m", "jaxgate", *a))
        rows.append((f"`{arguments[0]}`: imports of JAX or Matplotlib", heavy, f"{time:.2f} s"))
    return rows
