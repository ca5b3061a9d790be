"""qb, Db, sigma and the gain fitted to hh1952 by `least_squares` on the SciPy model.

With `reuse`, the boundary-value problems are solved only when qb changes, so that three of the four
finite differences cost nothing. As a program it also draws the fit, and prints its rms.
"""

import sys
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from benchmarks.scipy_model import SciPyChannel

START = {"qb": 2.0, "Db": 4e-19, "sigma": 0.05}
BOUNDS = np.log([[0.1, 1e-23, 0.002, 1e-3], [20, 1e-15, 1, 1e6]])
HOLD_mV, REVERSAL_mV, TEMPERATURE_K = -65, -77, 279.65

_LINES = (Path(__file__).parents[1] / "data/hh1952.csv").read_text().splitlines()
TEST_mV, TIME_ms, DATA = np.loadtxt(
    [line for line in _LINES if not line.startswith("#")][1:], delimiter=",", usecols=(2, 3, 4)
).T


def _solve(qb: float) -> list:
    channel = SciPyChannel(qb=qb, temperature_K=TEMPERATURE_K)
    return [
        (test, channel, channel.width_at(test - HOLD_mV), channel.open_current(test))
        for test in np.unique(TEST_mV)
    ]


def fit(reuse: bool, target_rms: float) -> np.ndarray:
    """The residuals once their rms is within 1e-6 of the target; going on would only wander."""
    solve = lru_cache(_solve) if reuse else _solve

    def residuals(x: np.ndarray) -> np.ndarray:
        qb, Db, sigma, gain = np.exp(x)
        model = np.zeros_like(DATA)
        for test, channel, width_at, current in solve(qb):
            rows = test == TEST_mV
            fraction = channel.fraction(width_at, TIME_ms[rows] * Db / 1e-19, 0.0, sigma)
            model[rows] = gain * fraction * current / (test - REVERSAL_mV)
        return model - DATA

    def stop(intermediate_result: OptimizeResult) -> None:
        if np.sqrt(np.mean(intermediate_result.fun**2)) < target_rms * (1 + 1e-6):
            raise StopIteration

    # The steps of the differences must be well above the noise of the adaptive meshes.
    start = np.log([*START.values(), 400.0])
    return least_squares(residuals, start, bounds=BOUNDS, diff_step=1e-5, callback=stop).fun


if __name__ == "__main__":
    from matplotlib.figure import Figure

    misses, figure = fit(sys.argv[1] == "reuse", float(sys.argv[2])), Figure()
    top, below = figure.subplots(2)
    top.plot(TIME_ms, DATA, ".", TIME_ms, DATA + misses, "+")
    below.plot(TIME_ms, misses, ".")
    figure.savefig(Path(sys.argv[3], "scipy.png"))
    print(np.sqrt(np.mean(misses**2)))
