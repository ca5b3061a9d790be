import jax
import numpy as np
import pytest

import jaxgate as jg

TIME = np.array([0.0, 2.0, 3.0, 4.0, 6.0, 8.0, 1e4])
WEIGHTS = np.array([1.0, 2.0, 2.0, 1.0, -0.5, -0.5, 0.1])
# qb, Db, s_nm, sigma, k, test_mV and the area's sigma
POINT = np.array([2.0, 1e-19, 0.15, 0.08, 0.002, 80.0, 0.03])


def step(x):
    channel = jg.Channel(qb=x[0], Db=x[1], s_nm=x[2])
    return channel, jg.Population(sigma=x[3], k=x[4]), -100.0, x[5], TIME


@jax.jit
@jax.value_and_grad
def sampled(x, key):
    current = jg.sample_current(key, *step(x), 20_000, area=jg.Area(x[6]), smoothing_ms=0.25)
    return WEIGHTS @ current


def log_differences(function, size):
    moves = size * np.diag(POINT)
    return np.array([function(POINT + move) - function(POINT - move) for move in moves]) / 2 / size


def test_the_gradient_matches_finite_differences():
    key = jax.random.key(0)
    expected = log_differences(lambda x: sampled(x, key)[0], 1e-6)
    np.testing.assert_allclose(POINT * sampled(POINT, key)[1], expected, rtol=1e-4)


def test_the_gradient_approaches_that_of_the_exact_mean():
    times = np.resize(TIME, 400)  # a length that is compiled already

    def exact(x):
        return WEIGHTS @ np.asarray(jg.mean_current(*step(x)[:-1], times))[: TIME.size]

    expected = log_differences(exact, 1e-5)
    found = POINT * np.array([sampled(POINT, jax.random.key(seed))[1] for seed in range(100)])
    one = np.sqrt(np.mean(np.sum((found - expected) ** 2, axis=1)))
    assert np.linalg.norm(found.mean(axis=0) - expected) < 0.3 * one
    np.testing.assert_allclose(found.mean(axis=0)[:-1], expected[:-1], rtol=0.01)


@pytest.mark.parametrize("test_mV", [-100.0, -150.0])
def test_no_nan_without_a_drive(test_mV):
    point = np.r_[POINT[:5], test_mV, POINT[6]]
    assert np.isfinite(sampled(point, jax.random.key(0))[1]).all()


@pytest.mark.parametrize("field", [0, 3, 6])
def test_an_unphysical_tracer_gives_nan_and_no_gradient(field):
    point = POINT * np.where(np.arange(7) == field, -1, 1)
    value, gradient = sampled(point, jax.random.key(0))
    assert np.isnan(value)
    assert not np.any(gradient)
