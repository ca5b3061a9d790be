"""Draws against posteriors that are integrated on a grid, with NumPy and SciPy alone."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxgate as jg
from jaxgate.models.guide import Guide
from jaxgate.traces.model import Subtraction

LEVELS = np.array([0.025, 0.16, 0.5, 0.84, 0.975])


def agree(result, name, grid, weights):
    """The grid's mass below each of the draws' quantiles, within 3.5 Monte Carlo errors."""
    mass = (np.cumsum(weights) - weights / 2) / weights.sum()
    found = np.interp(np.quantile(result.draws[name], LEVELS), grid, mass)
    errors = np.sqrt(LEVELS * (1 - LEVELS) / result.posterior[name]["ess"])
    assert result.sampling["mixed"] and np.all(np.abs(found - LEVELS) < 3.5 * errors), found


def likelihood(traces, taus, gains):
    """Of white noise, whose level is summed over a grid that is even in its logarithm."""
    squares = 0
    for sweep in traces.sweeps:
        shape = (sweep.test_mV + 80) * (1 - np.exp(-sweep.time_ms / taus[:, None, None]))
        squares = squares + np.sum((gains[:, None] * shape - sweep.values) ** 2, axis=-1)
    count = sum(sweep.time_ms.size for sweep in traces.sweeps)
    return sum(np.exp(-squares / (2 * sd**2)) / sd**count for sd in np.geomspace(2, 200, 60))


def cells(low, high, count=400):
    return np.geomspace(low, high, 2 * count + 1)[1::2]


def test_white_noise_has_the_exact_posterior(sampled, noisy):
    taus, gains = cells(0.5, 30), cells(1, 12)
    density = likelihood(noisy, taus, gains)
    assert not sampled.uncertainty["correlated_residuals"]
    agree(sampled, "tau", taus, density.sum(axis=1))
    agree(sampled, "gain", gains, density.sum(axis=0))
    assert sampled.sampling["set_by"] == {}


def test_priors_and_bounds_act_as_stated(one_gate, noisy):
    priors, bounds = {"gain": ("normal", 2.3, 0.05), "tau": "uniform,0.01,3.9"}, {"tau": (1, 50)}
    result = jg.fit(noisy, model=one_gate, posterior=True, priors=priors, bounds=bounds, draws=800)
    taus, gains = cells(1, 3.9), cells(1.8, 2.8)
    density = likelihood(noisy, taus, gains) * np.outer(
        taus, gains * stats.norm.pdf(gains, 2.3, 0.05)
    )
    agree(result, "tau", taus, density.sum(axis=1))
    agree(result, "gain", gains, density.sum(axis=0))
    assert "the upper bound of tau" in result.sampling["set_by"]["tau"]
    assert "the prior of gain" in result.sampling["set_by"]["gain"]
    assert result.sampling["priors"]["tau"] == "uniform from 1 to 3.9"
    assert any("the prior of gain" in text for text in result.warnings)


def test_chains_in_one_batch_have_the_same_posterior(one_gate, noisy, monkeypatch):
    """As they run on an accelerator."""
    monkeypatch.setattr("jaxgate.posterior.chains.width", lambda _: 256)
    priors = {"tau": ("lognormal", 2, 1.2)}
    result = jg.fit(noisy, model=one_gate, posterior=True, priors=priors, chains=8, draws=300)
    taus, gains = cells(0.5, 30), cells(1, 12)
    prior = stats.norm.pdf(np.log(taus), np.log(2), np.log(1.2))
    agree(result, "tau", taus, likelihood(noisy, taus, gains).sum(axis=1) * prior)


def test_latencies_have_the_exact_posterior():
    class Unlimited(Guide):
        def adapt_to_latencies(self, choices, survey):
            return None

    class Waiting(jg.Model):
        guided_by = Unlimited

        def latency(self, values, conditions):
            rate = values["rate"]
            return lambda sweep, time_ms: (jnp.log(rate) - rate * time_ms, -rate * time_ms)

    model = Waiting("waiting", {"rate": jg.Parameter(1.0, (1e-3, 1e3), "1/ms")}, None)
    times = np.random.default_rng(0).exponential(2.0, 12)
    data = jg.Latencies(np.full(12, -80.0), np.zeros(12), times.clip(max=4), times < 4)
    result = jg.fit(data, model=model, posterior=True, draws=600)
    rates = cells(0.01, 10, 2000)
    exact = stats.gamma(data.opened.sum(), scale=1 / data.latency_ms.sum())
    agree(result, "rate", rates, rates * exact.pdf(rates))
    (band,) = result.bands
    shares = -np.expm1(-np.outer(exact.ppf([0.025, 0.975]), band.time_ms))
    assert np.abs(band.model - shares).max() < 0.08
    assert np.all(np.ptp(band.data, axis=0)[5:] > np.ptp(band.model, axis=0)[5:])


@pytest.mark.parametrize("kind", ["correlated", "leak", "scatter"])
def test_under_other_noise_it_is_as_wide_as_the_fits_intervals(one_gate, kind):
    rng, time_ms, sweeps = np.random.default_rng(2), np.linspace(0.1, 12, 30), []
    for test in np.linspace(-20, 50, 8):
        noise = rng.standard_normal(30) + (kind == "correlated") * 3 * rng.standard_normal()
        size = 2 + (0.06 * rng.standard_normal() if kind == "scatter" else 0)
        values = size * (test + 80) * -np.expm1(-time_ms / 3) + noise
        sweeps.append(jg.Sweep(f"{test:g}", -80, test, time_ms, values))
    subtraction = Subtraction(5, 5, 60.0) if kind == "leak" else None
    traces = jg.Traces(tuple(sweeps), reversal_mV=-80, subtraction=subtraction)
    result = jg.fit(traces, model=one_gate, posterior=True, draws=800)
    assert (
        "least_rms" in result.data[0]
        if kind == "scatter"
        else result.uncertainty["inflation"] > 1.4
    )
    for name, each in result.posterior.items():
        fit = result.parameters[name]
        assert np.ptp(each["interval"]) == pytest.approx(np.ptp(fit.interval), rel=0.1)
        assert abs(each["median"] - fit.value) < 0.5 * fit.stderr
