"""How often the 95 % intervals hold the truth. The data come from the SciPy model."""

from functools import cache

import numpy as np
from scipy import signal, stats

import jaxgate as jg
from benchmarks.scipy_model import SciPyChannel
from benchmarks.timing import Rows

TRUTH = {"qb": 2.0, "Db": 1e-19, "sigma": 0.05}
NOISES = {
    "white": "0.1 pA of white noise",
    "channels": "means of 100 channels",
    "filtered": "0.1 pA of noise, 4-pole Bessel at a tenth of the sampling rate",
}
TIME_ms = np.linspace(0, 30, 121)


@cache
def _step(test_mV: float) -> tuple[float, np.ndarray]:
    channel = SciPyChannel(tolerance=1e-5, nodes=32)
    fraction = channel.fraction(channel.width_at(test_mV + 80), TIME_ms, 0.0, TRUTH["sigma"])
    return channel.open_current(test_mV), fraction


def dataset(noise: str, seed: int) -> "jg.Traces":
    """Four activation steps of 121 samples."""
    rng, sweeps = np.random.default_rng(seed), []
    for test_mV in (-40, 0, 40, 80):
        current, fraction = _step(test_mV)
        jitter = rng.standard_normal(4000)
        if noise == "filtered":
            jitter = signal.sosfilt(signal.bessel(4, 0.2, norm="mag", output="sos"), jitter)
        if noise == "channels":  # a channel is open once the fraction passes its own quantile
            values = current * np.mean(rng.random((100, 1)) < fraction, axis=0)
        else:
            values = current * fraction + 0.1 * stats.zscore(jitter)[-TIME_ms.size :]
        sweeps.append(jg.Sweep(f"{test_mV} mV", -80, test_mV, TIME_ms, values))
    return jg.Traces(tuple(sweeps), temperature_K=292.15, metadata={"kind": "simulated"})


def covered(result: "jg.FitResult") -> list[bool]:
    """For each parameter. An open end counts as a miss, so that vagueness earns nothing."""
    intervals = [result.parameters[name].interval for name in TRUTH]
    pairs = zip(intervals, TRUTH.values(), strict=True)
    return [None not in ends and ends[0] <= truth <= ends[1] for ends, truth in pairs]


def measure() -> Rows:
    rows = []
    for noise, words in NOISES.items():
        fits = [jg.fit(dataset(noise, seed), list(TRUTH)) for seed in range(200)]
        shares = 100 * np.mean([covered(fit) for fit in fits], axis=0)
        each = ", ".join(f"{name} {share:.1f}" for name, share in zip(TRUTH, shares, strict=True))
        failed = sum(not fit.converged for fit in fits)
        flagged = sum(fit.uncertainty["correlated_residuals"] for fit in fits)
        detail = f"{each}; of 200 fits {failed} failed and {flagged} found correlated residuals"
        rows.append((f"Coverage in %, {words}", float(shares.mean()), detail))
    return rows
