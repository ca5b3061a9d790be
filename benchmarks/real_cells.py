"""Channelpedia's 56 Kv1.1 cells at 15 C, against an earlier release. Every cache starts empty.

    python -m benchmarks.real_cells "FOLDER/*_rep2.csv"

The recordings are not part of the project.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.timing import ROOT, Rows, python, released, seconds

READING = [
    f"--test={','.join(map(str, range(-90, 81, 10)))}",
    *("--hold=-80", "--time-unit=s", "--current-unit=nA", "--onset=100", "--window=0,490"),
    *("--blank=2", "--leak", "--leak-below=-60", "--reversal=-80", "--temperature=288.15"),
]
EACH = "--each", "--model=hh", "--inactivation"


def _seconds(tree: Path, *arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = "-P", "-m", "jaxgate", *arguments, *READING, "--out", f"{folder}/out"
        fresh = {"JAXGATE_CACHE": f"{folder}/cache", "PYTHONPATH": str(tree)}
        return seconds(lambda: python(*command, environment=fresh), 1)


def compared(files: str) -> Rows:
    with released() as tree:
        before = _seconds(tree, "fit", files, *EACH)
    jobs = {"--each": ("fit", *EACH), "--pool": ("fit", *EACH, "--pool"), "measure": ("measure",)}
    times = {name: _seconds(ROOT, *job, files) for name, job in jobs.items()}
    return [
        (f"`{name}`, over its `--each`", own / before, f"{own:.1f} s against {before:.0f} s")
        for name, own in times.items()
    ]


if __name__ == "__main__":
    for row in compared(sys.argv[1]):
        print("| {} | {:.3g} | {} |".format(*row))
