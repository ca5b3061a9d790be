"""Measurements against closed forms, on one gate whose steady state is a Boltzmann curve."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import expit

import jaxgate as jg
from benchmarks import measurements as simulated
from jaxgate.measurements import QUANTITIES, measured

TIME = np.arange(1000) / 10
STEPS = range(-60, 70, 10)
LN2 = np.log(2)


def steady(v, v_half=-15.0):
    return expit((v - v_half) / 8)


def rise(v, t=TIME, tau=3.0, v_half=-15.0):
    return 10 * steady(v, v_half) * (v + 90) * -np.expm1(-t / tau)


def family(current=rise, steps=STEPS, protocol=None, time=TIME, noise=2.0, **conditions):
    rng = np.random.default_rng(0)
    sweeps = []
    for v in steps:
        command = protocol and jg.Protocol.parse(protocol, -80, v)
        values = current(v, time) + rng.normal(0, noise, time.size)
        sweeps.append(jg.Sweep(str(v), -80, v, time, values, command))
    return jg.Traces(sweeps, **{"reversal_mV": -90} | conditions)


def holds(found, **truths):
    """Each is determined, and its interval holds the truth and is narrower than `width`."""
    for name, (truth, width) in truths.items():
        low, high = found.estimates[name].interval
        assert found.estimates[name].identifiable and low <= truth <= high < low + width, name


def kinds(found):
    return [each.kind.removeprefix("doubt: ") for each in found.findings]


ACTIVATION = {"v_half": (-15, 1), "slope": (8, 1), "g_max": (10, 0.2)}


def test_a_family_of_steps():
    found = measured(family())
    holds(found, **ACTIVATION, half_rise_ms=(3 * LN2, 0.1), inactivated=(0, 0.01))
    assert not found.findings and found.quality["noise"] == pytest.approx(2, rel=0.1)
    assert found.quality["size"] == pytest.approx(1500, rel=0.01)


@pytest.mark.parametrize(
    "artefact",
    [
        lambda v, t: 40 * (v + 80) * np.exp(-t / 0.08),  # a capacitive spike
        lambda v, t: 5000.0 * (np.abs(t - 60 - v / 10) < 0.3),  # a burst of pickup
    ],
)
def test_spikes_are_no_peaks(artefact):
    found = measured(family(lambda v, t: rise(v, t) + artefact(v, t)))
    holds(found, **ACTIVATION, half_rise_ms=(3 * LN2, 0.1))


def test_noise_does_not_raise_the_foot_of_the_curve():
    holds(measured(family(noise=60)), v_half=(-15, 4), slope=(8, 3), g_max=(10, 0.6))


def test_an_inward_current_that_reverses_among_the_steps():
    def current(v, t):
        return 10 * steady(v) * (v - 50) * (np.exp(-t / 8) - np.exp(-t / 1))

    found, top = measured(family(current, reversal_mV=50, noise=0.5)), np.log(8) * 8 / 7
    peak = np.exp(-top / 8) - np.exp(-top)
    half = brentq(lambda t: np.exp(-t / 8) - np.exp(-t) - peak / 2, top, 50) - top
    holds(found, v_half=(-15, 1), g_max=(10 * peak, 0.2), half_inactivation_ms=(half, 1.5))
    assert max(found.curves["conductance"]["voltage_mV"]) == 30
    assert "+0 mV" in found.estimates["half_rise_ms"].meaning


def test_a_conductance_that_falls_again_keeps_its_rising_part():
    found = measured(family(lambda v, t: rise(v, t) * min(1, 1 - (v - 30) / 60)))
    holds(found, **ACTIVATION)
    assert kinds(found) == ["conductance falls"]


@pytest.mark.parametrize(
    ("traces", "name", "kind"),
    [
        (family(steps=range(-60, 0, 10)), "v_half", "not levelled off"),
        (family(steps=range(-10, 70, 10)), "v_half", "not levelled off"),
        (family(lambda v, t: rise(v, t, tau=150)), "half_rise_ms", "still rising"),
        (family(time=TIME + 4), "half_rise_ms", "rise missed"),
        (family(lambda v, t: rise(v, 99) * np.exp(-t / 9)), "inactivated", "peak missed"),
    ],
)
def test_what_the_sweeps_do_not_show_is_not_determined(traces, name, kind):
    found = measured(traces)
    assert None in found.estimates[name].interval and not found.estimates[name].identifiable
    assert kind in kinds(found)


def test_short_steps_widen_the_midpoint_towards_the_steady_one():
    found = measured(family(lambda v, t: rise(v, t, tau=3 + 70 / np.cosh((v + 15) / 15))))
    assert found.estimates["v_half"].value > -12 and "short steps" in kinds(found)
    holds(found, v_half=(-15, 10))


def test_without_a_reversal_potential_there_are_times_only():
    found = measured(family(reversal_mV=None))
    assert "v_half" not in found.estimates and kinds(found) == ["no reversal"]
    holds(found, half_rise_ms=(3 * LN2, 0.1))


def test_a_leak_that_was_not_subtracted_is_a_doubt():
    leaky = family(lambda v, t: rise(v, t) + 1.5 * (v + 80), steps=range(-100, 70, 10))
    assert "leak left" in kinds(measured(leaky))
    assert not measured(family(steps=range(-100, 70, 10))).doubts


def test_a_stated_resistance_gives_the_membranes_curve():
    def current(v, t):
        behind = brentq(lambda u: u + 0.02 * rise(u, 99) - v, -90, v)
        return rise(behind, t)

    loaded = family(current, steps=range(-60, 110, 10))
    assert measured(loaded).estimates["v_half"].value > -12
    holds(measured(replace(loaded, series_resistance_MOhm=20)), **ACTIVATION)


def with_tail(lost=0.0):
    def current(v, t):
        tail = 300 * steady(v) * (1 - lost * steady(v)) * np.exp(-(t - 60).clip(0) / 4)
        return np.where(t < 60, rise(v, t) * (1 - lost * steady(v) * t / 60), tail)

    return family(current, range(-50, 70, 10), "test for 60 then -60 for 40", noise=1)


def test_tails_give_activation_unless_the_steps_inactivate():
    holds(measured(with_tail()), tail_v_half=(-15, 1), tail_slope=(8, 1))
    holds(measured(with_tail()), half_decay_ms=(4 * LN2, 0.2))
    assert not {"tail_v_half", "inactivation_v_half"} & {*measured(with_tail(0.7)).estimates}


def test_a_deactivation_family_is_timed_through_a_transient():
    def current(v, t):
        since = (t - 30).clip(0)
        tail = 10 * (v + 90) * np.exp(-since / np.exp(2 + (v + 60) / 40))
        return np.where(t < 30, rise(50, t), tail + 900 * (v < -90) * np.exp(-since / 0.05))

    found = measured(family(current, range(-130, -40, 10), "50 for 30 then test for 70"))
    holds(found, half_decay_ms=(np.exp(0.25) * LN2, 0.2))
    assert "v_half" not in found.estimates
    assert -90 not in found.curves["half_decay"]["voltage_mV"]


def test_prepulses_give_the_midpoint_of_inactivation():
    def current(v, t):
        return (t >= 50) * (0.2 + 0.8 * expit(-(v + 40) / 6)) * rise(40, (t - 50).clip(0))

    found = measured(family(current, range(-90, 30, 10), "test for 50 then 40 for 50"))
    holds(found, inactivation_v_half=(-40, 1), inactivation_slope=(6, 1))


def test_the_cole_moore_shift_is_that_of_the_delay():
    delays = {-140: 2.0, -110: 1.5, -80: 0.5}
    sweeps = [
        jg.Sweep(f"{hold} {v}", hold, v, TIME, rise(v, (TIME - delay * 40 / (v + 0.0)).clip(0)))
        for hold, delay in delays.items()
        for v in (10, 40)
    ]
    found = measured(jg.Traces(sweeps))
    holds(found, cole_moore_shift_ms=(1.5, 0.1), half_rise_ms=(2.0 + 3 * LN2, 0.1))
    assert found.estimates["half_rise_ms"].meaning.endswith("at +40 mV, from -140 mV")


def test_repetitions_that_disagree_are_a_doubt_and_widen_the_interval():
    def repeated(*midpoints):
        runs = (family(lambda v, t, x=x: rise(v, t, v_half=x)).sweeps for x in midpoints)
        return measured(jg.Traces([x for run in runs for x in run], reversal_mV=-90))

    found = repeated(-15, -16, -37)
    (doubt,) = found.doubts
    assert "-15, -16 and -37 mV" in doubt and "Do not average" in doubt
    assert found.estimates["v_half"].interval == pytest.approx((-37, -15), abs=0.2)
    assert not found.estimates["v_half"].identifiable
    assert not repeated(-15, -16).doubts and repeated(-15, -16).quality["repetitions"] == 2


def test_a_seal_test_is_no_step_and_a_test_pulse_no_tail():
    def sealed(v, t):
        return 20 * (t > 20) + rise(-80 + 3 * (t - 50).clip(0), 99)

    def fading(v, t):
        return rise(40, t % 50) * np.exp(-t / 30)

    ramp = "hold for 10 then -90 for 10 then hold for 30 then ramp to 70 in 50"
    assert not measured(family(sealed, [70], ramp)).estimates
    found = measured(family(fading, STEPS, "test for 50 then 30 for 50"))
    assert "inactivated" in found.estimates and "half_decay_ms" not in found.estimates


def test_sparse_digitized_conductances():
    steps, tail = measured(jg.read("hh1952")), measured(jg.read("hh1952_tail"))
    assert steps.estimates["g_max"].unit == "mS/cm2" and not steps.doubts
    holds(steps, g_max=(21.0, 5))  # the last point of the highest step
    holds(tail, half_decay_ms=(0.29, 0.06))  # between the points at 0.19 and 0.34 ms


def test_a_raw_cell_read_with_its_leak(tmp_path):
    row = "hh", "steps", "restless"
    found = measured(simulated.raw_cell(*row, np.random.default_rng(0), tmp_path / "cell.csv"))
    holds(found, **{name: (x, max(abs(x), 1)) for name, x in simulated.truths(*row).items()})
    assert found.quality["leak"] == pytest.approx(1.5, rel=0.05)


@pytest.mark.filterwarnings("error")
@given(
    st.sampled_from([1, 4, 5, 12, 200]),
    st.sampled_from([[40], [-80, 0], range(-80, 70, 20), [0, 20, 40, 60] * 2]),
    st.sampled_from(
        [None, "test for 5 then -50 for 5", "40 for 5 then test for 5", "ramp to test in 9"]
    ),
    st.sampled_from([rise, lambda v, t: 0 * t, lambda v, t: -1e12 * v * np.exp(-t)]),
    st.sampled_from([0.0, 1.0]),
    st.sampled_from([{}, {"reversal_mV": None}, {"quantity": "conductance_mS_cm2"}]),
)
def test_any_sweeps_give_ordered_finite_numbers(count, steps, protocol, current, noise, conditions):
    time = np.linspace(0, 10, count).round(1)
    found = measured(family(current, steps, protocol, time, noise, **conditions))
    json.dumps([found.curves, found.quality], allow_nan=False)
    for name, each in found.estimates.items():
        ends = [end for end in (each.interval[0], each.value, each.interval[1]) if end is not None]
        assert name in QUANTITIES and np.isfinite(ends).all() and ends == sorted(ends)
