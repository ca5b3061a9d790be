from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxgate as jg
from benchmarks import coverage
from jaxgate.uncertainty import profile

THREE = ["qb", "Db", "sigma"]
# A model that compiles at once, and has a closed form.
RISE = jg.Model(
    "rise",
    {"tau": jg.Parameter(1.0, (0.01, 100.0), "ms")},
    lambda values, steps, time_ms: -jnp.expm1(-time_ms / values["tau"]),
)


def rise(count=40, noise=0.1, seed=0, tau=2.0, **fields):
    time = np.linspace(0, 8, count)
    values = 3 * -np.expm1(-time / tau) + noise * np.random.default_rng(seed).normal(size=count)
    return jg.Traces((jg.Sweep("a", -80, 0, time, values),), **fields)


def curve(time, tau, gain):
    return gain * -np.expm1(-time / tau)


def test_errors_and_correlations_match_scipy():
    sweep, result = rise().sweeps[0], jg.fit(rise(), model=RISE)
    best, covariance = optimize.curve_fit(curve, sweep.time_ms, sweep.values, [1, 1])
    errors = np.sqrt(np.diag(covariance))
    for name, value, error in zip(("tau", "gain"), best, errors, strict=True):
        estimate = result.parameters[name]
        assert estimate.value == pytest.approx(value, abs=2e-3 * error)
        assert estimate.stderr == pytest.approx(error, rel=1e-3)
        reach = np.exp(stats.t.ppf(0.975, 38) * error / value)
        assert estimate.interval == pytest.approx((value / reach, value * reach), rel=1e-3)
    expected = covariance[0, 1] / errors.prod()
    assert result.uncertainty["correlation"][0][1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("count", "noise"), [(40, 0.5), (140_000, 30.0)])
def test_profile_intervals_match_a_plain_search(count, noise):
    """The profile of a long recording is walked on block means."""
    traces = rise(count, noise)
    sweep, result = traces.sweeps[0], jg.fit(traces, model=RISE, profile=True)

    def loss(name, value):
        def squares(other):
            arguments = (value, other) if name == "tau" else (other, value)
            return np.sum((curve(sweep.time_ms, *arguments) - sweep.values) ** 2)

        return optimize.minimize_scalar(squares, bounds=(0.1, 20)).fun

    least = count * result.rms**2
    for name in ("tau", "gain"):
        for end in result.parameters[name].interval:
            rise_in_errors = np.sqrt((loss(name, end) / least - 1) * (count - 2))
            assert rise_in_errors == pytest.approx(stats.t.ppf(0.975, count - 2), rel=0.01)


def test_a_known_gain_separates_qb_from_db(family):
    result = jg.fit(family(noise=0.1), THREE)
    assert all(result.parameters[name].identifiable for name in THREE)
    assert result.parameters["qb"].stderr < 0.03 * result.values["qb"]
    assert not result.warnings


@pytest.mark.parametrize("noise", ["channels", "filtered"])
def test_intervals_allow_for_correlated_noise(noise):
    fits = [coverage.fitted(noise, seed) for seed in range(8)]
    assert all(any("correlated" in text for text in fit.notes) for fit in fits)
    assert np.median([fit.uncertainty["inflation"] for fit in fits]) > 1.8


def test_a_dense_file_does_not_drown_a_sparse_one():
    files = [rise(480, 0.01, name="dense"), rise(20, 0.01, tau=3.0, name="sparse")]
    assert jg.fit(files, model=RISE).values["tau"] == pytest.approx(2.4, abs=0.1)
    assert jg.fit(files, model=RISE, weighting="points").values["tau"] < 2.1
    assert jg.fit(files, model=RISE, weights=[1, 100]).values["tau"] > 2.9


def test_the_robust_loss_ignores_stray_clicks():
    clean = rise(noise=0.03)
    values = clean.sweeps[0].values + 2.5 * np.isin(np.arange(40), (3, 7))
    strayed = replace(clean, sweeps=(replace(clean.sweeps[0], values=values),))
    expected, robust = jg.fit(clean, model=RISE), jg.fit(strayed, model=RISE, loss="robust")
    assert jg.fit(strayed, model=RISE).values["tau"] < 1.6
    assert robust.values["tau"] == pytest.approx(expected.values["tau"], rel=0.01)
    assert robust.parameters["tau"].stderr == pytest.approx(expected.parameters["tau"].stderr, 0.3)
    assert any("2 stray" in text for text in robust.notes)


