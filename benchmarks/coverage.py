"""How often the 95 % intervals hold the truth, on data from code that the fit does not share.

`python -m benchmarks.coverage --models hh --rows scatter,rundown --sets 50` runs a part.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import signal, stats

import jaxgate as jg
from benchmarks.scipy_model import SciPyChannel
from jaxgate.traces.tidy import to_csv

SWEEPS = {
    "white": "white noise",
    "channels": "means of 100 channels",
    "filtered": "noise through a 4-pole Bessel filter at a tenth of the sampling rate",
    "leak": "--leak from one step to -100 mV, through convert",
    "leaks": "--leak from four steps",
    "baseline": "--baseline from 12 samples",
    "proportional": "a fifth of the noise, plus 5 % of the current",
    "scatter": "each sweep's size varies by 3 %",
    "rundown": "--rundown, with 1 % lost in each sweep",
    "robust": "--loss robust on means of 100 channels",
    "weights": "--weighting noise, with a second cell a tenth as large",
}
LATENCIES = {f"latencies {x}": f"200 latencies at sigma {x}" for x in (0.05, 0.1, 0.15)}
TRUTHS = {
    "bubble": {"qb": 2.0, "Db": 1e-19, "sigma": 0.05, "gain": 1.0},
    "hh": {"alpha": 0.012, "v_alpha": -45, "k_alpha": 9, "beta": 0.15, "k_beta": 45, "gain": 4.0},
}
TESTS_mV = {"bubble": (-40, 0, 40, 80), "hh": tuple(range(-50, 86, 15))}
NOISE_pA = {"bubble": 0.1, "hh": 2.0}
CONDITIONS: dict[str, dict[str, Any]] = {
    "bubble": {"temperature_K": 292.15},
    "hh": {"temperature_K": 279.45, "reversal_mV": -85},
}
TIME_ms = np.linspace(0, 30, 121)
RUNDOWN = 0.01
_KNOWN_GAIN = "white", "channels", "filtered"  # with which the bubble's qb can be fitted
_QUIET_mV = {"leak": (-100,), "leaks": (-90, -100, -110, -120), "baseline": ()}


def _gate(voltage_mV: float) -> tuple[float, float]:
    """Hodgkin and Huxley's steady n, and its rate."""
    p = TRUTHS["hh"]
    u = (p["v_alpha"] - voltage_mV) / p["k_alpha"]
    opening = p["alpha"] * p["k_alpha"] * u / np.expm1(u)
    rate = opening + p["beta"] * np.exp(-(voltage_mV + 65) / p["k_beta"])
    return opening / rate, rate


@cache
def _step(model: str, test_mV: float) -> tuple[float, np.ndarray]:
    """The current with every channel open, and the share that is open."""
    if test_mV < -80:
        return 0.0, 0 * TIME_ms
    if model == "hh":
        (start, _), (end, rate) = _gate(-80), _gate(test_mV)
        gate = end + (start - end) * np.exp(-rate * TIME_ms)
        return TRUTHS["hh"]["gain"] * (test_mV - CONDITIONS["hh"]["reversal_mV"]), gate**4
    channel, sigma = SciPyChannel(tolerance=1e-5, nodes=32), TRUTHS["bubble"]["sigma"]
    fraction = channel.fraction(channel.width_at(test_mV + 80), TIME_ms, 0.0, sigma)
    return channel.open_current(test_mV), fraction


def _open_share(model: str, test_mV: float, rng: np.random.Generator) -> np.ndarray:
    """Of 100 channels. A bubble opens once; each of n^4's gates opens and closes at random."""
    if model == "bubble":
        return np.mean(rng.random((100, 1)) < _step(model, test_mV)[1], axis=0)
    (steady, rate), gates = _gate(test_mV), [rng.random((100, 4)) < _gate(-80)[0]]
    for kept in np.exp(-rate * np.diff(TIME_ms)):
        gates.append(rng.random((100, 4)) < steady + (gates[-1] - steady) * kept)
    return np.all(gates, axis=2).mean(axis=1)


def sweep(
    kind: str, test_mV: float, rng: np.random.Generator, model: str = "bubble", size: float = 1.0
) -> "jg.Sweep":
    (current, fraction), noise = _step(model, test_mV), NOISE_pA[model]
    mean, jitter = size * current * fraction, rng.standard_normal(4000)
    if kind == "filtered":
        lowpass = signal.bessel(4, 0.2, norm="mag", output="sos")
        jitter = stats.zscore(signal.sosfilt(lowpass, jitter))
    if kind in ("channels", "robust"):
        values = current * _open_share(model, test_mV, rng)
    else:
        noise = noise / 5 + 0.05 * mean if kind == "proportional" else noise
        values = mean * (1 + 0.03 * jitter[0] * (kind == "scatter")) + noise * jitter[-mean.size :]
    return jg.Sweep(f"{test_mV} mV", -80, test_mV, TIME_ms, values)


