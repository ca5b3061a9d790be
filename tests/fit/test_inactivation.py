"""Slow gates against SciPy run through the pauses, and what a fit keeps of them."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit, exprel

import jaxgate as jg
from jaxgate.models import find_model
from jaxgate.workflows.options import options_from
from jaxgate.workflows.plan import plan_fit

HOLD, KELVIN, INTERVAL_ms = -80.0, 279.45, 900.0
CURVE = {"v_inact": -45.0, "k_inact": 7.0}
NAMES = "persistent", "tau_inact", "tau_recover"
SLOW = [(0.6, 25.0, 60.0), (0.2, 300.0, 1500.0), (0.5, 2000.0, 700.0)]
TIME_ms = np.r_[np.arange(0.5, 12), np.arange(13.5, 500, 6)]


def steps(*pairs, hold=HOLD):
    return jg.Protocol(hold, [jg.Step(*pair) for pair in (*pairs, (hold, 0))])


FAMILY = [steps((test, 500)) for test in (-50, -30, -10, 10, 30, 50)]
CONDITIONED = [steps((level, 350), (40, 150)) for level in (-70, -55, -40, -20, 0)]
PAIRS = [steps((40, 250), (HOLD, pause), (40, 100)) for pause in (10, 40, 140)]
RAMP = jg.Protocol(HOLD, [jg.Ramp(40, 200), jg.Ramp(HOLD, 100)])


def named(slow):
    gates = enumerate(slow, 1)
    return CURVE | {f"{k}_{i}": x for i, gate in gates for k, x in zip(NAMES, gate, strict=True)}


def recorded(protocols, slow, interval_ms=None, power=4):
    """n^power and the slow gates, as one system of equations from the first sweep to the last."""
    persistent, inactivating, recovering = np.transpose(slow)

    def relaxation(v):
        opening, closing = 0.1 / exprel(-(v + 55) / 10), 0.125 * np.exp(-(v + 65) / 80)
        b = expit((CURVE["v_inact"] - v) / CURVE["k_inact"])
        steady = np.r_[opening / (opening + closing), persistent + (1 - persistent) * b]
        return steady, np.r_[opening + closing, (1 - b) / inactivating + b / recovering]

    def slopes(time, state, begin, rise):
        steady, rate = relaxation(begin + rise * time)
        return rate * (steady - state)

    sweeps, history, state = [], [], None
    for i, protocol in enumerate(protocols):
        state = state if interval_ms and i else relaxation(protocol.hold_mV)[0]
        (start, begin, end), seen = protocol.outline(), []
        for first, last, a, b in zip(start, np.r_[start[1:], INTERVAL_ms], begin, end, strict=True):
            times = np.r_[TIME_ms[(first <= TIME_ms) & (last > TIME_ms)], last] - first
            line, close = (a, (b - a) / times[-1]), {"rtol": 1e-9, "atol": 1e-11}
            run = solve_ivp(slopes, (0, times[-1]), state, "LSODA", times, args=line, **close)
            state = run.y[:, -1]
            seen.append(run.y[0, :-1] ** power * run.y[1:, :-1].prod(axis=0))
        current = np.concatenate(seen) * (protocol.voltage(TIME_ms) + 90)
        sweeps.append(
            jg.Sweep(str(i), protocol.hold_mV, end.max(), TIME_ms, current, protocol, order=i)
        )
        pause = jg.Step(protocol.hold_mV, INTERVAL_ms - protocol.pieces().start_ms[-1])
        history.append(jg.Protocol(protocol.hold_mV, [*protocol.segments, pause]))
    carried = {"sweep_interval_ms": interval_ms, "history": tuple(history)} if interval_ms else {}
    return jg.Traces(tuple(sweeps), temperature_K=KELVIN, reversal_mV=-90.0, **carried)


def planned(data, model="hh", **settings):
    return plan_fit(data, model, options_from(settings))


def predicted(problem):
    objective, x = problem.objective, problem.space.at({})
    return np.asarray(jax.jit(type(objective).predict)(objective, x))


@pytest.fixture(scope="module")
def cell():
    return recorded([*FAMILY, *CONDITIONED, *PAIRS], SLOW[:2], INTERVAL_ms)


def test_three_gates_carry_over_through_sweeps_that_are_left_out_and_their_slopes_are_right():
    one = recorded([FAMILY[4], RAMP, PAIRS[1], FAMILY[2], CONDITIONED[2]], SLOW, INTERVAL_ms)
    other = recorded([FAMILY[5], RAMP], SLOW, INTERVAL_ms)
    files = [replace(one, sweeps=one.sweeps[4:1:-2]), recorded([PAIRS[0]], SLOW), other]
    values = named(SLOW)
    problem = planned(files, inactivation_gates=3, values=values, free=[*values]).problem
    objective, x, expected = problem.objective, problem.space.at({}), problem.likelihood.data.value
    linearize = jax.jit(type(objective).linearize)
    linear = np.asarray(linearize(objective, x))
    assert np.abs(linear[0, : expected.size] - expected).max() < 1e-5 * expected.max()
    for slope, step in zip(linear[1:], 1e-5 * np.eye(x.size), strict=True):
        above, below = (linearize(objective, x + each)[0] for each in (step, -step))
        assert np.abs((above - below) / 2e-5 - slope).max() < 1e-6 * np.abs(slope).max()


def test_the_plain_gate_carries_over_also_when_padded():
    data = recorded(FAMILY[3:], [(0.3, 400.0, 400.0)], INTERVAL_ms)
    values = CURVE | {"persistent": 0.3, "tau_inact": 400.0}
    objective = planned(data, inactivation=True, values=values).problem.objective
    samples, expected = objective.samples, np.concatenate([each.values for each in data.sweeps])
    known = objective.fixed | {k: x.value for k, x in objective.model.parameters.items()} | values
    known["reversal_mV"] = -90.0
    for conditions in (samples.conditions, samples.conditions.grown(12, 8, 0, 8)):
        found = jax.jit(lambda x: x.predict(objective.model, known))(
            samples._replace(conditions=conditions)
        )
        assert np.allclose(found[: expected.size], expected, rtol=0, atol=1e-5)


def test_a_model_of_one_step_recovers_until_its_step():
    """What inactivation leaves is the same share of any gate's current."""
    protocols = [steps((HOLD, 100), (test, 400)) for test in (50, 20)]
    slow = [(0.2, 300.0, 1500.0)]
    data = recorded(protocols, slow, INTERVAL_ms, power=0)
    settings = {"model": "bubble", "pore": "ohmic", "free": ["Db"]}
    share = predicted(planned(data, inactivation_gates=1, values=named(slow), **settings).problem)
    whole = predicted(planned(data, **settings).problem)
    second, late = slice(TIME_ms.size, 2 * TIME_ms.size), TIME_ms > 150
    assert np.allclose(share[second][late] / whole[second][late], data.sweeps[1].values[late] / 110)