def test_a_long_recording_is_fitted_at_every_point():
    sweep, result = rise(140_000).sweeps[0], jg.fit(rise(140_000), model=RISE)
    best, covariance = optimize.curve_fit(curve, sweep.time_ms, sweep.values, [1, 1])
    assert result.values["tau"] == pytest.approx(best[0], abs=2e-3 * np.sqrt(covariance[0, 0]))


def test_the_bias_of_thinning_opens_no_interval():
    result = jg.fit(jg.Traces(rise(700, noise=1e-4).sweeps * 200), model=RISE)
    assert result.parameters["tau"].identifiable


def test_new_values_and_a_similar_length_need_no_compilation(caplog):
    jg.fit(rise(40), model=RISE)
    with jax.log_compiles():
        jg.fit(rise(47, seed=1), model=RISE, values={"tau": 5}, bounds={"tau": (1, 9)})
    assert "Compiling" not in caplog.text


def test_the_best_candidate_step_shrinks_the_errors_most(family):
    old, candidates = [(-80, -40), (-80, 0)], [(-80, -60), (-80, 20), (-80, 80)]
    before = jg.fit(family(old, noise=0.02), THREE)
    ranked = jg.design(before, candidates)
    assert [c.overall for c in ranked] == sorted(c.overall for c in ranked)
    scatter = []
    for step in (ranked[0], ranked[-1]):
        steps = [*old, (step.hold_mV, step.test_mV)]
        fits = [jg.fit(family(steps, noise=0.02, seed=seed), THREE) for seed in range(12)]
        scatter.append(np.std([fit.values["sigma"] for fit in fits]))
        after = np.mean([fit.parameters["sigma"].stderr / fit.rms for fit in fits])
        expected = step.factors["sigma"] * before.parameters["sigma"].stderr / before.rms
        assert after == pytest.approx(expected, rel=0.05)
    assert scatter[0] < scatter[1] / 2


def test_left_out_error_matches_refits_by_hand():
    sweeps = tuple(rise(seed=seed, tau=2 + seed / 3).sweeps[0] for seed in range(3))
    (judged,) = jg.compare(jg.Traces(sweeps), [RISE])
    squares = []
    for left in sweeps:
        rest = jg.fit(jg.Traces(tuple(s for s in sweeps if s is not left)), model=RISE)
        squares.append((rest.predict(-80, 0, left.time_ms) - left.values) ** 2)
    assert judged.held_out_rms[0] == pytest.approx(np.sqrt(np.mean(squares)), rel=1e-4)
    assert judged.result.aicc == pytest.approx(120 * np.log(judged.result.rms**2) + 6 + 24 / 116)


def test_a_profile_does_not_leap_over_its_interval(hh1952):
    """Here the Jacobian's error of sigma is ten times too large, and so is a first step by it."""
    result = jg.fit(hh1952, gain="per-sweep", profile=True)
    rises = np.sqrt(result.profiles["sigma"]["chi_square"])
    assert np.max(np.abs(np.diff(rises))) < 1
    low, high = result.parameters["sigma"].interval
    for qb in (0.25, 8):
        fixed = jg.fit(hh1952, ["Db", "sigma", "gain"], gain="per-sweep", values={"qb": qb})
        assert low < fixed.values["sigma"] < high


def test_weights_for_each_sweep_of_one_file():
    traces = jg.Traces(tuple(rise(noise=0.01, tau=tau).sweeps[0] for tau in (2, 3)))
    result = jg.fit(traces, model=RISE, weights=np.array([1e-6, 1]))
    assert result.values["tau"] == pytest.approx(3, rel=0.01)


def test_too_many_gains_are_refused():
    with pytest.raises(jg.InputError, match="up to 400 gains"):
        jg.fit(jg.Traces(rise().sweeps * 401), model=RISE, gain="per-sweep")


def test_a_profile_steps_back_from_a_refit_that_leapt_away(monkeypatch):
    """On real cells, a long step can land far from the valley and never converge there."""
    expected = jg.fit(rise(), model=RISE, profile=True).parameters["tau"].interval
    arrive, spoiled = profile._arrive, set()

    def first_step_fails(walker, descent, *others):
        if walker not in spoiled:
            spoiled.add(walker)
            far = descent.best._replace(loss=10 * descent.best.loss)
            descent = descent._replace(best=far, converged=False)
        arrive(walker, descent, *others)

    monkeypatch.setattr(profile, "_arrive", first_step_fails)
    found = jg.fit(rise(), model=RISE, profile=True).parameters["tau"].interval
    assert spoiled and found == pytest.approx(expected, rel=0.005)
