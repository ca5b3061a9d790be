import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxgate as jg
from jaxgate.ensemble.draws import bits
from jaxgate.ensemble.tally import _passed

CHANNEL, POPULATION, KEY = jg.Channel(), jg.Population(), jax.random.key(0)
TIME = np.linspace(0, 30, 400)
OPEN_pA = 10.002255  # at +80 mV, from an independent solver
COUNT, RECORDS = 40_000, 100  # more than one chunk, the last of them padded


def sample(key=KEY, channel=CHANNEL, population=POPULATION, hold=-80, test=80, time=TIME):
    found = jg.sample_channels(key, channel, population, hold, test, time, COUNT, n_records=RECORDS)
    return jax.device_get(found)


def exact(population=POPULATION, test=80):
    return np.asarray(jg.mean_current(CHANNEL, population, -80, test, TIME))


@pytest.fixture(scope="module")
def million():
    def current(key):
        return jg.sample_current(key, CHANNEL, POPULATION, -80, 80, TIME, 1e6)

    return jax.jit(current).lower(KEY).compile()


def test_the_generator_gives_the_published_stream():
    found = bits(jnp.uint64(1234567), jnp.arange(3)).tolist()
    assert found == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@pytest.mark.parametrize("size", [1, 7, 8])
def test_the_search_agrees_with_numpy(size):
    levels, ranks = np.arange(size) // 2 * 1.0, np.r_[np.arange(-1, 5, 0.5), np.inf]
    expected = np.searchsorted(levels, ranks, side="right")
    np.testing.assert_array_equal(jax.jit(_passed)(levels, ranks), expected)


def test_mean_variance_and_records_are_those_of_the_latencies():
    found = sample()
    records = OPEN_pA * (found.latency_ms[:, None] < TIME)
    np.testing.assert_allclose(found.records_pA, records[:RECORDS], rtol=1e-6)
    np.testing.assert_allclose(found.mean_pA, records.mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(found.variance_pA2, records.var(axis=0, ddof=1), 1e-6, 1e-12)


def test_latencies_follow_the_reference_open_fraction():
    times = np.array([1.0, 2.0, 4.0, 6.0, 10.0, 15.0])
    share = np.array([0.012401086, 0.072809913, 0.36682408, 0.69670416, 0.96933908, 0.99939576])
    found = (sample().latency_ms[:, None] < times).mean(axis=0)
    assert np.all(np.abs(found - share) < 4 * np.sqrt(share * (1 - share) / COUNT))


@pytest.mark.parametrize(("sigma", "hold"), [(0.05, -80), (0.3, -212), (0.002, -52)])
def test_starts_are_truncated_normal(sigma, hold):
    mu = 0.2 * np.tanh(0.002 * (hold + 80))
    law = stats.truncnorm((-0.2 - mu) / sigma, (0.2 - mu) / sigma, mu, sigma)
    starts = sample(population=jg.Population(sigma=sigma), hold=hold).start
    assert stats.kstest(starts, law.cdf).pvalue > 0.001


def test_a_seed_repeats_and_another_does_not():
    first = sample().latency_ms
    np.testing.assert_array_equal(sample(jax.random.PRNGKey(0)).latency_ms, first)
    assert abs(np.corrcoef(sample(jax.random.key(1)).latency_ms, first)[0, 1]) < 0.02


def test_the_error_is_binomial_and_falls_as_one_over_root_n(million):
    mean, keys = exact(), [jax.random.key(seed) for seed in range(100)]
    samples = [sample(key) for key in keys]
    means = {
        RECORDS: [each.records_pA.mean(axis=0) for each in samples],
        COUNT: [each.mean_pA for each in samples],
        10**6: [million(key) for key in keys],
    }
    errors = np.array([np.sqrt(np.mean((np.array(rows) - mean) ** 2)) for rows in means.values()])
    expected = np.sqrt(np.mean(mean * (OPEN_pA - mean)) / np.array([*means]))
    np.testing.assert_allclose(errors, expected, rtol=0.15)
    assert np.polyfit(np.log([*means]), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.02)


def test_a_million_channels_need_no_array_of_a_million(million):
    assert million.memory_analysis().temp_size_in_bytes < 4e6


def test_times_may_come_in_any_order():
    order = np.random.default_rng(0).permutation(TIME.size)
    time, expected = TIME[order], sample().mean_pA[order]
    time[:3], expected[:3] = [np.nan, -1.0, np.inf], [np.nan, 0.0, OPEN_pA]
    np.testing.assert_allclose(sample(time=time).mean_pA, expected, rtol=1e-6)


def test_channels_that_never_open():
    shut = sample(test=-120)
    assert np.all(np.isinf(shut.latency_ms))
    assert not shut.mean_pA.any()
    # Just below zero drive, the narrower bubbles still collapse.
    wide = jg.Population(sigma=0.2)
    some = sample(population=wide, test=-80.001, time=np.full(400, 1e12))
    final = jg.mean_current(CHANNEL, wide, -80, -80.001, np.full(400, 1e12))
    assert 0 < np.isinf(some.latency_ms).mean() < 1
    np.testing.assert_allclose(some.mean_pA, final, rtol=0.02)


def test_a_failed_sample_is_nan_throughout():
    assert all(np.isnan(field).all() for field in sample(test=np.nan))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"key": 0}, "jax.random.key"),
        ({"n_channels": 0}, "n_channels is 0"),
        ({"n_channels": 2.5}, "whole number"),
        ({"n_records": 11}, "more records than channels"),
        ({"smoothing_ms": -1}, "smoothing_ms is negative"),
        ({"time_ms": []}, "time_ms is empty"),
        ({"area": 0.03}, r"jg.Area\("),
    ],
)
def test_bad_input_is_refused(change, message):
    arguments = {"key": KEY, "time_ms": TIME, "n_channels": 10, **change}
    with pytest.raises(jg.InputError, match=message):
        jg.sample_channels(
            channel=CHANNEL, population=POPULATION, hold_mV=-80, test_mV=80, **arguments
        )