def test_two_gates_are_recovered_with_the_fastest_first(cell):
    truth = named(SLOW[:2])
    swapped = {"tau_inact_1": 500.0, "tau_inact_2": 10.0}
    for values in ({}, swapped):
        result = jg.fit(cell, model="hh", inactivation_gates=2, values=values)
        assert result.converged
        assert {name: result.values[name] for name in truth} == pytest.approx(truth, rel=1e-3)


def test_gates_that_the_user_told_apart_keep_their_numbers():
    model, free = find_model("hh", None, False, 2), named(SLOW[1::-1])
    assert model.guide.ordered(free) == named(SLOW[:2])
    del free["persistent_1"]
    assert model.guide.ordered(free) == free


CURVE_AND_RECOVERY = {"v_inact", "k_inact", "tau_recover_1"}


@pytest.mark.parametrize(
    ("protocols", "slow", "interval_ms", "kept"),
    [
        (FAMILY, SLOW[1], None, CURVE_AND_RECOVERY),
        (FAMILY, SLOW[1], INTERVAL_ms, {"v_inact", "k_inact"}),
        (FAMILY, (0.3, 5000, 100), None, {*CURVE_AND_RECOVERY, "persistent_1"}),
        (FAMILY, (0.85, 40, 100), None, CURVE_AND_RECOVERY),
        ([steps((40, 300), (x, 200)) for x in (-90, -30, 20)], SLOW[1], None, CURVE_AND_RECOVERY),
        ([steps((x, 5), (40, 495)) for x in (-120, -60, -50)], SLOW[1], None, CURVE_AND_RECOVERY),
        ([*FAMILY, *PAIRS], SLOW[1], None, {"v_inact", "k_inact"}),
        ([*FAMILY, *CONDITIONED], SLOW[1], None, {"tau_recover_1"}),
        ([steps((40, 500), hold=x) for x in (-90, -60, -40)], SLOW[1], None, {"tau_recover_1"}),
        ([*FAMILY, steps((40, 500), hold=-45)], SLOW[1], None, {"k_inact", "tau_recover_1"}),
        ([*FAMILY, jg.Protocol(HOLD, RAMP.segments * 2)], SLOW[1], None, set()),
    ],
)
def test_what_a_protocol_cannot_show_is_kept_and_said(protocols, slow, interval_ms, kept):
    plan = planned(recorded(protocols, [slow], interval_ms), inactivation_gates=1)
    assert {*named([slow])} - {*plan.problem.space.names} == kept
    assert all(f"{name} = " in " ".join(plan.choices.notes) for name in kept)


def test_a_kept_curve_leaves_the_hold_alone_and_yields_to_the_user():
    data = recorded(FAMILY, SLOW[1:2])
    fixed = planned(data, inactivation=True).problem.fixed
    assert expit((fixed["v_inact"] - HOLD) / fixed["k_inact"]) > 0.995 and fixed["v_inact"] < -15
    assert planned(data, inactivation=True, values=CURVE).problem.fixed.items() >= CURVE.items()
    for wish in ({"also_free": ["v_inact"]}, {"bounds": {"v_inact": (-60, 0)}}):
        free = planned(data, inactivation=True, **wish).problem.space.names
        assert "v_inact" in free and "k_inact" not in free
