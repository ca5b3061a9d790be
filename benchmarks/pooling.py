"""`--pool` on simulated cells: how often the means and the differences of groups cover the truth.

`python -m benchmarks.pooling [EXPERIMENTS [CASE ...]]`
"""

import sys
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.signal import lfilter

import jaxgate as jg
from benchmarks import simulated_cells as hh
from benchmarks.timing import Rows

Truth = dict[str, float]  # one cell's values

_COUNTS = {"wt": 6, "mutant": 8}
_DRAWS = 20_000  # cells from which the true means are taken
_TESTS_mV = np.array([-30.0, -10, 10, 30, 55, 80])


class Case(NamedTuple):
    what: str
    draw: Callable[[np.random.Generator, bool], Truth]  # for a mutant or not
    record: Callable[[np.random.Generator, Truth], "jg.Traces"]
    settings: dict[str, Any]


def _hh_values(rng: np.random.Generator, is_mutant: bool) -> Truth:
    values = hh.values(rng, shift_mV=8.0 * is_mutant, speed=0.7 if is_mutant else 1.0)
    voltage_mV = np.linspace(-100.01, _TESTS_mV[-1], 721)
    steady = hh.relaxation(values, voltage_mV)[0] ** 4
    v_half = np.interp(steady[-1] / 2, steady, voltage_mV)
    rise = np.interp(v_half, voltage_mV, np.gradient(steady, voltage_mV))
    return values | {"v_half": v_half, "slope": steady[-1] / (4 * rise)}


def _hh_cell(rng: np.random.Generator, values: Truth) -> "jg.Traces":
    time_ms = np.arange(40) / 2
    currents = hh.currents(values, _TESTS_mV, time_ms)
    return _traces(time_ms, rng.normal(currents, 200.0), reversal_mV=hh.REVERSAL_mV)


def _slow_values(rng: np.random.Generator, is_mutant: bool) -> Truth:
    time_ms = rng.lognormal(np.log(8000 if is_mutant else 16000), 0.8)
    return _hh_values(rng, is_mutant) | {"tau_inact": time_ms}


def _slow_cell(rng: np.random.Generator, values: Truth) -> "jg.Traces":
    """With a drift, and sweeps that scatter in size by 1 %."""
    time_ms = np.arange(80) * 0.75
    currents = hh.currents(values, _TESTS_mV, time_ms) * np.exp(-time_ms / values["tau_inact"])
    drift = lfilter([1.0], [1.0, -0.9], rng.normal(0, 4.0, currents.shape))
    currents = currents * rng.normal(1, 0.01, (len(currents), 1)) + rng.normal(drift, 10.0)
    return _traces(time_ms, currents, reversal_mV=hh.REVERSAL_mV)


def _bubble_values(rng: np.random.Generator, is_mutant: bool) -> Truth:
    usual = {"qb": 2.0, "Db": 0.7e-19 if is_mutant else 1e-19, "sigma": 0.05, "gain": 100.0}
    spreads = {"qb": 0.1, "Db": 0.2, "sigma": 0.15, "gain": 0.3}
    values = {name: x * rng.lognormal(0, spreads[name]) for name, x in usual.items()}
    return values | {"qb x Db": values["qb"] * values["Db"]}


@jax.jit
def _bubble_currents(qb: Any, Db: Any, sigma: Any, time_ms: Any) -> Any:
    channel, population = jg.Channel(qb=qb, Db=Db), jg.Population(sigma=sigma)
    return jg.mean_current(channel, population, hh.HOLD_mV, _TESTS_mV, time_ms)


def _bubble_cell(rng: np.random.Generator, values: Truth) -> "jg.Traces":
    time_ms = np.arange(40) * 1.25
    currents = _bubble_currents(values["qb"], values["Db"], values["sigma"], time_ms)
    return _traces(time_ms, rng.normal(values["gain"] * np.asarray(currents), 15.0), 292.15)


def _traces(time_ms: Any, currents: Any, kelvin: float = 279.45, **more: Any) -> "jg.Traces":
    pairs = zip(_TESTS_mV, currents, strict=True)
    sweeps = [jg.Sweep(f"{test:g} mV", hh.HOLD_mV, test, time_ms, x) for test, x in pairs]
    return jg.Traces(sweeps, metadata={"kind": "simulated"}, temperature_K=kelvin, **more)


_SLOW = {
    "model": "hh",
    "inactivation": True,
    "values": {"v_inact": -55.0, "k_inact": 2.0, "persistent": 0.0},
    "free": [*hh.MEANS, "tau_inact"],
}
CASES = {
    "hh": Case("`hh` in much noise", _hh_values, _hh_cell, {"model": "hh"}),
    "slow": Case("`hh` with a slight inactivation and drift", _slow_values, _slow_cell, _SLOW),
    "bubble": Case("the paper's bubble", _bubble_values, _bubble_cell, {"model": "bubble"}),
}


def _true_mean(values: Any, mean: Any) -> float:
    if mean.harmonic:
        return float(1 / np.mean(1 / values))
    return float(np.exp(np.log(values).mean()) if mean.geometric else values.mean())


def coverage(case: Case, experiments: int) -> Rows:
    rng, names = np.random.default_rng(1), [*case.draw(np.random.default_rng(0), False)]
    drawn = {x: [case.draw(rng, x == "mutant") for _ in range(_DRAWS)] for x in _COUNTS}
    true = {(x, name): np.array([each[name] for each in drawn[x]]) for x in drawn for name in names}
    groups = [group for group, count in _COUNTS.items() for _ in range(count)]
    held: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    alone, failed = defaultdict(list), 0
    for _ in range(experiments):
        cells = [case.record(rng, case.draw(rng, group == "mutant")) for group in groups]
        found = jg.fit_each(cells, groups=groups, pool=True, **case.settings)
        failed += len(found.failed)
        means = [mean for mean in found.means if mean.parameter in names and mean.interval]
        truth = {(x.group, x.parameter): _true_mean(true[x.group, x.parameter], x) for x in means}
        for mean in means:
            low, high = mean.interval
            held["means"][mean.parameter].append(low <= truth[mean.group, mean.parameter] <= high)
            if mean.geometric and mean.within:
                alone[mean.parameter].append(mean.within)
        for each in (x for x in found.differences if x.parameter in names and x.interval):
            mutant, wt = truth["mutant", each.parameter], truth["wt", each.parameter]
            low, high = each.interval
            held["differences"][each.parameter].append(
                low <= (mutant / wt if each.ratio else mutant - wt) <= high
            )
    errors = ", ".join(f"{name} {100 * np.median(x):.0f} %" for name, x in alone.items())
    about = f"{experiments} experiments, {failed} cells failed; one cell's error: {errors}"
    return [
        (
            f"Coverage in % of the pooled {kind} of 6 and 8 cells, {case.what}",
            100 * float(np.mean(np.concatenate([*hits.values()]))),
            ", ".join(f"{name} {sum(x)} of {len(x)}" for name, x in hits.items()) + f"; {about}",
        )
        for kind, hits in held.items()
    ]


def measure(experiments: int = 40, cases: Any = CASES) -> Rows:
    return [row for name in cases for row in coverage(CASES[name], experiments)]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for row in measure(*map(int, sys.argv[1:2]), cases=sys.argv[2:] or CASES):
        print(*row, sep=" | ")
