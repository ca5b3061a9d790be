"""Each step of the preparation, on a synthetic recording whose clean current is known."""

import json
import re
from dataclasses import astuple

import numpy as np
import pytest

from jaxgate.errors import InputError
from jaxgate.traces.options import checked
from jaxgate.traces.preparation.corrections import prepare
from jaxgate.traces.preparation.draft import Draft
from jaxgate.traces.reader import read
from jaxgate.traces.tidy import to_csv

CLOCK = np.arange(600) / 10  # the step lasts from 10 to 50 ms
TIME = np.round(CLOCK - 10, 9)
DURING = (TIME >= 0) & (TIME < 40)
ACTIVATION = [(-80, -120), (-80, -100), (-80, -60), (-80, 0), (-80, 40)]
STEP = {"onset_ms": 10, "window_ms": [0, 39.9]}


def gated(test, time):
    return max(test + 50, 0) * 10 * (1 - np.exp(-np.maximum(time, 0) / 4)) ** 4


@pytest.fixture
def record(save):
    def make(steps=ACTIVATION, offset=lambda n: 0, leak_nS=0, spike=0, header="", unit="pA"):
        lines = [f"{header}sweep,hold_mV,test_mV,time_ms,I ({unit})\n"]
        for n, (hold, test) in enumerate(steps):
            artefacts = offset(n) + leak_nS * (np.where(DURING, test, hold) + 10)
            transient = spike * (test - hold) * np.exp(-np.abs(TIME) / 0.03)
            current = artefacts + DURING * (gated(test, TIME) + transient)
            lines += [f"{n},{hold},{test},{t},{y}\n" for t, y in zip(CLOCK, current, strict=True)]
        return save("".join(lines))

    return make


def assert_clean(traces, junction=0):
    for sweep in traces.sweeps:
        expected = gated(sweep.test_mV + junction, sweep.time_ms)
        np.testing.assert_allclose(sweep.values, expected, atol=1e-9)


def test_the_onset_is_time_zero_and_what_precedes_it_is_left_out(record):
    traces = read(record(), onset_ms=10)
    np.testing.assert_array_equal(traces.sweeps[0].time_ms, TIME[100:])
    assert traces.warnings[0] == "left out 500 samples: 500 before the step."


def test_a_window_includes_its_ends_and_may_begin_before_the_step(record):
    traces = read(record(), onset_ms=10, window_ms=(-2, 20))
    assert traces.sweeps[0].time_ms[[0, -1]].tolist() == [-2, 20]
    assert_clean(traces)


def test_negative_times_stay_where_the_file_counts_from_the_step(save):
    (sweep,) = read(save("t_ms,I_pA\n1,2\n-0.2,0\n1,3\n"), hold_mV=-80, test_mV=0).sweeps
    assert (sweep.time_ms.tolist(), sweep.values.tolist()) == ([-0.2, 1, 1], [0, 2, 3])


def test_blanking(record):
    traces = read(record(spike=50), blank_ms=1, **STEP)
    assert traces.sweeps[0].time_ms[0] == 1
    assert_clean(traces)
    assert traces.warnings == (
        "left out 1,050 samples: 500 before the step, 500 outside the window, 50 blanked.",
    )


def test_the_edges_of_a_step_are_pointed_out(record):
    assert "jumps at 10 ms" in read(record(spike=50)).warnings[-1]
    assert "capacitive spike" in read(record(spike=50), **STEP).warnings[-1]
    assert "jumps at 40 ms" in read(record(leak_nS=1), onset_ms=10).warnings[-1]


def test_each_sweep_has_its_own_baseline(record):
    path = record(offset=lambda n: 7 * n - 3)
    assert_clean(read(path, baseline=True, **STEP))
    assert read(path, baseline=False, **STEP).sweeps[0].values[0] == -3


def test_the_baseline_may_lie_anywhere(record):
    path = record(offset=lambda n: 5 + 100 * (CLOCK < 5))
    assert_clean(read(path, baseline_ms=[-5, 0], **STEP))
    assert_clean(read(path, baseline_ms=[45, 50], **STEP))


@pytest.mark.parametrize(
    ("steps", "options", "note"),
    [
        (ACTIVATION, {"leak": True}, "leak of 1.5 nS, measured on 2 steps"),
        (ACTIVATION[2:], {"leak_below_mV": -60}, "leak of 1.5 nS, measured on 1 step"),
        (ACTIVATION[3:], {"leak_nS": 1.5}, "left out"),
        ([(-60, 40), (-100, 40), (-150, 40)], {"leak": True}, "1.5 nS, measured on the holding"),
    ],
)
def test_leak(record, steps, options, note):
    traces = read(record(steps, offset=lambda n: 4, leak_nS=1.5), **options, **STEP)
    assert_clean(traces)
    assert note in traces.warnings[-1]


def test_the_junction_potential_moves_the_voltages_of_the_file(record):
    path = record(header="# reversal_mV: -77\n")
    traces = read(path, junction_mV=12.5, **STEP)
    assert (traces.sweeps[4].hold_mV, traces.sweeps[4].test_mV) == (-92.5, 27.5)
    assert traces.reversal_mV == -89.5
    assert read(path, junction_mV=12.5, reversal_mV=-90).reversal_mV == -90


