"""The posterior as a user meets it."""

import json

import arviz
import numpy as np
import pandas
import pytest

import jaxgate as jg
from benchmarks import coverage

STUDY = """
posterior = true
priors = { Db = ["loguniform", 1e-22, 1e-16] }
[[data]]
source = "hh1952"
"""


@pytest.mark.slow
def test_on_hh1952_it_follows_the_ridge(command, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    status, out, err = command("fit", tmp_path / "study.toml", "--out", tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))
    assert status == 0 and "R-hat" in out and "for qb, Db" in err and "both bounds of qb" in err
    assert [*stored["posterior"]] == ["qb", "Db", "sigma", "gain", "qb x Db"]
    assert all([*x] == ["median", "interval", "r_hat", "ess"] for x in stored["posterior"].values())
    assert [*stored["sampling"]["set_by"]] == ["qb", "Db", "gain"]
    table = pandas.read_csv(tmp_path / "draws.csv")
    assert np.corrcoef(np.log(table.qb), np.log(table.Db))[0, 1] < -0.99
    low, high = stored["posterior"]["qb"]["interval"]
    assert low < 0.2 and high > 10
    product = stored["posterior"]["qb x Db"]["interval"]
    assert np.allclose(product, stored["combinations"]["qb x Db"]["interval"], rtol=0.2, atol=0)
    opened = table.set_index(["chain", "draw"]).to_xarray()
    assert float(arviz.rhat(opened).Db) == pytest.approx(stored["posterior"]["Db"]["r_hat"], 1e-4)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "log-uniform from 1e-22 to 1e-16" in page and "Predictive bands" in page


def test_a_later_fit_leaves_no_stale_draws(sampled, one_gate, noisy, tmp_path):
    own = {"draws.csv", "pairs.png", "bands.png"}
    jg.save_report(sampled, tmp_path)
    assert own <= {path.name for path in tmp_path.iterdir()}
    assert jg.load_result(tmp_path).posterior == sampled.posterior
    assert "R-hat" in jg.load_result(tmp_path)._repr_html_()
    jg.save_report(jg.fit(noisy, model=one_gate), tmp_path)
    assert not own & {path.name for path in tmp_path.iterdir()}
    assert jg.load_result(tmp_path).posterior is None


def test_short_chains_give_no_intervals_and_repeat_with_their_seed(one_gate, noisy):
    first, again, other = (
        jg.fit(noisy, model=one_gate, posterior=True, draws=20, chains=2, seed=seed)
        for seed in (1, 1, 2)
    )
    assert all(each["interval"] is None for each in first.posterior.values()) and not first.bands
    assert any("have not mixed" in text for text in first.warnings) and not first.succeeded
    assert np.array_equal(first.draws["tau"], again.draws["tau"])
    assert not np.allclose(first.draws["tau"], other.draws["tau"])


def test_by_default_chains_go_on_until_they_mix_and_can_be_interrupted(one_gate, noisy):
    def interrupt(text):
        if "draw 20 " in text:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jg.fit(noisy, model=one_gate, posterior=True, progress=interrupt)
    result = jg.fit(noisy, model=one_gate, posterior=True)
    assert all(x["r_hat"] <= 1.01 and x["ess"] >= 400 for x in result.posterior.values())


def test_an_unconverged_fit_has_no_posterior(one_gate, noisy):
    result = jg.fit(noisy, model=one_gate, posterior=True, max_steps=1)
    assert result.posterior is None and any("no posterior" in x for x in result.warnings)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--prior qb=normal,2", "a kind and two numbers"),
        ("--prior qb=cauchy,2,1", "unknown kind of prior"),
        ("--prior qb=lognormal,2,0.5", "FACTOR above 1"),
        ("--prior qb=uniform,30,40", "outside its bounds"),
        ("--prior qbb=normal,2,1", "did you mean qb"),
        ("--prior k=normal,0,1", "is not fitted"),
        ("--model hh --prior v_alpha=lognormal,2,2", "no logarithm"),
        ("--chains 1", "from 2"),
        ("--each", "for one fit"),
    ],
)
def test_bad_settings_are_refused_before_the_fit(command, flags, words):
    status, out, err = command("fit", "hh1952", "--posterior", *flags.split())
    assert (status, out) == (2, "") and words in err


@pytest.mark.slow
def test_it_has_the_activation_curve_and_a_rundown():
    data = coverage.dataset("weights", 0, "hh")
    settings = {"rundown": True, "weighting": "noise", "values": coverage.TRUTHS["hh"]}
    result = jg.fit(data, ["v_alpha", "beta", "gain"], model="hh", posterior=True, **settings)
    for name in ("v_half", "slope", "max_open", "rundown[small]"):
        fit = result.estimates[name]
        assert result.posterior[name]["interval"] == pytest.approx(
            fit.interval, abs=0.5 * fit.stderr
        )
    assert "v_half" in result._repr_html_().partition("R-hat")[2]
