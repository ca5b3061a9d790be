"""Whole protocols, against SciPy's ODE solver and filter, which share no code with the models."""

from dataclasses import replace
from itertools import pairwise

import jax.numpy as jnp
import myokit
import myokit.lib.markov
import numpy as np
import pytest
from scipy import integrate, signal

import jaxgate as jg
from jaxgate.estimation.batches import run
from jaxgate.estimation.search import Search
from jaxgate.workflows.options import options_from
from jaxgate.workflows.plan import plan_fit

RATES = {"alpha": 0.02, "v_alpha": -40.0, "k_alpha": 7.0, "beta": 0.3, "k_beta": 45.0}
SLOW = {"v_inact": -35.0, "k_inact": 8.0, "persistent": 0.25, "tau_inact": 30.0}
CONDITIONS = {"temperature_K": 289.45, "reversal_mV": -85.0}
SPIKE_ms = np.linspace(0, 20, 81)
SPIKE = jg.Protocol.sampled(-70, SPIKE_ms, -70 + 110 * np.exp(-((SPIKE_ms - 6) ** 2) / 3))
PROTOCOLS = [
    *(jg.Protocol(-80, [jg.Step(-110, 5), jg.Step(v, 15), jg.Step(-50, 10)]) for v in (-30, 0, 50)),
    *(jg.Protocol(-80, [jg.Step(40, 8), jg.Step(v, 22)]) for v in (-120, -70)),
    jg.Protocol(-90, [jg.Ramp(60, 20), jg.Step(-60, 2), jg.Ramp(-100, 3)]),
    SPIKE,
]
TIME_ms = np.arange(-2, 120) / 4
PORES = {
    "ohmic": lambda v, e: v - e,
    "rectifying": lambda v, e: (v - e) * np.exp(0.4 * v / 100),
    "ghk": lambda v, e: (v + 1e-9) * np.expm1((v - e) / 24.9429) / np.expm1((v + 1e-9) / 24.9429),
    "pnp": lambda v, e: np.asarray(jg.open_current(jg.Channel(temperature_K=289.45), v)),
}


def relaxed(relaxation, protocol, time_ms):
    """A gate's state, by an ODE solve of each straight piece."""
    start, begin, end = protocol.outline()
    state = [relaxation(protocol.hold_mV)[0]]
    result = np.full(time_ms.size, state[0])
    stop = max(start[-1], time_ms.max()) + 1
    for span, a, b in zip(pairwise([*start, stop]), begin, end, strict=True):

        def slope(time, n, span=span, a=a, b=b):
            steady, rate = relaxation(np.interp(time, span, (a, b)))
            return rate * (steady - n)

        found = integrate.solve_ivp(slope, span, state, "LSODA", None, True, rtol=1e-10, atol=1e-13)
        if (rows := (time_ms >= span[0]) & (time_ms < span[1])).any():
            result[rows] = found.sol(time_ms[rows])[0]
        state = found.y[:, -1]
    return result


def current(protocol, time_ms, power=4, pore="ohmic", inactivates=False, speed=1):
    def fast(v):
        opening = 0.02 * (v + 40 + 1e-9) / -np.expm1(-(v + 40 + 1e-9) / 7)
        closing = 0.3 * np.exp(-(v + 65) / 45)
        return opening / (opening + closing), 3 * speed * (opening + closing)

    def slow(v):
        return 0.25 + 0.75 / (1 + np.exp((v + 35) / 8)), 1 / 30

    available = relaxed(slow, protocol, time_ms) if inactivates else 1
    opened = relaxed(fast, protocol, time_ms) ** power
    return 12 * opened * available * PORES[pore](protocol.voltage(time_ms), -85)


def recording(protocols=PROTOCOLS, time_ms=TIME_ms, delay_ms=0, **model):
    values = [current(each, time_ms - delay_ms, **model) for each in protocols]
    pairs = enumerate(zip(protocols, values, strict=True))
    return jg.Traces(
        [jg.Sweep(i, p.hold_mV, 0, time_ms, x, p) for i, (p, x) in pairs], **CONDITIONS
    )


def linearized(traces, model, offsets=(0,), **settings):
    """The model and its derivatives at the start, and at offsets from it."""
    plan = plan_fit(traces, model, options_from(settings))
    xs = [plan.guesses[0] + offset for offset in offsets]
    return [
        linear for _, linear in run(Search(plan.problem).evaluate(xs, plan.problem.constraints))
    ]


def stacked(traces):
    return np.array([sweep.values for sweep in traces.sweeps])


@pytest.mark.parametrize(("model", "power"), [("hh", 4), ("cole-moore", 6.5)])
def test_every_rate_is_recovered_from_prepulses_tails_and_ramps(model, power):
    result = jg.fit(recording(power=power), model=model)
    assert result.converged and result.values.get("power", 4) == pytest.approx(power, rel=1e-3)
    for name, value in (RATES | {"gain": 12}).items():
        assert result.values[name] == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize("speed", [0.01, 1, 300])