def test_repeats_are_averaged(record):
    path = record([(-80, 0), (-80, 40), (-100, 0), (-80, 0)], offset=lambda n: [3, 0, 0, -3][n])
    traces = read(path, average=True, **STEP)
    assert [(s.hold_mV, s.test_mV) for s in traces.sweeps] == [(-80, 0), (-80, 40), (-100, 0)]
    assert_clean(traces)


def test_only_repeats_with_the_same_times_have_an_average(save):
    options = {"hold_mV": -80, "time_unit": "ms", "current_unit": "pA", "average": True}
    traces = read(save("x,0 mV,0 mV\n1,1,3\n2,2,6\n3,3,\n"), **options)
    assert traces.sweeps[0].values.tolist() == [2, 4]
    assert "1 sample past the end" in traces.warnings[0]
    with pytest.raises(InputError, match="different times"):
        read(save("x,0 mV,0 mV\n1,1,\n2,,6\n"), **options)


def test_everything_at_once_can_be_repeated_from_the_recorded_options(record):
    path = record(ACTIVATION * 2, offset=lambda n: 3 * n, leak_nS=0.8, spike=50)
    options = {"blank_ms": 1, "leak": True, "junction_mV": np.float32(10), "average": True}
    traces = read(path, sweeps=np.arange(1, 10), filter_kHz=2, filter_poles=8, **options, **STEP)
    assert_clean(traces, junction=10)
    assert (len(traces.sweeps), traces.filter_kHz, traces.filter_poles) == (5, 2, 8)
    again = read(path, **json.loads(json.dumps(traces.options)))
    for first, second in zip(traces.sweeps, again.sweeps, strict=True):
        np.testing.assert_array_equal(first.values, second.values)


@pytest.mark.parametrize(
    ("made", "options", "message"),
    [
        ({}, {"baseline": True}, "no samples before the step.*--onset"),
        ({}, {"onset_ms": 100}, "no sample of '0' is left"),
        ({}, {"window_ms": [0, 1], "blank_ms": 2}, "no sample of '0' is left"),
        ({"steps": ACTIVATION[2:]}, {"leak": True, **STEP}, "no hyperpolarising.*--leak-below"),
        ({"unit": "mS/cm2"}, {"leak": True, **STEP}, "conductances"),
        ({"unit": "uA/cm2"}, {"leak_nS": 1, **STEP}, "needs currents"),
        ({}, {"filter_poles": 8}, "no corner"),
    ],
)
def test_refusals(record, made, options, message):
    with pytest.raises(InputError, match=message):
        read(record(**made), **options)


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        ("a,0,0,1\na,0,0.02,2", "last 0.02 ms"),
        ("a,0,0,1\na,0,9,2\nb,0,1000,1\nb,0,1009,2", "begins after another ends"),
        ("a,-80,0,1\na,-80,9,2", "no sweep steps away"),
        ("a,0,0,1\na,0,9,2\nTotal,0,9,3", "single point.*Total"),
    ],
)
def test_doubts(save, rows, doubt):
    (warning,) = read(save("sweep,test_mV,time_ms,current_pA\n" + rows), hold_mV=-80).warnings
    assert re.search(doubt, warning)


@pytest.mark.parametrize(
    ("steps", "options", "expected"),
    [
        (ACTIVATION, {"baseline_ms": [-2, 0]}, (20, None, None)),
        (ACTIVATION, {"leak_nS": 0}, (100, None, None)),
        (ACTIVATION, {"leak": True, "sweeps": [5]}, (100, 2000**0.5, 200)),
        (ACTIVATION * 4, {"leak": True}, (100, 2 * 2000**0.5, 200)),
        (ACTIVATION * 4, {"leak": True, "average": True}, (100, 2000**0.5, 200)),
        ([(-60, 40), (-100, 40)], {"leak": True}, (100, 800**0.5, None)),
    ],
)
def test_what_was_subtracted_stays_with_the_data(record, save, steps, options, expected):
    traces = read(record(steps, leak_nS=1), **options, **STEP)
    assert astuple(traces.subtraction)[:4] == pytest.approx((*expected, None))
    once = read(save(to_csv(traces)))
    twice = read(save(to_csv(once)), sweeps=1, blank_ms=1)
    assert once.subtraction == twice.subtraction == traces.subtraction
    assert not twice.metadata


def test_the_subtraction_predicts_the_scatter_of_the_leak():
    """Unequal repeats, averaged: the counts are in the noise of one prepared sample."""
    rng, slopes, noises = np.random.default_rng(0), [], []
    clock, tests = np.arange(-10.0, 60), [-120] * 2 + [-100] * 3 + [0] * 4
    options = checked({"leak": True, "average": True})
    for _ in range(300):
        raw = [Draft("", -80, v, clock, rng.normal(size=70), None, None, np.inf, 0) for v in tests]
        sweeps, subtraction = prepare(raw, [], "current_pA", None, options, [])
        slopes.append(subtraction.leak_nS)
        noises += [sweep.values[10:].var(ddof=1) for sweep in sweeps]
    baseline, span, samples, *_ = astuple(subtraction)
    predicted = (np.mean(noises) * (1 / baseline + 1 / samples)) ** 0.5 / span
    assert np.std(slopes) == pytest.approx(predicted, rel=0.12)