def _prepared(kind: str, rng: np.random.Generator, model: str) -> "jg.Traces":
    """A raw file with 12 samples before the step, an offset and a leak, read as users read it."""
    tests, noise = (*_QUIET_mV[kind], *TESTS_mV[model]), NOISE_pA[model]
    leak_nS = noise / 5 * bool(_QUIET_mV[kind])
    columns = [
        np.r_[
            rng.normal(0, noise, 12), sweep(kind, test, rng, model).values + leak_nS * (test + 80)
        ]
        for test in tests
    ]
    table = np.c_[np.r_[-0.25 * np.arange(12, 0, -1), TIME_ms], np.transpose(columns) - 15 * noise]
    header = ",".join(["Time (ms)", *(f"{test:+d} mV (pA)" for test in tests)])
    with tempfile.TemporaryDirectory() as folder:
        raw, tidy = Path(folder, "raw.csv"), Path(folder, "tidy.csv")
        np.savetxt(raw, table, "%.6f", ",", header=header, comments="")
        options = {"hold_mV": -80, "onset_ms": 0, **CONDITIONS[model]}
        traces = jg.read(raw, **options, baseline=True, leak=bool(leak_nS) or None)
        tidy.write_text(to_csv(traces), encoding="utf-8")
        return jg.read(tidy) if kind == "leak" else traces


@cache
def delays() -> Any:
    return SciPyChannel().passage(160, -0.2)


def dataset(kind: str, seed: int, model: str = "bubble") -> Any:
    """Activation steps of 121 samples, or latencies at +80 mV."""
    rng = np.random.default_rng(seed)
    if kind in LATENCIES:
        sigma = float(kind.split()[1])
        starts = sigma * stats.truncnorm.rvs(-0.2 / sigma, 0.2 / sigma, size=200, random_state=rng)
        return jg.Latencies(-80, 80, delays()(np.sqrt((0.2 - starts) / 0.4)), True)
    if kind in _QUIET_mV:
        return _prepared(kind, rng, model)

    def cell(size: float) -> "jg.Traces":
        sizes = size * np.exp(-RUNDOWN * (kind == "rundown") * np.arange(len(TESTS_mV[model])))
        pairs = zip(TESTS_mV[model], sizes, strict=True)
        sweeps = tuple(sweep(kind, test_mV, rng, model, each) for test_mV, each in pairs)
        return jg.Traces(sweeps, **CONDITIONS[model], metadata={"kind": "simulated"})

    return [cell(1), replace(cell(0.1), name="small")] if kind == "weights" else cell(1)


def truth_of(kind: str, model: str = "bubble") -> dict[str, float]:
    truth = dict(TRUTHS[model])
    if kind in LATENCIES:
        return {"Db": truth["Db"], "sigma": float(kind.split()[1])}
    if model == "bubble":
        del truth["gain" if kind in _KNOWN_GAIN else "qb"]
    if kind == "weights":
        truth["gain[data]"] = truth.pop("gain")
    return truth | ({"rundown": RUNDOWN} if kind == "rundown" else {})


def fitted(kind: str, seed: int, model: str = "bubble") -> "jg.FitResult":
    settings: dict[str, Any] = {"robust": {"loss": "robust"}, "weights": {"weighting": "noise"}}
    free = [name.partition("[")[0] for name in truth_of(kind, model)]
    return jg.fit(dataset(kind, seed, model), free, model=model, starts=1, **settings.get(kind, {}))


def judged(
    kind: str, fits: "list[jg.FitResult]", model: str = "bubble"
) -> dict[str, tuple[float, float]]:
    """For each parameter, the share covered and the median error over the estimates' scatter.

    An open end counts as a miss, so that vagueness earns nothing.
    """
    result = {}
    for name, truth in truth_of(kind, model).items():
        found = [fit.parameters[name] for fit in fits]
        held = [None not in x.interval and x.interval[0] <= truth <= x.interval[1] for x in found]
        error = np.median([np.inf if x.stderr is None else x.stderr for x in found])
        result[name] = float(np.mean(held)), float(error / np.std([x.value for x in found], ddof=1))
    return result


def measure(
    models: Sequence[str] = (*TRUTHS,),
    kinds: Sequence[str] = (*SWEEPS, *LATENCIES),
    sets: int = 200,
) -> Iterator[tuple[str, float, str]]:
    for model, kind in product(models, kinds):
        if kind in LATENCIES and model != "bubble":
            continue
        fits = [fitted(kind, seed, model) for seed in range(sets)]
        found = judged(kind, fits, model)
        detail = ", ".join(f"{k} {100 * x:.1f} ({ratio:.2f})" for k, (x, ratio) in found.items())
        failed = sum(not fit.converged for fit in fits)
        detail += f"; {failed} failed" * bool(failed)
        lowest = 100 * min(share for share, _ in found.values())
        yield f"Coverage in %, {model}, {(SWEEPS | LATENCIES)[kind]}", lowest, detail


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", default=",".join(TRUTHS), help="%(default)s")
    parser.add_argument("--rows", default=",".join(SWEEPS | LATENCIES), help="%(default)s")
    parser.add_argument("--sets", type=int, default=200)
    asked = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for row in measure(asked.models.split(","), asked.rows.split(","), asked.sets):
        print("| {} | {:.1f} | {} |".format(*row), flush=True)
