"""Fits and predictions behind a series resistance, against a cell that SciPy simulates."""

import json
from dataclasses import replace

import numpy as np
import pytest

import jaxgate as jg
from benchmarks.pipette import CASES
from benchmarks.scipy_cell import HH, Cell, Gates
from jaxgate.diagnostics import resistance
from jaxgate.kinetics import membrane
from jaxgate.likelihood import currents
from jaxgate.models import MODELS
from jaxgate.traces.tidy import to_csv
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import plan_fit

CASE = CASES["hh"]
TAIL, TIME = "test for 30 then -110 for 20", np.arange(201) / 4
AT_SIX_DEGREES = "--set=temperature_K=279.45", "--set=reversal_mV=-85"


@pytest.fixture(scope="module")
def recording():
    return CASE.recording(seed=1, noise_pA=2)


@pytest.fixture(scope="module")
def result(recording):
    return jg.fit(recording, model="hh")


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("pipette")
    (path / "result.json").write_text(result.to_json())
    return path


def as_true(result, **conditions):
    """The stored fit with the true rates, in other conditions and with no leak."""
    true = {name: replace(result.parameters[name], value=x) for name, x in HH.items()}
    record = {key: x for key, x in result.data[0].items() if key != "subtraction"} | conditions
    return replace(result, parameters=result.parameters | true, data=[record])


def test_a_fit_finds_the_truth_and_says_how_far_the_voltage_was_off(result):
    assert result.converged and not result.warnings
    for name, true in CASE.truth.items():
        assert result.values[name] == pytest.approx(true, rel=0.01)
        assert abs(result.values[name] - true) < 3 * result.parameters[name].stderr
    # The noise that returns through the resistance is not taken for a kind of its own.
    assert [*result.data[0]["noise_sizes"]] == ["white"]
    (error,) = result.series_resistance["voltage_error_mV"]
    assert error == pytest.approx(CASE.currents.max() / 100, rel=0.02)
    assert any(f"off by up to {error:.0f} mV" in note for note in result.notes)


def test_the_effect_of_a_larger_resistance_is_that_of_a_refit(recording, result):
    refit = jg.fit(replace(recording, series_resistance_MOhm=12.0), model="hh")
    for name in ("gain", "v_half", "k_beta"):
        old, new = result.estimates[name].value, refit.estimates[name].value
        told = result.series_resistance["values"][name]
        assert told - old == pytest.approx(new - old, rel=0.15)


@pytest.mark.slow
def test_that_effect_is_the_same_on_the_block_means_of_a_long_recording(
    recording, result, monkeypatch
):
    monkeypatch.setattr(currents, "_DENSE", 1000)
    monkeypatch.setattr(currents, "_THINNED", 400)
    on_means = jg.fit(recording, model="hh").series_resistance["values"]
    for name in ("gain", "v_half", "k_beta"):
        old, told = result.estimates[name].value, result.series_resistance["values"][name]
        assert on_means[name] != told
        assert on_means[name] - old == pytest.approx(told - old, rel=0.15)


def test_the_fit_bridges_what_a_window_left_out(recording):
    late = [x.time_ms > 6 for x in recording.sweeps]
    pairs = zip(recording.sweeps, late, strict=True)
    sweeps = [replace(x, time_ms=x.time_ms[kept], values=x.values[kept]) for x, kept in pairs]
    found = jg.fit(replace(recording, sweeps=sweeps), model="hh")
    assert found.converged and found.rms < 2.2
    for name, true in CASE.truth.items():
        assert abs(found.values[name] - true) < 3 * found.parameters[name].stderr


@pytest.mark.parametrize(
    ("resistance", "capacitance", "gain", "reversal"),
    [(5, 12, 40, -85), (5, 0, 40, -85), (20, 12, 500, -85), (10, 12, 100, 0)],
    ids=["usual", "no lag", "R g of 10", "inward and regenerative"],
)
def test_a_prediction_closes_the_loop(result, resistance, capacitance, gain, reversal):
    cell = Cell(Gates(HH), gain, resistance, capacitance, reversal_mV=reversal)
    exact = cell.sweep(cell.rest(-80), [(-15, -15, 30), (-110, -110, 20)], TIME)[0]
    circuit = {"series_resistance_MOhm": resistance, "capacitance_pF": capacitance or None}
    stored = as_true(result, reversal_mV=reversal, **circuit)
    found = stored.predict(-80, -15, TIME, protocol=TAIL, gain=gain)
    np.testing.assert_allclose(found, exact, atol=1e-3 * np.abs(exact).max())


def test_a_loop_that_does_not_converge_says_so(result, monkeypatch):
    monkeypatch.setattr(membrane, "_ITERATIONS", 2)
    with pytest.raises(jg.ComputationError, match="did not converge"):
        result.predict(-80, 40, TIME, protocol=TAIL)


def test_simulate_carries_inactivation_over_behind_the_resistance(command, tmp_path):
    slow = {"v_inact": -10, "k_inact": 8, "persistent": 0.2, "tau_inact": 40, "tau_recover": 300}
    named = {k + "_1" * k.startswith(("tau", "persistent")): x for k, x in (HH | slow).items()}
    flags = "--model=hh --inactivation-gates=1 --test=20,0,40 --points=201 --set=gain=60"
    flags += " --series-resistance=10 --capacitance=12 --sweep-interval=200"
    settings = [f"--set={name}={x}" for name, x in named.items()]
    status, out, err = command(
        "simulate", *flags.split(), *settings, *AT_SIX_DEGREES, "--protocol", TAIL
    )
    assert status == 0, err
    (tmp_path / "out.csv").write_text(out)
    traces, cell = jg.read(tmp_path / "out.csv"), Cell(Gates(HH | slow), 60, 10, 12)
    assert (traces.series_resistance_MOhm, traces.sweep_interval_ms) == (10, 200)
    state = cell.rest(-80)
    for sweep in traces.sweeps:
        segments = [(sweep.test_mV, sweep.test_mV, 30), (-110, -110, 20), (-80, -80, 150)]
        exact, state = cell.sweep(state, segments, sweep.time_ms)
        np.testing.assert_allclose(sweep.values, exact, atol=1e-3 * np.abs(exact).max())


