"""Noisy steps with fast tails, where a few samples after the jump weigh much."""

from dataclasses import replace

import numpy as np
import pytest

import jaxgate as jg
from jaxgate.traces.model import Subtraction

TIME_ms = np.arange(400) / 10


def gate(voltage):
    opening = 0.008 * (voltage + 45) / -np.expm1(-(voltage + 45) / 9)
    closing = 0.3 * np.exp(-(voltage + 65) / 30)
    return opening / (opening + closing), opening + closing


def tails(late_ms=0.0, reversal=-60.0, rectification=0.0, tests=(-40, -20, 0, 20, 40)):
    """n^4 in closed form, with 2 pA of white noise."""
    rng, time, sweeps = np.random.default_rng(0), TIME_ms - late_ms, []
    for test in tests:
        n = gate(-90)[0]
        for level, elapsed in ((test, time.clip(0, 30)), (-110, (time - 30).clip(0))):
            steady, rate = gate(level)
            n = steady + (n - steady) * np.exp(-rate * elapsed)
        voltage = np.select([time < 0, time < 30], [-90, test], -110)
        current = 20 * n**4 * (voltage - reversal) * np.exp(rectification * voltage / 100)
        protocol = jg.Protocol(-90, [jg.Step(test, 30), jg.Step(-110, 10)])
        sweeps.append(jg.Sweep("", -90, test, TIME_ms, current + rng.normal(0, 2, 400), protocol))
    return jg.Traces(sweeps, reversal_mV=reversal, temperature_K=279.45)


@pytest.mark.parametrize(("stated", "rectification"), [(-60, 0), (-70, 0), (-80, 0), (-60, 0.6)])
def test_a_missed_tail_is_not_taken_for_noise(stated, rectification):
    result = jg.fit(replace(tails(rectification=rectification), reversal_mV=stated), model="hh")
    assert result.noise == pytest.approx(2, rel=0.25)
    poor = result.data[0]["misfit"]
    assert poor == ((stated, rectification) != (-60, 0))


@pytest.mark.parametrize("late_ms", [-0.35, 0.03, 0.25, 0.45])
def test_time_zero_is_found_across_samples_that_change_sides(late_ms):
    result = jg.fit(tails(late_ms), model="hh", also_free=["onset_offset_ms"])
    assert result.converged and result.rms < 2.1
    assert result.values["onset_offset_ms"] == pytest.approx(late_ms, abs=0.01)


@pytest.mark.parametrize("reversal", [-100, -10, 50])
def test_the_reversal_is_found_whatever_the_currents_sign(reversal):
    traces = replace(tails(reversal=reversal), reversal_mV=None)
    result = jg.fit(traces, model="hh", also_free=["reversal_mV"])
    assert result.values["reversal_mV"] == pytest.approx(reversal, abs=0.5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_currents_of_the_wrong_sign_say_so():
    traces = tails()
    flipped = [replace(sweep, values=-np.abs(sweep.values)) for sweep in traces.sweeps]
    result = jg.fit(replace(traces, sweeps=flipped, reversal_mV=-150), model="hh")
    assert any("gain came out as 0" in text for text in result.warnings)


def test_what_a_measured_open_probability_sets_cannot_be_bounded():
    with pytest.raises(jg.InputError, match="sets beta"):
        jg.fit(tails(), model="hh", max_open=0.9, bounds={"beta": (0.3, 0.5)})


@pytest.mark.parametrize(("top", "warns"), [(-40, True), (-75, False), (None, False)])
def test_a_leak_that_was_measured_on_open_channels_is_named(top, warns):
    traces = replace(tails(), subtraction=Subtraction(100, 50, 100, top))
    assert any("taken for leak" in x for x in jg.fit(traces, model="hh").warnings) == warns
