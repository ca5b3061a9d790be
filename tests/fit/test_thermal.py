"""Fits of the thermal bubble."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxgate as jg
from benchmarks import thermal_charge
from jaxgate.estimation import solve
from jaxgate.estimation.batches import run
from jaxgate.models.bubble import thermal
from jaxgate.workflows.fit import solving
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import plan_fit

MODEL = "bubble-thermal"


def _opened(channel, own, protocol, time_ms):
    """With three steps and ten times at once, as the solver's own tests compile it."""
    steps = jg.Protocol(protocol.hold_mV, [*protocol.segments, protocol.segments[-1]])
    tens = np.resize(time_ms, (-(-len(time_ms) // 10), 10))
    return np.ravel([jg.open_probability(channel, own, steps, x) for x in tens])[: len(time_ms)]


def family(seed, noise=0.0):
    """With tails; the speed spreads over a factor of 100, and the midpoint over 60 mV and more."""
    rng = np.random.default_rng(seed)
    speed, shift = 10 ** rng.uniform(-1, 1), rng.uniform(-30, 30)
    channel = jg.Channel(qb=rng.uniform(1.5, 7), Db=2e-18 * speed)
    energies = rng.uniform(-12, -5), rng.uniform(-8, -2)
    own = jg.Thermal(shift - 80, *energies, speed * 10 ** rng.uniform(-1, 0))
    time, sweeps = np.linspace(0, 30 / speed, 64), []
    for test in range(-60, 61, 20):
        protocol = jg.Protocol(-100, [jg.Step(test, 15 / speed), jg.Step(-60, 15 / speed)])
        values = 30 * _opened(channel, own, protocol, time) * (protocol.voltage(time) + 90)
        values += noise * rng.standard_normal(time.size)
        sweeps.append(jg.Sweep(test, -100, test, time, values, protocol))
    return jg.Traces(sweeps, temperature_K=292.15, reversal_mV=-90), channel, own


@cache
def held(pore):
    """Ours and n^4 on the squid data, both held to the measured open probability."""
    settings = {"pore": pore, "max_open": 0.9, "also_free": ["reform_charge"]}
    return jg.compare(jg.read("hh1952"), [MODEL, "hh"], **settings)


@pytest.mark.parametrize(
    ("pore", "rms", "left_out"), [(None, 0.31, 0.35), ("rectifying", 0.21, 0.25)]
)
def test_with_its_charge_it_opens_nine_in_ten_and_beats_n4(pore, rms, left_out):
    ours, n4 = held(pore)
    assert ours.result.converged and ours.result.rms <= rms < n4.result.rms
    assert ours.held_out_rms[0] <= left_out < n4.held_out_rms[0]
    assert ("rectification" in n4.result.values) == (pore == "rectifying")
    assert ours.result.parameters["reform_charge"].interval[0] > 0
    assert ours.result.search["grid_error"] < 1e-3


def test_a_large_charge_is_found_where_the_likeliest_starts_share_a_wrong_valley():
    channel, own = jg.Channel(qb=3.0, Db=2e-18), jg.Thermal(-60.0, -6.0, -7.0, 0.5, 1.0)
    time, rng, sweeps = thermal_charge.TIME_ms, np.random.default_rng(0), []
    for test, tail in thermal_charge.STEPS_mV:
        protocol = jg.Protocol(-100, [jg.Step(test, 15), jg.Step(tail, 10)])
        clean = 10 * _opened(channel, own, protocol, time) * (protocol.voltage(time) + 90)
        sweeps.append(jg.Sweep("", -100, test, time, rng.normal(clean, 10), protocol))
    top = _opened(channel, own, jg.Protocol(60, [jg.Step(60, 1.0)] * 2), [0.0])[0]
    options = Options(max_open=float(top), also_free=["reform_charge"])
    traces = jg.Traces(sweeps, reversal_mV=-90, temperature_K=292.15)
    solution = run(solving(plan_fit(traces, MODEL, options)))
    found = solution.problem.space.values(solution.point.x)
    assert found["reform_charge"] == pytest.approx(1, abs=0.03)


def test_without_its_charge_it_fits_by_opening_few_and_says_what_to_do(hh1952):
    result = jg.fit(hh1952, model=MODEL)
    assert result.converged and result.rms <= 0.25 and result.values["reform_charge"] == 0
    advice = " ".join(each["remedy"] for each in result.findings)
    assert "ridge of open_kT" in advice and "--also-free reform_charge" in advice
    assert "few open" in [each["kind"] for each in result.findings]
    earlier = {name: x for name, x in result.parameters.items() if name != "reform_charge"}
    curve = result.curves[0]
    predicted = replace(result, parameters=earlier).predict(-65, curve.test_mV, curve.time_ms)
    np.testing.assert_allclose(predicted, curve.fitted, rtol=1e-9)


def test_a_negative_charge_is_refused(hh1952):
    with pytest.raises(jg.InputError, match="reform_charge is unphysical"):
        jg.fit(hh1952, model=MODEL, values={"reform_charge": -0.1})


@pytest.mark.slow
def test_it_finds_its_way_on_other_cells():
    reached = 0
    for seed in range(30):
        traces = family(seed)[0]
        found = run(solving(plan_fit(traces, MODEL, Options())))
        misses = found.point.gains * found.linear[0] - found.problem.likelihood.data.value
        rms = np.sqrt(np.mean(misses**2))
        reached += found.converged and rms < 1e-4 * traces.sweeps[-1].values.max()
    assert reached >= 28


def test_the_activation_curve_is_that_of_the_fitted_model():
    traces, channel, own = family(4, noise=2.0)
    result = jg.fit(traces, model=MODEL)

    def steady(voltage):
        rest = jg.Protocol(voltage, [jg.Step(voltage, 1.0)] * 2)
        return float(_opened(channel, own, rest, [0.0])[0])

    midpoint = optimize.brentq(lambda v: steady(v) - steady(60) / 2, -150, 60)
    slope = steady(60) / 4 / (steady(midpoint + 0.01) - steady(midpoint - 0.01)) * 0.02
    for name, truth in {"v_half": midpoint, "slope": slope, "max_open": steady(60)}.items():
        found = result.activation[name]
        assert abs(found.value - truth) < 3 * found.stderr < 0.05 * abs(truth)


def test_a_measured_open_probability_holds_the_fit():
    result = held(None)[0].result
    assert result.n_free == 7
    assert "max_open" not in result.estimates and "v_half" in result.estimates
    assert result.parameters["open_kT"].interval and not result.parameters["open_kT"].free
    x = result.values
    channel = jg.Channel(qb=x["qb"], Db=x["Db"], temperature_K=279.65)
    own = jg.Thermal(**{name: x[name] for name in vars(jg.Thermal())})
    rest = jg.Protocol(44, [jg.Step(44, 1.0)] * 2)
    assert _opened(channel, own, rest, [0.0])[0] == pytest.approx(0.9, abs=1e-4)


def test_a_fit_that_no_grid_resolves_says_so(hh1952, monkeypatch):
    monkeypatch.setattr(solve, "_grid_error", lambda *_: 0.05)
    monkeypatch.setattr(thermal, "_FINEST", 2)
    result = jg.fit(hh1952, model=MODEL, starts=1)
    assert not result.converged and any("not resolved" in text for text in result.warnings)


def test_first_latencies_with_censoring():
    channel, own = jg.Channel(qb=4, Db=2e-18), jg.Thermal(open_kT=-1, reform_per_ms=5)
    protocol = jg.Protocol(-140, [jg.Step(20, 1.25)] * 2)  # the shapes of the docstring's example
    sample = jg.sample_openings(jax.random.key(0), channel, own, protocol, [0, 2.5], 100_000)
    drawn = np.array(sample.latency_ms)[:1000]
    data = jg.Latencies(-140, 20, np.minimum(drawn, 2.5), drawn < 2.5)
    values = {"qb": 4, "open_kT": -1, "reform_per_ms": 5}
    found = jg.fit(data, ["Db"], model=MODEL, values=values, starts=1).parameters["Db"]
    assert not data.opened.all() and abs(found.value - 2e-18) < 3 * found.stderr < 0.1 * 2e-18
