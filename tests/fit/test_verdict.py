"""What a fit says of itself, on simulated n^4 cells that go wrong in known ways."""

import time
from dataclasses import replace

import numpy as np
import pytest

import jaxgate as jg
from jaxgate.cells.results import Summary
from jaxgate.cli import messages
from jaxgate.cli.each import show_cells
from jaxgate.findings import caution, detail, note, serious
from jaxgate.report import verdict
from jaxgate.traces.tidy import to_csv

TESTS = np.arange(-60.0, 61.0, 20.0)


def gate(voltage, beta):
    x = (voltage + 44) / 8
    opening, closing = 0.08 * x / -np.expm1(-x), beta * np.exp(-(voltage + 65) / 40)
    return opening / (opening + closing), opening + closing


def cell(length_ms=80, beta=0.1, kelvin=279.45, warp=lambda test, t: 1, noise=2.0, name="cell"):
    """With the rates given at the cell's own temperature."""
    rng, t, sweeps = np.random.default_rng(len(name)), np.linspace(0, length_ms, 140), []
    for test in TESTS:
        steady, rate = gate(test, beta)
        n = steady + (gate(-100, beta)[0] - steady) * np.exp(-rate * t)
        values = 20 * n**4 * (test + 90) * warp(test, t) + rng.normal(0, noise, t.size)
        sweeps.append(jg.Sweep(f"{test:g}", -100, test, t, values))
    return jg.Traces(sweeps, name=name, temperature_K=kelvin, reversal_mV=-90)


def fit(data, **settings):
    return jg.fit(data, model="hh", **settings)


def kinds(result):
    return [each.kind for each in result.warnings]


def test_a_good_fit_has_no_warning_and_agrees_with_the_measurement():
    result = fit(cell())
    fitted, measured = result.activation["v_half"], result.measured["v_half"]
    assert not result.warnings and abs(fitted.value - measured.value) < 2
    lines = verdict.of_fit(result)
    assert f"v_half {fitted.value:.2f} mV" in lines["Found"] and "noise" in lines["Fit"]
    assert lines["Quote"].startswith("Every value") and "predict" in lines["Next"]


def test_a_steady_state_beyond_the_sweeps_gets_no_interval():
    """The closing rate is held far too low, so the model's midpoint is some 60 mV off."""
    result = fit(cell(6), values={"beta": 1e-5, "k_beta": 40}, free=["alpha", "v_alpha", "gain"])
    assert result.activation["v_half"].value < -50
    for each in result.activation.values():
        assert not each.identifiable and each.interval == (None, None)
    assert kinds(result)[0] == "extrapolated" and "v_half" not in verdict.of_fit(result)["Quote"]


def test_a_derived_value_has_no_end_on_the_side_that_a_bound_sets():
    truth = fit(cell()).activation["v_half"].value
    result = fit(cell(), bounds={"beta": (0.3, 10), "k_beta": (45, 100)})
    assert result.parameters["beta"].at_bound and "Widen the bounds" in result.warnings[-1]
    low, high = result.activation["v_half"].interval
    assert (low is None or low < truth) and (high is None or truth < high)


def test_a_midpoint_that_the_peaks_belie_is_named():
    result = fit(cell(), values={"v_alpha": -25, "beta": 0.2}, free=["gain"])
    assert kinds(result)[0] == "disagreement"
    assert verdict.of_fit(result)["Quote"].startswith("Only the measured values")


@pytest.mark.parametrize(("lost", "grade"), [(0.08, "close"), (0.35, "fair"), (0.9, "poor")])
def test_the_misfit_is_graded_and_the_advice_fits(lost, grade):
    result = fit(cell(warp=lambda test, t: 1 - lost * -np.expm1(-t / 25)))
    (misfit,) = (each for each in [*result.warnings, *result.notes] if each.kind == "misfit")
    assert f"The fit is {grade}" in misfit and (misfit in result.warnings) == (grade != "close")
    assert ("--inactivation" in misfit) == (lost > 0.1)


