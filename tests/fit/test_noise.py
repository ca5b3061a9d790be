"""Intervals on recordings as people make them, and what a fit says of its noise."""

import os
import subprocess
import sys
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, signal, stats

import jaxgate as jg
from benchmarks import coverage
from jaxgate.estimation.batches import run
from jaxgate.likelihood import misfit
from jaxgate.likelihood.components import Residuals, components
from jaxgate.traces.tidy import to_csv
from jaxgate.uncertainty.covariance import Covariance
from jaxgate.workflows.fit import solving
from jaxgate.workflows.options import options_from
from jaxgate.workflows.plan import plan_fit

FREE = ["Db", "sigma", "gain"]
KINDS = [*sorted(coverage.SWEEPS.keys() - {"rundown", "weights"}), "latencies 0.1"]


def poor(result):
    return result.data[0].get("misfit", any("fit is poor" in text for text in result.warnings))


@pytest.mark.parametrize("kind", KINDS)
def test_intervals_hold_and_are_no_wider_than_the_scatter(kind):
    """A short run of the benchmark, without the reports: with 40 sets, 95 % may come out as 85."""
    truth, found, misfits = coverage.truth_of(kind), [], 0
    loss = "robust" if kind == "robust" else None
    options = options_from({"free": [*truth], "values": truth, "starts": 1, "loss": loss})
    for seed in range(40):
        solution = run(solving(plan_fit(coverage.dataset(kind, seed), "bubble", options)))
        covariance = Covariance(solution.scatter)
        assert solution.converged
        found.append((solution.centre, covariance.errors, covariance.quantiles))
        misfits += solution.scatter.files[0].get("misfit", bool(solution.scatter.warnings))
    centres, errors, quantiles = np.swapaxes(found, 0, 1)
    held = np.abs(centres - np.log([*truth.values()])) <= quantiles * errors
    # An error from few degrees of freedom has a known median below the true one.
    freedom = np.geomspace(1e4, 1, 200)
    medians = np.sqrt(stats.chi2.median(freedom) / freedom)
    errors = errors / np.interp(quantiles, stats.t.ppf(0.975, freedom), medians)
    ratios = np.median(errors, axis=0) / centres.std(axis=0, ddof=1)
    assert held.mean(axis=0).min() >= 0.85 and misfits <= 1
    assert np.all((ratios > 1 / 1.4) & (ratios < 1.4))


def test_widely_spread_latencies_keep_their_intervals():
    fits = [coverage.fitted("latencies 0.15", seed) for seed in range(20)]
    assert coverage.judged("latencies 0.15", fits)["Db"][0] >= 0.85
    assert not any("hardly" in text for fit in fits for text in fit.warnings)


def test_the_sizes_of_noise_maximise_the_restricted_likelihood():
    rng = np.random.default_rng(0)
    design, level = rng.normal(size=(6, 10, 2)), rng.uniform(1, 2, (6, 10))
    values = rng.normal(size=(6, 10)) + 2 * rng.normal(size=(6, 1)) * level
    shapes = np.array([np.tile(np.eye(10), (6, 1, 1)), level[..., None] * level[:, None]])
    found = components(shapes, Residuals(values, np.ones((6, 10), bool), design, None))
    contrasts = np.linalg.svd(design.reshape(60, 2))[0][:, 2:]

    def deviance(logs):
        whole = np.einsum("k,ksij,st->sitj", np.exp(logs), shapes, np.eye(6)).reshape(60, 60)
        normal = stats.multivariate_normal(cov=contrasts.T @ whole @ contrasts)
        return -2 * normal.logpdf(values.ravel() @ contrasts)

    assert deviance(np.log(found.sizes)) < optimize.minimize(deviance, [0, 0]).fun + 0.02


@pytest.mark.parametrize("kind", ["white", "filtered"])
def test_the_noise_is_told_from_a_misfit(kind):
    traces = coverage.dataset(kind, 0)
    right = jg.fit(traces, FREE)
    assert right.noise == pytest.approx(0.1, rel=0.15) and not poor(right)
    sagging = [replace(s, values=s.values * np.exp(-s.time_ms / 60)) for s in traces.sweeps]
    wrong = jg.fit(replace(traces, sweeps=sagging), FREE)
    assert wrong.noise == pytest.approx(0.08, rel=0.3) and poor(wrong)


def test_the_dependence_on_time_zero_is_that_of_a_refit(hh1952):
    result = jg.fit(hh1952, FREE)
    moved = [replace(s, time_ms=s.time_ms - 0.1) for s in hh1952.sweeps]
    expected = jg.fit(replace(hh1952, sweeps=moved), FREE).values
    for name, value in result.onset["values"].items():
        assert value == pytest.approx(expected[name], rel=1e-3, abs=0)
    assert "Db" in result.onset["values"]
    assert any("onset_offset_ms" in each["remedy"] for each in result.findings)