def test_predict_takes_a_fit_to_another_cell(command, folder, tmp_path):
    larger = replace(CASE, truth=CASE.truth | {"gain": 50.0}, resistance_MOhm=6.0)
    (tmp_path / "new.csv").write_text(to_csv(data := larger.recording(noise_pA=2)))
    status, out, err = command("predict", folder, tmp_path / "new.csv", "--out", tmp_path / "out")
    assert status == 0 and "has not seen" in out and "% of the peak" in out, err
    numbers = json.loads((tmp_path / "out/prediction.json").read_text())
    curves = jg.read(tmp_path / "out/prediction.csv")
    misses = [a.values - b.values for a, b in zip(data.sweeps, curves.sweeps, strict=True)]
    assert numbers["rms"] == pytest.approx(np.sqrt(np.mean(np.square(misses))))
    assert numbers["best_gain"] == pytest.approx(50, rel=0.005)
    assert numbers["best_rms"] < 3 and numbers["rms"] > 100
    assert curves.kind == "simulated" and (tmp_path / "out/prediction.png").exists()


def test_the_fitted_recording_is_known_again(recording, result):
    prediction = result.predict_recording(recording)
    # The fit's own rms is larger, since its voltage inherits the noise of the current.
    assert prediction.fitted and prediction.rms < result.rms
    noise = np.random.default_rng(1).normal(0, 2, CASE.currents.shape)[:, 53:]
    assert prediction.rms == pytest.approx(noise.std(), rel=0.01)


def test_predict_prints_a_protocol(command, folder, result, tmp_path):
    status, out, err = command("predict", folder, "--protocol", TAIL, "--test=20", "--points=201")
    assert status == 0, err
    (tmp_path / "out.csv").write_text(out)
    (sweep,) = jg.read(tmp_path / "out.csv").sweeps
    np.testing.assert_allclose(sweep.values, result.predict(-100, 20, TIME, protocol=TAIL))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "nothing to predict"),
        ("--test 0 --blank 2", "is for reading a recording"),
        ("--test 0 --gain best", "needs a recording"),
        ("--test 0 --gain -1", "unphysical"),
        ("--test 0 --file 2", "1 file(s)"),
        ("--test 0 --series-resistance -1", "resistance"),
        ("hh1952", "give a number or best"),
        ("hh1952 --points 5", "leave out --points"),
    ],
)
def test_predict_refuses_bad_input(command, folder, flags, message):
    status, out, err = command("predict", folder, *flags.split())
    assert (status, out) == (2, "") and message in err.splitlines()[-1]


def told(data, model="hh"):
    kinds = "voltage error", "no series resistance"
    findings = resistance.about(plan_fit(data, model, Options()).files[0], MODELS[model])
    return [(each.weight.name, each) for each in findings if each.kind in kinds]


def test_a_resistance_that_was_not_applied_is_named(recording):
    sweeps = [replace(x, time_ms=x.time_ms[:99], values=x.values[:99]) for x in recording.sweeps]
    steps = replace(recording, sweeps=sweeps)
    ((weight, text),) = told(steps, "bubble")
    assert weight == "SERIOUS" and "39 mV" in text and "--model bubble-thermal" in text

    bare = replace(steps, series_resistance_MOhm=None)
    for stated, expected in ((1.0, "NOTE"), (2.0, "CAUTION")):
        ((weight, text),) = told(replace(bare, amplifier={"series_resistance_MOhm": stated}))
        assert weight == expected and "--amplifier" in text

    large = replace(bare, sweeps=[replace(x, values=2 * x.values) for x in sweeps])
    assert not told(bare) and not told(replace(large, series_resistance_MOhm=0))
    assert "gives no series resistance" in told(large)[0][1]
    with pytest.raises(jg.InputError, match="more than drives them"):
        told(replace(large, series_resistance_MOhm=50))


@pytest.mark.parametrize(("resistance_MOhm", "warned"), [(5.0, True), (0.0, False)])
def test_a_resistance_that_nobody_stated_is_not_taken_for_chance(resistance_MOhm, warned):
    cell = replace(CASE, truth=CASE.truth | {"gain": 32.0}, resistance_MOhm=resistance_MOhm)
    unstated = replace(cell.recording(noise_pA=3), series_resistance_MOhm=None, capacitance_pF=None)
    result = jg.fit(unstated, model="hh")
    assert result.data[0]["peak"] < 5000 and "sweep_scatter" not in result.data[0]
    assert any("--series-resistance" in text for text in result.warnings) == warned


def test_a_temperature_that_the_file_states_is_not_passed_over(recording):
    warm = replace(recording, temperature_K=None, amplifier={"temperature_K": 308.15})
    (told,) = (x for x in plan_fit(warm, "hh", Options()).choices.warnings if "308.15 K" in x)
    assert "--amplifier" in told and told.weight.name == "CAUTION"
