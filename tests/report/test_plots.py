"""What the figures and the page show, read back from their lines and their text."""

import csv
import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import jaxgate as jg
from jaxgate.epochs import matching_jumps
from jaxgate.report import tables
from jaxgate.report.fit_plots import plot_profiles
from jaxgate.report.gating_plots import plot_activation, readings
from jaxgate.report.sweep_plot import thinned
from jaxgate.stored import Candidate, Comparison, Curve, protocol_record

TESTS = (-20.0, 20.0, 60.0)


@pytest.fixture(scope="module")
def result():
    return jg.fit(jg.read("hh1952"), model="hh", profile=True)


@pytest.fixture(scope="module")
def long(result):
    """Exponentials of known time constants as the data, and a fit that is half as large."""
    time, curves, sweeps = np.arange(-100, 12_000) / 20, [], []
    for test in TESTS:
        protocol = jg.Protocol(-80, [jg.Step(test, 500), jg.Step(test - 70, 100)])
        rise = -np.expm1(-time.clip(0) / (3 - test / 40))
        data = (test + 50) * np.where(time < 500, rise, np.exp((500 - time).clip(max=0) / 1.5))
        data *= protocol.voltage(time) + 100
        curves.append(Curve(0, "", -80, test, time, data, data / 2, time, data / 2))
        sweeps.append({"hold_mV": -80, "test_mV": test, "protocol": protocol_record(protocol)})
    file = result.data[0] | {"quantity": "current_pA", "reversal_mV": -100, "sweeps": sweeps}
    return replace(result, curves=tuple(curves), data=[file])


def test_readings_equal_the_closed_forms(long):
    tests, panels = np.array(TESTS), {x.data["label"]: x for x in readings([long], 0)}
    right = {
        "Peak conductance (nS)": (tests, tests + 50, (tests + 50) / 2),
        "Time to half rise (ms)": (tests, *[np.log(2) * (3 - tests / 40)] * 2),
        "Time to half decay (ms)": ([-10], *[[np.log(2) * 1.5]] * 2),
    }
    for label, rows in right.items():
        _, data, (fit,) = panels[label]
        np.testing.assert_allclose([data["voltage_mV"], data["values"], fit["values"]], rows, 1e-3)
    assert len(plot_activation([long]).axes) == 4
    assert plot_activation([replace(long, activation_curve=None)]) is None


def test_a_fast_rise_and_its_tail_are_enlarged_below_the_voltage(long):
    voltage, current, _, *zooms = long.plot().axes
    assert voltage.get_position().y0 > current.get_position().y1
    assert sorted(set(voltage.lines[0].get_ydata())) == [-80, -10, 60]
    assert [axes.get_title() for axes in zooms[:2]] == ["Jump at 0 ms", "Jump at 500 ms"]
    assert all(3 < axes.get_xlim()[1] < 10 for axes in zooms)
    assert np.diff(zooms[2].lines[0].get_xdata()).max() == pytest.approx(0.05)
    times = [line.get_xdata() for line in zooms[2].lines]
    assert not any(x.min() < 0 <= x.max() for x in times if x.size)


@pytest.mark.parametrize("miss", [-5e-5, -1e5])
def test_the_residuals_label_stays_on_the_page(long, miss):
    curves = tuple(x._replace(fitted=x.data - miss * x.time_ms / 600) for x in long.curves)
    residuals = replace(long, curves=curves).plot().axes[2]
    residuals.figure.draw_without_rendering()
    label = residuals.yaxis.label.get_window_extent()
    ticks = min(x.get_window_extent().x0 for x in residuals.get_yticklabels())
    assert 0 < label.x0 < label.x1 < ticks


def test_thinning_keeps_a_spike_of_one_sample():
    values = np.random.default_rng(0).normal(size=200_000)
    values[[1234, 150_001]] = 50, -60
    time, kept = thinned(np.arange(values.size) / 10, values)
    assert time.size <= 3200 and np.all(np.diff(time) > 0)
    assert (time[kept.argmax()], time[kept.argmin()]) == (123.4, 15_000.1)


def test_the_jumps_of_a_recovery_protocol_are_matched():
    times = [[0, 100, 110, 120], [0, 100, 120, 130], [0, 100, 180, 190], [0, 100], [100]]
    *_, second, end = groups = matching_jumps(times)
    assert [len(group) for group in groups] == [4, 5, 3, 3]
    assert (second, end) == ({0: 110, 1: 120, 2: 180}, {0: 120, 1: 130, 2: 190})


def test_each_profile_has_its_own_level(result):
    names = result.uncertainty["names"]
    uncertainty = result.uncertainty | {"quantiles": [2.0 + n for n in range(len(names))]}
    figure = plot_profiles(replace(result, uncertainty=uncertainty))
    levels = [axes.lines[1].get_ydata()[0] for axes in figure.axes]
    assert levels == [(2 + names.index(name)) ** 2 for name in result.profiles]


def test_the_report_of_a_protocol(long, tmp_path):
    named = replace(long, data=[long.data[0] | {"name": "細胞 µ.abf"}], profiles={})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        page = jg.save_report(named, tmp_path).read_text(encoding="utf-8")
    assert "細胞 µ.abf" in page and "`" not in page and "our extension" not in page
    assert "If time zero were 0.1 ms later" in page and "(noise " in page
    assert (tmp_path / "activation.png").exists()
    with (tmp_path / "curves.csv").open(encoding="utf-8") as file:
        head, *rows = csv.reader(file)
    assert head[-2:] == ["residual", "voltage_mV"]
    assert [rows[i][-1] for i in (99, 100, 10_099, 10_100)] == ["-80", "-20", "-20", "-90"]


def test_a_comparison_names_the_extension_the_parts_and_the_noise(result, tmp_path):
    study = result.study | {"pore": "ghk", "inactivation": True}
    ours = replace(result, model="bubble-thermal", pore="ghk", study=study)
    judged = [Comparison(result, [0.3]), Comparison(ours, [0.3])]
    page = jg.save_report(judged, tmp_path).read_text(encoding="utf-8")
    assert "bubble-thermal (our extension, ghk pore, inactivation)" in page
    assert "it is not in that paper" in page
    assert "our extension" in ours.plot().axes[0].get_legend().get_texts()[-1].get_text()
    rows = json.loads((tmp_path / "comparison.json").read_text(encoding="utf-8"))["models"]
    assert [(x["pore"], x["inactivation"]) for x in rows] == [("ohmic", False), ("ghk", True)]
    assert 0 < rows[0]["noise"] <= rows[0]["rms"]


def test_a_result_shows_itself_in_a_notebook(result, tmp_path):
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    (tmp_path / "result.json").write_text(result.to_json(), encoding="utf-8")
    loaded = jg.load_result(tmp_path)
    assert "<td>k_alpha</td>" in loaded._repr_html_() == result._repr_html_()
    with pytest.raises(jg.InputError, match="repeat the fit"):
        loaded.plot()


def test_the_design_table_shows_protocols(result):
    tail = jg.Protocol.parse("40 for 20 then ramp to -90 in 5", -80)
    wave = jg.Protocol.sampled(-80, [0, 1, 2], [-80, 30, -80])
    ranked = [Candidate(-80, 40, 0.5, {"beta": 0.5}, each) for each in (tail, wave, None)]
    assert [row[1] for row in tables.candidates(result, ranked).rows] == [
        "40 for 20 then ramp to -90 in 5",
        "a waveform of 2 ms, between -80 and 30 mV",
        "40",
    ]
