"""Fits to data from the SciPy model, whose truth is known."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import signal

import jaxgate as jg
from benchmarks import coverage
from jaxgate.models import MODELS
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import plan_fit

FOUR = ["qb", "Db", "k", "v_ref"]
THREE = ["qb", "Db", "sigma"]


@pytest.mark.parametrize(("qb", "Db", "k", "shift"), list(product(*[(0.2, 5)] * 3, (-30, 30))))
def test_recovery_from_the_defaults(family, both_protocols, qb, Db, k, shift):
    truth = {"qb": 2 * qb, "Db": 1e-19 * Db, "k": 0.002 * k, "v_ref": -80 + shift}
    result = jg.fit(family(both_protocols, **truth), FOUR)
    assert result.converged and not result.warnings
    assert any("dipole is fixed at -80" in note for note in result.notes)
    for name, value in truth.items():
        assert result.values[name] == pytest.approx(value, rel=1e-3, abs=0)


def test_recovery_when_the_start_is_the_papers_db(family, both_protocols):
    result = jg.fit(family(both_protocols, qb=10, Db=5e-19, k=0.01), FOUR, values={"Db": 1e-19})
    assert result.values["Db"] == pytest.approx(5e-19, rel=1e-3, abs=0)


def test_a_rise_between_two_samples_is_not_passed_off_as_a_result(family, both_protocols):
    result = jg.fit(family(both_protocols, qb=10, Db=5e-19, time_ms=np.arange(41.0)), FOUR)
    assert not result.parameters["k"].identifiable


def test_files_keep_their_own_gain_unit_and_temperature(family):
    rng = np.random.default_rng(0)
    warm = family([(-80, 0), (-80, 80)], gain=300, time_ms=np.sort(rng.uniform(0, 30, 50)))
    cold = family([(-80, 40)], gain=7, temperature_K=279.0, quantity="conductance_mS_cm2")
    sweeps = tuple(replace(sweep, values=sweep.values / (40 + 77)) for sweep in cold.sweeps)
    files = [replace(warm, name="warm"), replace(cold, name="cold", sweeps=sweeps, reversal_mV=-77)]
    result = jg.fit(files)
    expected = {"qb": 2, "Db": 1e-19, "sigma": 0.05, "gain[warm]": 300, "gain[cold]": 7}
    for name, value in expected.items():
        assert result.values[name] == pytest.approx(value, rel=1e-3, abs=0)
    assert result.rms is None
    assert [file["unit"] for file in result.data] == ["pA", "mS/cm2"]
    np.testing.assert_allclose(
        result.predict(-80, 40, sweeps[0].time_ms, file=1), sweeps[0].values, atol=1e-6
    )


def test_any_field_can_be_fitted(family):
    result = jg.fit(family(temperature_K=280.0), ["temperature_K", "D_K", "gain"], starts=1)
    assert result.values["temperature_K"] == pytest.approx(280, rel=1e-5)
    assert not result.parameters["D_K"].identifiable  # it only scales the current, as the gain does
    assert result.parameters["temperature_K"].identifiable


def test_a_raw_recording_with_every_artefact(family, tmp_path):
    """An offset, a leak, a spike, a junction potential, a filter, inactivation and repeats."""
    clock, rng = np.arange(2400) / 200, np.random.default_rng(1)
    time, tests = clock - 1, [-110, -40, 0, 40, 80] * 2
    truth = {"qb": 2, "Db": 2e-18, "sigma": 0.05}
    active = family([(-80, test) for test in tests[1:5]], gain=200, time_ms=time, **truth)
    gated = [0 * time, *(sweep.values for sweep in active.sweeps)] * 2
    lowpass = signal.bessel(4, 2 * np.pi * 4, analog=True, norm="mag")
    columns = []
    for test, current in zip(tests, gated, strict=True):
        passive = (time >= 0) * (test + 80) * (1.5 + 40 * np.exp(-np.abs(time) / 0.01))
        inactivated = current * np.exp(-np.maximum(time - 8, 0) / 3)
        filtered = signal.lsim(lowpass, inactivated + passive, clock)[1]
        columns.append((filtered - 25 + 2 * rng.standard_normal(clock.size))[::5])
    header = ",".join(["Time (ms)", *(f"{test + 10:+d} mV (pA)" for test in tests)])
    path = tmp_path / "raw.csv"
    np.savetxt(
        path, np.c_[clock[::5], np.transpose(columns)], "%.6f", ",", header=header, comments=""
    )
    options = {"hold_mV": -70, "onset_ms": 1, "junction_mV": 10, "blank_ms": 0.3}
    traces = jg.read(path, **options, window_ms=[0, 8], leak=True, average=True, filter_kHz=4)
    result = jg.fit(traces, THREE, values={"gain": 200}, starts=1)
    for name, value in truth.items():
        assert result.values[name] == pytest.approx(value, rel=0.02, abs=0)
    assert result.study["data"][0]["blank_ms"] == 0.3
    fitted = result.curves[-1]
    bare = family([(-80, 80)], gain=200, time_ms=fitted.time_ms, **truth).sweeps[0].values
    assert np.max(np.abs(fitted.fitted - bare)) > 100  # so the filter did matter


def latencies(count, seed, end_ms):
    starts = np.random.default_rng(seed).normal(0, 0.06, count)
    starts = starts[np.abs(starts) < 0.2]
    delays = coverage.delays()(np.sqrt((0.2 - starts) / 0.4)) / 3
    voltages = np.full(starts.size, -80.0), np.full(starts.size, 80.0)
    return jg.Latencies(*voltages, np.minimum(delays, end_ms), delays < end_ms)


def test_first_latencies_with_censoring():
    fits = [jg.fit(latencies(400, seed, end_ms=1.8), starts=1) for seed in range(20)]
    assert all(result.converged for result in fits)
    assert fits[0].curves[0].data[-1] < 0.7  # many sweeps never opened
    for name, truth in {"Db": 3e-19, "sigma": 0.06}.items():
        estimates = [result.parameters[name] for result in fits]
        scores = np.array([(each.value - truth) / each.stderr for each in estimates])
        assert abs(scores.mean()) < 0.7
        assert 0.6 < scores.std() < 1.5


def test_latencies_from_a_start_that_makes_them_impossible():
    result = jg.fit(latencies(400, 0, end_ms=20), values={"Db": 1e-17})
    assert result.values["Db"] == pytest.approx(3e-19, rel=0.1, abs=0)


def test_a_latency_that_dictates_the_fit_withholds_the_intervals():
    data = latencies(400, 0, end_ms=20)
    result = jg.fit(replace(data, latency_ms=np.r_[data.latency_ms[:-1], 12.5]))
    assert result.parameters["Db"].interval == (None, None)
    assert any("12.5 ms" in text for text in result.warnings)


def test_cells_with_nearly_the_same_hold_can_be_fitted_as_each_alone(family):
    cell = family()
    moved = [replace(s, hold_mV=s.hold_mV - 1, test_mV=s.test_mV - 1) for s in cell.sweeps]
    files = [cell, replace(cell, sweeps=tuple(moved))]

    def warned(**values):
        plan = plan_fit(files, MODELS["bubble"], Options(free=["Db"], values=values))
        return any("dipole_mV=hold and k=0" in text for text in plan.choices.warnings)

    assert warned() and not warned(k=0, dipole_mV=None)
    result = jg.fit(files, ["Db"], values={"k": 0, "dipole_mV": "hold"}, gain="per-sweep")
    assert result.values["Db"] == pytest.approx(1e-19, rel=1e-5, abs=0)


def test_sweeps_that_the_model_cannot_follow_are_pointed_out(family):
    sweeps = [replace(s, values=s.values / s.values.max()) for s in family().sweeps]
    result = jg.fit(jg.Traces(tuple(sweeps), "normalized"), THREE)
    assert any("--gain per-sweep" in text for text in result.warnings)
    assert any("fit is poor" in text for text in result.warnings)
    below = jg.Traces((*sweeps, replace(sweeps[0], test_mV=-100)))
    assert "-100 mV do not" in plan_fit(below, MODELS["bubble"], Options()).choices.warnings[0]


@pytest.mark.parametrize(("stated", "differs"), [(-93.0, False), (-77.0, True), (None, False)])
def test_a_stated_reversal_is_named_only_where_the_model_has_another(stated, differs):
    data = replace(jg.read("llano1988_surrogate"), reversal_mV=stated)
    notes = plan_fit(data, MODELS["bubble"], Options()).choices.notes
    (note,) = [note for note in notes if "reverses at -93 mV" in note]
    assert ("not at the stated" in note) == differs
