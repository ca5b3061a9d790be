"""Which model best predicts the sweeps left out, on Channelpedia's 56 Kv1.1 cells at 15 C.

`python -m benchmarks.thermal_cells FOLDER` takes the files `K/Kv1/Kv1,1/15/*/*_rep2.csv` of
github.com/galevy88/CurrentToConductivity. To take minutes, it fits means of neighbouring samples
over the first 100 ms, finds no intervals, and leaves the sweeps out in four groups.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

import jaxgate as jg
from jaxgate.estimation.batches import run
from jaxgate.workflows.compare import _held_out, plan_comparison
from jaxgate.workflows.fit import solving
from jaxgate.workflows.options import options_from

MODELS = "bubble-thermal", "hh", "cole-moore"
SETTINGS = {"pore": "rectifying", "max_open": 0.9, "also_free": ["reform_charge"], "starts": 3}
READING: dict[str, Any] = {
    **{"hold_mV": -80, "test_mV": [*range(-90, 81, 10)], "time_unit": "s", "current_unit": "nA"},
    **{"onset_ms": 100, "window_ms": (0, 100), "blank_ms": 2, "leak": True, "leak_below_mV": -60},
    **{"reversal_mV": -80, "temperature_K": 288.15, "sweeps": [*range(5, 17)]},  # -50 to +60 mV
}
MEANS = 21  # in each sweep, denser early


def averaged(path: Path) -> "jg.Traces":
    def means(values: np.ndarray) -> np.ndarray:
        first = (values.size * (np.arange(MEANS) / MEANS) ** 2).astype(int)
        return np.add.reduceat(values, first) / np.diff(first, append=values.size)

    traces = jg.read(path, **READING)
    sweeps = [replace(x, time_ms=means(x.time_ms), values=means(x.values)) for x in traces.sweeps]
    return replace(traces, sweeps=tuple(sweeps))


def left_out(traces: "jg.Traces") -> list[float]:
    """Each model's rms in % of the peak, or NaN if a refit did not converge."""
    plans = plan_comparison(traces, MODELS, options_from(SETTINGS))
    with patch("jaxgate.workflows.compare._FOLDS", 4):
        misses = [run(_held_out(run(solving(plan)))) or [np.nan] for plan in plans]
    peak = max(np.abs(sweep.values).max() for sweep in traces.sweeps)
    return [100 * rms / peak for (rms,) in misses]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    rows = []
    for path in sorted(Path(sys.argv[1]).rglob("*_rep2.csv")):
        rows.append(left_out(averaged(path)))
        print(path.stem, *np.round(rows[-1], 3), flush=True)
    wins = np.bincount(np.nan_to_num(rows, nan=np.inf).argmin(axis=1), minlength=len(MODELS))
    for name, won, column in zip(MODELS, wins, np.transpose(rows), strict=True):
        failed = np.isnan(column).sum()
        print(f"{name}: wins {won}, median {np.nanmedian(column):.2f} %, unconverged {failed}")
