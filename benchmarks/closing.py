"""Coverage for models that close, with tails, and of the numbers that describe activation."""

from dataclasses import replace

import numpy as np
from scipy import optimize

import jaxgate as jg
from benchmarks.pipette import CASES
from benchmarks.timing import Rows

SETS = 200


def _activation(steady) -> dict[str, float]:
    top = steady(60.0)
    midpoint = optimize.brentq(lambda v: steady(v) - top / 2, -150, 60)
    slope = top / 4 * 0.02 / (steady(midpoint + 0.01) - steady(midpoint - 0.01))
    return {"v_half": midpoint, "slope": slope, "max_open": top}


def _raw_cells() -> tuple[list, dict[str, float]]:
    """From SciPy, read with --leak and --blank, and fitted with time zero free."""
    case, free = replace(CASES["hh"], resistance_MOhm=0.0), ["onset_offset_ms"]
    fits = [jg.fit(case.recording(seed), model="hh", also_free=free) for seed in range(SETS)]
    activation = _activation(lambda v: float(case.channel.open(case.channel.rest(v))))
    return fits, case.truth | {"onset_offset_ms": 0.0} | activation


def _thermal() -> tuple[list, dict[str, float]]:
    channel, own = jg.Channel(qb=4, Db=2e-18), jg.Thermal()
    time_ms, clean = np.arange(100) / 4, []
    for test in range(-60, 61, 20):
        protocol = jg.Protocol(-100, [jg.Step(test, 15), jg.Step(-60, 10)])
        opened = np.asarray(jg.open_probability(channel, own, protocol, time_ms))
        clean.append((protocol, 10 * opened * (protocol.voltage(time_ms) + 90)))
    fits = []
    for rng in map(np.random.default_rng, range(SETS)):
        sweeps = [jg.Sweep("", -100, 0, time_ms, rng.normal(x, 5), each) for each, x in clean]
        traces = jg.Traces(sweeps, reversal_mV=-90, temperature_K=292.15)
        fits.append(jg.fit(traces, model="bubble-thermal", starts=1))

    def steady(v: float) -> float:
        return float(jg.open_probability(channel, own, jg.Protocol(v, [jg.Step(v, 1)]), 0.0))

    fitted = {name: x for name, x in vars(own).items() if name in fits[0].estimates}
    return fits, {"qb": 4, "Db": 2e-18, "gain": 10} | fitted | _activation(steady)


def measure() -> Rows:
    rows = []
    cases = {"hh on raw cells with a leak, time zero free": _raw_cells, "bubble-thermal": _thermal}
    for words, case in cases.items():
        (fits, truth), shares = case(), {}
        for name, value in truth.items():
            ends = np.array([fit.estimates[name].interval for fit in fits], dtype=float)
            shares[name] = 100 * np.mean((ends[:, 0] <= value) & (value <= ends[:, 1]))
        detail = ", ".join(f"{name} {share:.1f}" for name, share in shares.items())
        rows.append((f"Coverage in %, {words}", min(shares.values()), detail))
    return rows
