"""How often the 95 % intervals hold the truth. The data come from the SciPy model."""

import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal, stats

import jaxgate as jg
from benchmarks.scipy_model import SciPyChannel
from benchmarks.timing import Rows
from jaxgate.traces.tidy import to_csv

TRUTH = {"qb": 2.0, "Db": 1e-19, "sigma": 0.05, "gain": 1.0}
KNOWN_GAIN = {
    "white": "0.1 pA of white noise",
    "channels": "means of 100 channels",
    "filtered": "0.1 pA of noise, 4-pole Bessel at a tenth of the sampling rate",
}
FREE_GAIN = {
    "leak": "--leak from one step to -100 mV, through convert",
    "leaks": "--leak from four steps",
    "baseline": "--baseline from 12 samples",
    "proportional": "noise of 0.02 pA plus 5 % of the current",
    "rundown": "each sweep's size varies by 3 %",
    "robust": "--loss robust on means of 100 channels",
}
LATENCIES = {f"latencies {x}": f"200 latencies at sigma {x}" for x in (0.05, 0.1, 0.15)}
TESTS_mV = (-40, 0, 40, 80)
TIME_ms = np.linspace(0, 30, 121)
_QUIET_mV = {"leak": (-100,), "leaks": (-90, -100, -110, -120), "baseline": ()}


@cache
def _step(test_mV: float) -> tuple[float, np.ndarray]:
    if test_mV < -80:
        return 0.0, 0 * TIME_ms
    channel = SciPyChannel(tolerance=1e-5, nodes=32)
    fraction = channel.fraction(channel.width_at(test_mV + 80), TIME_ms, 0.0, TRUTH["sigma"])
    return channel.open_current(test_mV), fraction


def sweep(kind: str, test_mV: float, rng: np.random.Generator) -> "jg.Sweep":
    current, fraction = _step(test_mV)
    mean, jitter = current * fraction, rng.standard_normal(4000)
    if kind == "filtered":
        jitter = stats.zscore(
            signal.sosfilt(signal.bessel(4, 0.2, norm="mag", output="sos"), jitter)
        )
    if kind in ("channels", "robust"):  # a channel is open once the fraction passes its quantile
        values = current * np.mean(rng.random((100, 1)) < fraction, axis=0)
    else:
        size = 0.02 + 0.05 * mean if kind == "proportional" else 0.1
        values = mean * (1 + 0.03 * jitter[0] * (kind == "rundown")) + size * jitter[-mean.size :]
    return jg.Sweep(f"{test_mV} mV", -80, test_mV, TIME_ms, values)


def _prepared(kind: str, rng: np.random.Generator) -> "jg.Traces":
    """A raw file with 12 samples before the step, an offset and a leak, read as users read it."""
    tests, leak_nS = (*_QUIET_mV[kind], *TESTS_mV), 0.02 * bool(_QUIET_mV[kind])
    columns = [
        np.r_[rng.normal(0, 0.1, 12), sweep(kind, test, rng).values + leak_nS * (test + 80)] - 1.5
        for test in tests
    ]
    table = np.column_stack([np.r_[-0.25 * np.arange(12, 0, -1), TIME_ms], *columns])
    header = ",".join(["Time (ms)", *(f"{test:+d} mV (pA)" for test in tests)])
    with tempfile.TemporaryDirectory() as folder:
        raw, tidy = Path(folder, "raw.csv"), Path(folder, "tidy.csv")
        np.savetxt(raw, table, "%.6f", ",", header=header, comments="")
        options = {"hold_mV": -80, "onset_ms": 0, "temperature_K": 292.15}
        traces = jg.read(raw, **options, baseline=True, leak=bool(leak_nS) or None)
        tidy.write_text(to_csv(traces), encoding="utf-8")
        return jg.read(tidy) if kind == "leak" else traces


@cache
def _delays() -> Any:
    return SciPyChannel().passage(160, -0.2)


def dataset(kind: str, seed: int) -> "jg.Traces | jg.Latencies":
    """Four activation steps of 121 samples, or latencies at +80 mV."""
    rng = np.random.default_rng(seed)
    if kind in LATENCIES:
        sigma = float(kind.split()[1])
        starts = sigma * stats.truncnorm.rvs(-0.2 / sigma, 0.2 / sigma, size=200, random_state=rng)
        return jg.Latencies(-80, 80, _delays()(np.sqrt((0.2 - starts) / 0.4)), True)
    if kind in _QUIET_mV:
        return _prepared(kind, rng)
    sweeps = tuple(sweep(kind, test_mV, rng) for test_mV in TESTS_mV)
    return jg.Traces(sweeps, temperature_K=292.15, metadata={"kind": "simulated"})


def truth_of(kind: str) -> dict[str, float]:
    if kind in LATENCIES:
        return {"Db": TRUTH["Db"], "sigma": float(kind.split()[1])}
    return {k: x for k, x in TRUTH.items() if k != ("gain" if kind in KNOWN_GAIN else "qb")}


def fitted(kind: str, seed: int) -> "jg.FitResult":
    loss = "robust" if kind == "robust" else None
    return jg.fit(dataset(kind, seed), list(truth_of(kind)), loss=loss, starts=1)


def judged(kind: str, fits: "list[jg.FitResult]") -> dict[str, tuple[float, float]]:
    """For each parameter, the share covered and the median error over the estimates' scatter.

    An open end counts as a miss, so that vagueness earns nothing.
    """
    result = {}
    for name, truth in truth_of(kind).items():
        found = [fit.parameters[name] for fit in fits]
        held = [None not in x.interval and x.interval[0] <= truth <= x.interval[1] for x in found]
        error = np.median([np.inf if x.stderr is None else x.stderr for x in found])
        result[name] = float(np.mean(held)), float(error / np.std([x.value for x in found], ddof=1))
    return result


def measure() -> Rows:
    rows = []
    for kind, words in (KNOWN_GAIN | FREE_GAIN | LATENCIES).items():
        fits = [fitted(kind, seed) for seed in range(200)]
        found = judged(kind, fits)
        detail = ", ".join(f"{k} {100 * x:.1f} ({ratio:.2f})" for k, (x, ratio) in found.items())
        failed = sum(not fit.converged for fit in fits)
        detail += f"; {failed} failed" * bool(failed)
        rows.append((f"Coverage in %, {words}", 100 * min(x for x, _ in found.values()), detail))
    return rows