def test_every_model_gets_the_same_conditions(hh1952):
    bare, values = replace(hh1952, temperature_K=None), {"temperature_K": 279.65}
    (judged,) = jg.compare(bare, ["hh"], values=values)
    assert judged.result.values["alpha"] == pytest.approx(0.0083, rel=0.01)
    currents = replace(bare, quantity="current_pA", reversal_mV=None)
    options = options_from({"values": values | {"outside_mM": (40, 520, 560)}})
    for model in ("bubble", "bubble-thermal", "hh"):
        experiment = plan_fit(currents, model, options).problem.likelihood.data.experiment
        assert experiment.reversal_mV == pytest.approx(24.098 * np.log(0.1), rel=1e-4)


def test_a_bath_without_potassium_has_no_reversal_potential(family):
    options = options_from({"values": {"outside_mM": (0, 560, 560)}})
    notes = " ".join(plan_fit(family(), "bubble", options).choices.notes)
    assert "never reverses, by its baths of 0 mM K outside" in notes
    with pytest.raises(jg.InputError, match="--reversal"):
        plan_fit(family(), "hh", options)


@pytest.mark.parametrize("loss", ["squares", "robust"])
def test_a_design_uses_the_noise_of_channels(loss):
    def recorded(tests, seed):
        rng = np.random.default_rng(seed)
        return jg.Traces([coverage.sweep("channels", test, rng) for test in tests])

    def error_of_db(traces):
        solution = run(solving(plan_fit(traces, "bubble", options_from(settings))))
        return np.exp(solution.centre[0]) * Covariance(solution.scatter).errors[0]

    settings = {"free": FREE, "loss": loss, "starts": 1}
    before = [jg.fit(recorded((-40, 0), seed), **settings) for seed in range(12)]
    error = np.median([fit.parameters["Db"].stderr for fit in before])
    for test in (-20, 80):
        promised = np.median([jg.design(fit, [(-80, test)])[0].factors["Db"] for fit in before])
        after = np.median([error_of_db(recorded((-40, 0, test), seed)) for seed in range(12)])
        assert promised == pytest.approx(after / error, rel=0.15)
    assert jg.design(before[0], [(-80, 80), (-80, -20)])[0].test_mV == -20


def test_a_parameter_may_be_named_like_the_gain():
    model = jg.Model(
        "rise",
        {"gain_tau": jg.Parameter(1.0, (0.01, 100.0))},
        lambda values, steps, time_ms: -jnp.expm1(-time_ms / values["gain_tau"]),
    )
    result = jg.fit(coverage.dataset("white", 0), model=model, gain="per-sweep")
    assert list(jg.design(result, [(-80, 0)])[0].factors) == ["gain_tau"]


def test_no_character_stops_a_command(hh1952, tmp_path):
    (path := tmp_path / "Kv\N{GREEK SMALL LETTER BETA}.csv").write_text(to_csv(hh1952), "utf-8")
    words = [sys.executable, "-m", "jaxgate", "fit", path, "--model=hh", "--out", tmp_path]
    ran = subprocess.run(
        words, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert ran.returncode == 0 and b"Converged" in ran.stdout
    assert jg.load_result(tmp_path).data[0]["name"] == path.name


def test_latencies_that_the_model_cannot_give_are_called_poor():
    right = coverage.dataset("latencies 0.05", 0)
    twins = np.repeat([2.0, 8.0], 100) + right.latency_ms / 20
    cases = [(twins, True), (right.latency_ms, False), (right.latency_ms.round().clip(1), False)]
    for latency_ms, expected in cases:
        assert poor(jg.fit(jg.Latencies(-80, 80, latency_ms, True), starts=1)) == expected


def test_a_miss_on_a_long_ramp_does_not_pass_for_noise():
    """A cell's noise has many time scales, so its level grows until the miss takes over."""
    rng, time = np.random.default_rng(0), np.arange(30_000.0)
    noise = sum(
        signal.lfilter([(1 - a**2) ** 0.5], [1, -a], rng.normal(0, size, time.size))
        for a, size in ((0.5, 4), (0.9, 6), (0.98, 9))
    )
    miss = 300 * np.abs(np.sin(time / 450)) ** 3
    levels = misfit.roughness(np.zeros(time.size, int), noise + miss, 0 * time)
    assert misfit.noise_level(levels) == pytest.approx(noise.std(), rel=0.25)