def test_steps_are_exact_and_ramps_are_close_at_any_speed(speed):
    traces = recording(speed=speed)
    values = RATES | {"alpha": 0.02 * speed, "beta": 0.3 * speed}
    model = 12 * linearized(traces, "hh", values=values)[0][0].reshape(len(PROTOCOLS), -1)
    errors = np.abs(model - stacked(traces)).max(axis=1) / np.abs(model).max(axis=1)
    assert errors[:5].max() < 1e-7 and errors[5:].max() < 1e-5


@pytest.mark.parametrize("pore", PORES)
def test_each_pore_with_inactivation_and_its_derivatives(pore):
    traces = recording(PROTOCOLS[2:6], TIME_ms + 0.1, pore=pore, inactivates=True)
    values = RATES | SLOW | ({"rectification": 0.4} if pore == "rectifying" else {})
    free = ["qb"] if pore == "pnp" else ["reversal_mV", "onset_offset_ms", *values]
    steps = 1e-5 * np.eye(len(free))
    settings = {"values": values, "free": free, "pore": pore, "inactivation": True}
    found = np.array(linearized(traces, "hh", [0 * steps[0], *steps, *-steps], **settings))
    expected = stacked(traces).ravel() / 12
    np.testing.assert_allclose(found[0, 0], expected, atol=1e-5 * expected.max())
    differences = np.subtract(*np.split(found[1:, 0], 2)) / 2e-5
    np.testing.assert_allclose(found[0, 1:], differences, atol=1e-7 * expected.max())


def test_the_reversal_inactivation_and_time_zero_are_recovered():
    traces = replace(recording(inactivates=True, delay_ms=0.3), reversal_mV=None)
    also = ["reversal_mV", "onset_offset_ms", "k_inact", "persistent"]
    result = jg.fit(traces, model="hh", inactivation=True, also_free=also)
    assert result.converged and result.onset is None
    for name, value in (RATES | SLOW | {"reversal_mV": -85, "onset_offset_ms": 0.3}).items():
        assert result.values[name] == pytest.approx(value, rel=1e-3)
    expected = current(SPIKE, TIME_ms - 0.3, inactivates=True)
    np.testing.assert_allclose(result.predict(protocol=SPIKE, time_ms=TIME_ms), expected, atol=0.01)


def test_other_levels_lengths_and_counts_of_segments_compile_nothing(caplog, log_compiles):
    jg.fit(recording(PROTOCOLS[:4]), model="hh")
    others = [
        jg.Protocol(-70, [jg.Step(v, 3 + v / 50)] + [jg.Step(-40, 9)] * (v > 0))
        for v in (-20, 9, 33)
    ]
    others.append(jg.Protocol(-70, [jg.Step(-100, 1), jg.Step(60, 7), jg.Step(-110, 4)]))
    traces = recording(others, TIME_ms[:-9])
    with log_compiles():
        jg.fit(traces, model="hh")
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(("poles", "corner_kHz"), [(1, 2), (4, 1), (4, 10), (8, 2), (10, 2)])
def test_the_filter_is_right_just_after_jumps(poles, corner_kHz):
    protocol = jg.Protocol(-80, [jg.Step(40, 2), jg.Step(-120, 0.04), jg.Step(-20, 2)])
    fine = np.arange(-1, 16_000) / 4000
    # lsim holds each sample until the next, so the middle of that time stands for it.
    middles = current(protocol, fine + 1 / 8000, speed=5)
    system = signal.bessel(poles, 2 * np.pi * corner_kHz, analog=True, norm="mag")
    expected = (
        middles[0] + signal.lsim(system, middles - middles[0], fine - fine[0], interp=False)[1]
    )
    sweep = jg.Sweep("", -80, 40, fine[1::40], expected[1::40], protocol)
    traces = jg.Traces([sweep], filter_kHz=corner_kHz, filter_poles=poles, **CONDITIONS)
    values = RATES | {"alpha": 0.1, "beta": 1.5}
    free, step = ["onset_offset_ms"], np.array([1e-6])
    at, later, earlier = linearized(
        traces, "hh", [-2 * step, -step, -3 * step], values=values, free=free
    )
    assert np.abs(12 * at[0] - sweep.values).max() < 2e-4 * np.abs(np.diff(middles)).max()
    differences = (later[0] - earlier[0]) / 2e-6
    np.testing.assert_allclose(at[1], differences, atol=1e-3 * np.abs(differences).max())