def test_a_cell_of_noise_alone_is_a_poor_fit_among_many_cells_too():
    cells = [cell(), cell(name="faint", noise=3000.0)]
    assert verdict.of_fit(fit(cells[1]))["Fit"].startswith("It is poor")
    assert "poor in 1" in jg.fit_each(cells, model="hh").verdict["Fit"]


def test_advice_offers_nothing_that_is_on():
    decays = cell(warp=lambda test, t: 0.4 * np.exp(-t / 4) + 0.6 * np.exp(-t / 90))
    result = fit(decays, inactivation=True)
    (misfit,) = (each for each in [*result.warnings, *result.notes] if each.kind == "misfit")
    assert "--inactivation-gates 2" in misfit and "--inactivation " not in misfit


def test_rates_are_given_at_the_recordings_temperature():
    result = fit(cell(kelvin=308.15))
    alpha, beta = (result.estimates[f"{name}_at_T"] for name in ("alpha", "beta"))
    assert alpha.interval[0] < 0.01 < alpha.interval[1] and "35 C" in alpha.meaning
    assert beta.value == pytest.approx(result.values["beta"] * 3**2.87)
    assert any("assumed q10 of 3" in text for text in result.notes)


def test_a_joint_fit_of_cells_says_once_that_their_spread_is_left_out():
    result = fit([cell(name="a"), cell(name="bb")])
    assert kinds(result) == ["joint"] and "--pool" in result.warnings[0]


def test_the_delay_of_the_product_is_that_of_the_solver(hh1952):
    result = jg.fit(hh1952)
    delay = jg.delay(jg.Channel(Db=result.combinations["qb x Db"].value / 2), 160.0)
    assert f"a delay of {delay:.3g} ms" in verdict.of_fit(result)["Found"]


def test_the_verdict_leads_the_terminal_and_the_page(command, tmp_path):
    (tmp_path / "cell.csv").write_text(to_csv(cell()))
    status, out, err = command(
        "fit", tmp_path / "cell.csv", "--model=hh", "--window=0,70", "--out", tmp_path
    )
    assert status == 0 and out.startswith("Found: v_half") and "Measured without a model" in out
    page = (tmp_path / "report.html").read_text()
    assert page.index("Quote") < page.index("<img") < page.index("<table")
    assert "left out" not in err and "left out" in page
    stored = jg.load_result(tmp_path)
    assert stored.measured["v_half"].identifiable and "left out" in " ".join(stored.notes)


def test_the_terminal_gets_three_warnings_unless_more_are_serious(capsys):
    lesser = [caution(name, name) for name in "abcde"]
    messages.tell([*lesser, note("n", "shown"), detail("d", "hidden")], in_report=True)
    err = capsys.readouterr().err
    assert err.count("warning: ") == 3 and "has 2 lesser" in err and "hidden" not in err
    messages.tell([*lesser, *(serious(name, name) for name in "wxyz")])
    assert capsys.readouterr().err.count("warning: ") == 4


def test_many_cells_show_every_serious_warning_too(capsys):
    grave = [serious(name, name) for name in "wxyz"]
    notes = [note("w", "repeated"), note("n", "shown")]
    found = Summary("", "", None, [], [], [], [*grave, caution("a", "a")], notes, [], {})
    show_cells(found, None)
    err = capsys.readouterr().err
    assert err.count("warning: ") == 4 and "1 lesser" in err
    assert "note: shown" in err and "repeated" not in err


def test_a_log_shows_progress_while_nothing_reports(capsys, monkeypatch):
    monkeypatch.setattr(messages, "_PAUSE_s", 0.01)
    with messages.progress() as update:
        update("compiling")
        while "s: compiling" not in capsys.readouterr().err:
            time.sleep(0.01)


def test_a_scheme_that_inactivates_has_no_midpoint_to_quote():
    result = fit(cell())
    window = replace(result, activation_curve={"voltage_mV": [0, 1, 2], "open": [0.01, 0.05, 0.02]})
    assert window.inactivates_itself and "not v_half" in verdict.of_fit(window)["Quote"]
