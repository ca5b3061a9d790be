"""Many cells: whole commands against one command for each, and the coverage of differences."""

import tempfile
from pathlib import Path

import numpy as np

import jaxgate as jg
from benchmarks.simulated_cells import MEANS, cell, write
from benchmarks.timing import Rows, python, seconds
from jaxgate.workflows.benchmark import simulated_cell

_COMMAND = """
import atexit
from benchmarks.timing import peak_bytes
from jaxgate.cli.main import main
atexit.register(lambda: print("peak", peak_bytes()))
main()
"""
_ALONE = 5  # commands that are timed, to stand for all


def _fit(folder: Path, model: str, *arguments: object) -> tuple[float, float]:
    """The seconds and the GB of one command, with a new folder for its results."""
    flags = "--model", model, "--out", tempfile.mkdtemp(dir=folder)
    words, printed = ["-c", _COMMAND, "fit", *map(str, arguments), *flags], []
    cache = {"JAXGATE_CACHE": str(folder / "cache")}
    time = seconds(lambda: printed.append(python(*words, environment=cache)), 1)
    return time, int(printed[0].rpartition("peak ")[2].split()[0]) / 1e9


def plate(model: str, count: int) -> Rows:
    with tempfile.TemporaryDirectory() as name:
        folder, make = Path(name), cell if model == "hh" else simulated_cell
        files = [write(folder / "plate", make(seed)) for seed in range(count)]
        _fit(folder, model, files[0])  # fills the cache
        one = np.median([_fit(folder, model, file)[0] for file in files[:_ALONE]])
        few, few_GB = _fit(folder, model, *files[: count // 10], "--each")
        many, many_GB = _fit(folder, model, folder / "plate" / "*.csv", "--each")
    what = f"{count} cells of 12 sweeps of 2,000 samples, `{model}`"
    return [
        (
            f"{what}: times faster than a warm command for each",
            count * one / many,
            f"{many:.0f} s against {count} x {one:.2f} s, the median of {_ALONE} commands",
        ),
        ("Their peak memory in GB", many_GB, f"{few_GB:.2f} GB for {count // 10} cells"),
        (f"Their time over that of {count // 10} cells", many / few, f"{few:.1f} s for those"),
    ]


def coverage(experiments: int) -> Rows:
    """The cells are noisy, so that the errors within them matter."""
    truth = dict.fromkeys(MEANS, 1.0) | {"alpha": 0.7, "v_alpha": 8.0}
    changes = 4 * [{}] + 7 * [{"speed": truth["alpha"], "shift_mV": truth["v_alpha"]}]
    held: dict[str, list[bool]] = {name: [] for name in truth}
    for n in range(experiments):
        cells = [cell(11 * n + i, 6, 160, 15.0, **change) for i, change in enumerate(changes)]
        found = jg.fit_each(cells, model="hh", groups=4 * ["wt"] + 7 * ["mutant"])
        for each in (each for each in found.differences if each.parameter in truth):
            low, high = each.interval or (np.nan, np.nan)  # no interval counts as a miss
            held[each.parameter].append(low <= truth[each.parameter] <= high)
    shares = {name: 100 * np.mean(hits) for name, hits in held.items()}
    varied = [shares[name] for name in ("alpha", "v_alpha", "beta", "gain")]
    detail = ", ".join(f"{name} {share:.1f}" for name, share in shares.items())
    return [
        (
            "Coverage in % of the differences between 4 and 7 fitted cells",
            float(np.mean(varied)),
            f"{detail}; {experiments} experiments. The figure leaves out k_alpha and k_beta, "
            "which do not vary between cells",
        )
    ]


def measure() -> Rows:
    return [*plate("hh", 384), *plate("bubble", 384), *coverage(200)]
