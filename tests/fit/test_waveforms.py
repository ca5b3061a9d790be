"""Long sampled waveforms: the time steps, and the gates and schemes on them, against SciPy."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import odeint

import jaxgate as jg
from jaxgate.kinetics.clamp import clamp_of
from jaxgate.kinetics.gate import gate_course, gate_map
from jaxgate.kinetics.markov import markov_course
from jaxgate.kinetics.radau import RULE
from jaxgate.workflows.options import options_from
from jaxgate.workflows.plan import plan_fit

TIME_ms = np.arange(6000) / 20
AT_ONCE = 5e-5  # a gate that follows at once shows the microvolt by which samples may be missed


def waveform(time_ms):
    sines = -30 + 45 * np.sin(time_ms / 25) + 8 * np.sin(time_ms / 4)
    return np.select([time_ms < 20, time_ms < 50], [-80.0, 30.0], sines)


SAMPLED = jg.Protocol.sampled(-80, TIME_ms, waveform(TIME_ms))


def rates(speed, voltage_mV, xp=jnp):
    return speed * 0.3 * xp.exp(voltage_mV / 14), speed * 0.02 * xp.exp(-voltage_mV / 18)


def by_scipy(speed, start=None):
    voltages = waveform(TIME_ms)

    def slope(n, time):
        up, down = rates(speed, np.interp(time, TIME_ms, voltages), np)
        return up * (1 - n) - down * n

    up, down = rates(speed, -80, np)
    start = up / (up + down) if start is None else start
    return odeint(slope, start, TIME_ms, tcrit=TIME_ms, rtol=1e-8, atol=1e-9)[:, 0]


def clamp_for(*protocols, end_ms=TIME_ms[-1]):
    clamp = clamp_of(protocols, 290, end_ms)
    return clamp._replace(graded=clamp.gridded(len(protocols), RULE, 1))


def relaxation(speed):
    def at(voltage_mV, _):
        up, down = rates(speed, voltage_mV)
        return up / (up + down), up + down

    return at


def as_gate(speed, clamp):
    return gate_course(relaxation(speed), clamp)


def as_scheme(speed, clamp):
    def matrix(voltage_mV, _):
        up, down = rates(speed, voltage_mV)
        return jnp.array([[0, up], [down, 0]])

    return markov_course(matrix, np.array([0.0, 1.0]), clamp)


@pytest.fixture(scope="module")
def expected():
    up, down = rates(1, waveform(TIME_ms), np)
    return {0.01: by_scipy(0.01), 1.0: by_scipy(1.0), 1e10: up / (up + down)}


@pytest.mark.parametrize("course", [as_gate, as_scheme])
def test_a_sampled_waveform_at_any_speed_and_its_gradient(course, expected):
    clamp = clamp_for(jg.Protocol(0, [jg.Ramp(-50, 3)]), SAMPLED)

    def mean(log_speed, clamp):
        states = course(jnp.exp(log_speed), clamp)(np.ones(TIME_ms.size, int), TIME_ms)
        return states.mean(), states

    both = jax.jit(jax.value_and_grad(mean, has_aux=True))
    for speed, states in expected.items():
        (_, found), gradient = both(np.log(speed), clamp)
        np.testing.assert_allclose(found, states, 0, AT_ONCE if speed > 1 else 1e-5)
        above, below = (float(both(np.log(speed) + x, clamp)[0][0]) for x in (1e-4, -1e-4))
        np.testing.assert_allclose(gradient, (above - below) / 2e-4, 1e-5, 1e-5 * (speed > 1))
    if course is as_scheme:  # beyond what rounding allows, there is no number and not a wrong one
        found = both(np.log(1e18), clamp)[0][1]
        assert not np.any(np.abs(found - expected[1e10]) > AT_ONCE)


def test_the_map_of_a_protocol_holds_for_any_start():
    ends = jax.jit(lambda clamp: gate_map(relaxation(1e-3), clamp, 0, TIME_ms[-1]))
    kept, added = ends(clamp_for(SAMPLED))
    assert kept > 0.1 and float(kept * 0.6 + added) == pytest.approx(
        by_scipy(1e-3, 0.6)[-1], abs=1e-6
    )


def test_more_samples_of_a_waveform_make_no_more_steps():
    dense = np.arange(60_000) / 200
    clamps = clamp_for(SAMPLED), clamp_for(jg.Protocol.sampled(-80, dense, waveform(dense)))
    for grid in ("grid", "graded"):
        usual, tenfold = (getattr(clamp, grid).last[0] for clamp in clamps)
        assert tenfold < 1.1 * usual < TIME_ms.size / 2


@pytest.mark.parametrize("seed", range(8))
def test_the_steps_miss_no_spike_corner_or_jump(seed):
    rng = np.random.default_rng(seed)
    time = np.cumsum(rng.choice([0, 0.001, 0.05, 30], 3000, p=[0.002, 0.05, 0.945, 0.003]))
    spikes = (rng.random(time.size) < 0.005) * 10 ** rng.uniform(-3, 2, time.size)
    protocol = jg.Protocol.sampled(-80, time, 40 * np.sin(time / 30) + spikes)
    grid = clamp_for(protocol, end_ms=time[-1]).graded
    start, duration, voltage = (x[: grid.last[0] + 1] for x in grid[1:4])
    np.testing.assert_allclose(start[1:], (start + duration)[:-1], 0, 1e-9)
    inner = start[:, None] + duration[:, None] * RULE.nodes[:-1]
    np.testing.assert_allclose(voltage[:, :-1], protocol.voltage(inner), 0, 1.5e-3)
    corners = np.unique(time[spikes > 0.01])
    assert np.abs(corners[:, None] - start).min(axis=1).max() < 1e-8


@pytest.fixture(scope="module")
def recording():
    values = 10 * by_scipy(1.0) * (waveform(TIME_ms) + 90)
    return jg.Traces([jg.Sweep("", -80, 30, TIME_ms, values, SAMPLED)], reversal_mV=-90)


def test_thinned_data_still_show_the_waveform(recording):
    data = plan_fit(recording, "hh", options_from({})).problem.likelihood.data
    means = data.thinned(20)
    assert means.time_ms.size < TIME_ms.size / 10
    assert means.weight.sum() == pytest.approx(data.weight.sum())
    later = means.time_ms > 51
    true = np.interp(means.time_ms, TIME_ms, data.value)
    assert np.abs(means.value - true)[later].max() < 0.01 * data.value.max()


def test_a_fit_is_checked_on_finer_steps(recording):
    def pairs(values, voltage_mV, temperature_K):
        return dict(zip([("C", "O"), ("O", "C")], rates(values["speed"], voltage_mV), strict=True))

    model = jg.markov_model("two states", {"speed": jg.Parameter(5, (0.01, 100))}, pairs, ["O"])
    sweep = recording.sweeps[0]
    sparse = replace(sweep, time_ms=sweep.time_ms[::25], values=sweep.values[::25])
    result = jg.fit(replace(recording, sweeps=[sparse]), model=model)
    assert result.converged and 0 < result.search["grid_error"] < 1e-5
    assert result.values["speed"] == pytest.approx(1, rel=1e-4)
