"""How often the interval of `reform_charge` holds the truth, on SciPy's families with tails."""

import numpy as np

import jaxgate as jg
from benchmarks.thermal_baseline import SciPyThermal
from benchmarks.timing import Rows

SETS = 50  # of each channel
TIME_ms, NOISE_pA = np.arange(64) * 0.4, 10.0
STEPS_mV = (-40, -60), (-20, -60), (0, -80), (20, -100), (40, -120), (60, -40)  # each with its tail
CHANNELS = (
    SciPyThermal(4, 2e-18, 292.15, -80, -9, -6, 1.0, 0.5, nodes=32, tight=False),
    SciPyThermal(3, 2e-18, 292.15, -60, -6, -7, 0.5, 1.0, nodes=32, tight=False),
)


def measure() -> Rows:
    rows, rng = [], np.random.default_rng(0)
    protocols = [jg.Protocol(-100, [jg.Step(a, 15), jg.Step(b, 10)]) for a, b in STEPS_mV]
    for model in CHANNELS:
        opened, truth, ends = model.equilibrium(60)[0], model.reform_charge, []
        clean = [
            10 * model.open_probability(x, TIME_ms) * (x.voltage(TIME_ms) + 90) for x in protocols
        ]
        for _ in range(SETS):
            pairs = zip(rng.normal(clean, NOISE_pA), protocols, strict=True)
            sweeps = [jg.Sweep("", -100, 0, TIME_ms, *pair) for pair in pairs]
            traces = jg.Traces(sweeps, reversal_mV=-90, temperature_K=292.15)
            settings = {"max_open": opened, "also_free": ["reform_charge"]}
            fit = jg.fit(traces, model="bubble-thermal", **settings)
            ends.append(fit.parameters["reform_charge"].interval)
        low, high = np.array(ends, dtype=float).T  # an open end counts as a miss
        detail = f"{SETS} sets, held to {opened:.3f}; median width {np.nanmedian(high - low):.3f} e"
        covered = 100 * np.mean((low <= truth) & (truth <= high))
        rows.append((f"Coverage in %, reform_charge of {truth:g}", covered, detail))
    return rows
