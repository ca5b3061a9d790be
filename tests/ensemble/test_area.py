import jax
import numpy as np
import pytest
from scipy import stats

import jaxgate as jg

TIME = np.linspace(0, 30, 60)
OPEN_pA = 10.002255  # at +80 mV, from an independent solver
COUNT = 300


def sample(sigma=0.03, **options):
    step = (jg.Channel(), jg.Population(), -80, 80, TIME, COUNT)
    area = jg.Area(sigma, **options)
    return jax.device_get(jg.sample_channels(jax.random.key(0), *step, area=area, n_records=COUNT))


def assert_moments_are_the_records(found):
    np.testing.assert_allclose(found.mean_pA, found.records_pA.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(found.variance_pA2, found.records_pA.var(axis=0, ddof=1), rtol=1e-9)


def test_the_shortcut_scales_the_current_only():
    found = sample()
    factor = found.area_nm2 / 0.49
    assert stats.kstest(factor, stats.norm(1, 0.03).cdf).pvalue > 0.001
    assert abs(np.corrcoef(factor, found.start)[0, 1]) < 3 / COUNT**0.5
    np.testing.assert_allclose(found.records_pA[:, -1], OPEN_pA * factor, rtol=1e-6)
    np.testing.assert_allclose(found.latency_ms, sample(0.0, exact=True).latency_ms, rtol=1e-6)
    assert_moments_are_the_records(found)


@pytest.mark.parametrize("sigma", [0.03, 0.15])
def test_the_exact_dependence_is_a_solve_for_each_channel(sigma):
    found = sample(sigma, exact=True)
    for i in (0, found.area_nm2.argmin(), found.area_nm2.argmax()):
        channel = jg.Channel(area_nm2=found.area_nm2[i])
        delay, current = jg.delay(channel, 160, found.start[i]), jg.open_current(channel, 80)
        np.testing.assert_allclose(found.latency_ms[i], delay, rtol=1e-9)
        np.testing.assert_allclose(found.records_pA[i, -1], current, rtol=1e-6)
    assert_moments_are_the_records(found)


def test_the_shortcut_overstates_the_spread_by_the_reference_slope():
    shortcut, exact = sample(), sample(exact=True)
    slope = np.sqrt(exact.variance_pA2[-1] / shortcut.variance_pA2[-1])
    assert slope == pytest.approx(0.878377, rel=1e-3)
    assert exact.mean_pA[-1] == pytest.approx(shortcut.mean_pA[-1], rel=1e-3)


def test_a_fluctuating_area_is_independent_between_times_and_channels():
    found = sample(fluctuates=True, exact=True)
    np.testing.assert_array_equal(found.records_pA > 0, found.latency_ms[:, None] < TIME)
    np.testing.assert_allclose(found.latency_ms, sample().latency_ms, rtol=1e-9)
    noise = found.records_pA[:, TIME > 19] / OPEN_pA - 1
    assert stats.kstest(noise.ravel(), stats.norm(0, 0.03 * 0.878377).cdf).pvalue > 0.001
    for a, b in ((noise[1:], noise[:-1]), (noise[:, 1:], noise[:, :-1])):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 3 / a.size**0.5
    assert_moments_are_the_records(found)


@pytest.mark.parametrize("sigma", [-0.01, 0.2, np.nan])
def test_a_spread_that_could_close_the_pore_is_refused(sigma):
    with pytest.raises(jg.InputError, match="out of range"):
        jg.Area(sigma)