@pytest.mark.parametrize("poles", [1, 4, 8])
def test_the_filter_is_right_in_a_long_recording(poles):
    """Long after a jump, the filter is then worked out from only four earlier times."""
    protocol = jg.Protocol(-80, [jg.Step(40, 30), jg.Step(-60, 30)])
    fine = np.arange(-1, 60_000) / 1000
    middles = current(protocol, fine + 1 / 2000)
    system = signal.bessel(poles, 2 * np.pi * 2, analog=True, norm="mag")
    filtered = signal.lsim(system, middles - middles[0], fine - fine[0], interp=False)[1]
    sweep = jg.Sweep("", -80, 40, fine[1::3], middles[0] + filtered[1::3], protocol)
    traces = jg.Traces([sweep], filter_kHz=2, filter_poles=poles, **CONDITIONS)
    (linear,) = linearized(traces, "hh", values=RATES, free=["gain"])
    assert np.abs(12 * linear[0] - sweep.values).max() < 2e-4 * np.abs(np.diff(middles)).max()


def test_a_markov_scheme_matches_myokit_and_is_recovered():
    def rates(values, voltage_mV, temperature_K):
        up, down = values["a"] * jnp.exp(voltage_mV / 40), values["b"] * jnp.exp(-voltage_mV / 50)
        return {("C1", "C2"): 2 * up, ("C2", "C1"): down, ("C2", "O"): up, ("O", "C2"): 3 * down}

    model = myokit.parse_model("""[[model]]
k.C1 = 1
k.C2 = 0
k.O = 0
[engine]
time = 0 bind time
V = -80 bind pace label membrane_potential
[k]
up = 0.4 * exp(engine.V / 40)
down = 0.05 * exp(-engine.V / 50)
dot(C1) = down * C2 - 2 * up * C1
dot(C2) = 2 * up * C1 + 3 * down * O - (up + down) * C2
dot(O) = up * C2 - 3 * down * O
I = 12 * O * (engine.V + 85)
""")
    scheme = myokit.lib.markov.LinearModel(model, ["k.C1", "k.C2", "k.O"], current="k.I")
    sweeps, time = [], TIME_ms[2:]
    for protocol in PROTOCOLS[:5]:
        steps = myokit.Protocol()
        for step in protocol.segments:
            steps.add_step(*step)
        simulation = myokit.lib.markov.AnalyticalSimulation(scheme, steps)
        simulation.set_state(scheme.steady_state(-80))
        values = np.array(simulation.run(30, log_times=time)["k.I"])
        sweeps.append(jg.Sweep("", -80, 0, time, values, protocol))
    parameters = dict.fromkeys("ab", jg.Parameter(1.0, (1e-3, 100), "1/ms"))
    own = jg.markov_model("three states", parameters, rates, ["O"])
    result = jg.fit(jg.Traces(sweeps, **CONDITIONS), model=own)
    assert result.converged and result.rms < 1e-6 * values.max()
    assert [result.values[x] for x in ("a", "b", "gain")] == pytest.approx(
        [0.4, 0.05, 12], rel=1e-5
    )
    assert result.activation["max_open"].value == pytest.approx(
        scheme.steady_state(50)[2], rel=1e-5
    )


def test_the_papers_bubble_says_that_it_cannot_close(command):
    status, out, err = command("fit", "hh1952_tail")
    assert status == 2 and not out and "cannot close" in err and "bubble-thermal" in err
    assert command("fit", "hh1952_tail", "--window", "0,4.899", "--free", "Db,sigma,gain")[0] == 0
    status, out, _ = command("fit", "hh1952_tail", "--model", "hh")
    assert status == 0 and "rms 0.13 mS/cm2" in out


def test_one_step_that_comes_late_is_still_one_step(family):
    late = [
        replace(
            s,
            time_ms=s.time_ms + 5,
            protocol=jg.Protocol(-80, [jg.Step(-80, 5), jg.Step(s.test_mV, 40)]),
        )
        for s in family().sweeps
    ]
    result = jg.fit(jg.Traces(late), ["Db", "sigma", "gain"])
    assert result.values["Db"] == pytest.approx(1e-19, rel=1e-4, abs=0)


def test_a_result_keeps_its_protocols_and_ranks_others(command, tmp_path):
    rng, clean = np.random.default_rng(0), recording()
    sweeps = [replace(s, values=s.values + rng.normal(0, 2, s.values.size)) for s in clean.sweeps]
    result = jg.fit(replace(clean, sweeps=sweeps), model="hh", gain="per-sweep")
    (tmp_path / "result.json").write_text(result.to_json())
    stored = jg.load_result(tmp_path)
    for curve, protocol in zip(result.curves, PROTOCOLS, strict=True):
        predicted = stored.predict(protocol=protocol, time_ms=TIME_ms)
        np.testing.assert_allclose(predicted, curve.fitted, atol=1e-8)
    status, out, _ = command(
        "design", tmp_path, "--hold=-80", "--test=-130,0", "--protocol", "40 for 5 then test for 5"
    )
    assert status == 0 and "-130" in out
