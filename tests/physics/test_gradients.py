"""Derivatives against finite differences, and at the places where they tend to be NaN."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgate as jg
from jaxgate.ensemble.fields import FIELDS, build

NAMES = [*FIELDS, "hold", "test", "time", "start"]
DEFAULTS = {name: field.value for name, field in FIELDS.items()} | {"hold": -100, "start": -0.1}


def outputs(vector):
    values = dict(zip(NAMES, vector, strict=True))
    hold, test, time, start = (values.pop(name) for name in NAMES[-4:])
    channel, population = build(values)
    delay = jg.delay(channel, test - population.dipole_mV, start)
    return jnp.array([delay, jg.mean_current(channel, population, hold, test, time)])


values_at = jax.jit(jax.vmap(outputs))
gradient_at = jax.jit(jax.jacrev(outputs))


def point(**changes):
    return np.array([(DEFAULTS | changes)[name] for name in NAMES], dtype=float)


@pytest.mark.parametrize("qb", [0.1, 2, 20])
@pytest.mark.parametrize(
    ("test", "dipole", "temperature"), [(150, -250, 273), (-150, -160, 315), (20, 19.5, 292)]
)
@pytest.mark.parametrize("share", [0.01, 0.5])
def test_reverse_gradients_of_every_field(qb, test, dipole, temperature, share):
    x = point(qb=qb, test=test, dipole_mV=dipole, temperature_K=temperature, time=1)
    x[NAMES.index("time")] = share * values_at(np.tile(x, (2 * len(x), 1)))[0, 0]
    steps = 1e-5 * np.abs(x)
    steps[[NAMES.index("test"), NAMES.index("dipole_mV")]] = 1e-4
    up, down = np.split(values_at(np.r_[x + np.diag(steps), x - np.diag(steps)]), 2)
    difference, level = (up - down) / 2, (up[0] + down[0]) / 2
    # Changes below 1e-11 of the value are the differences' own rounding.
    expected = np.asarray(gradient_at(x)).T * steps[:, None]
    np.testing.assert_allclose(expected / level, difference / level, rtol=1e-4, atol=1e-11)


@pytest.mark.parametrize(
    "changes",
    [
        {"test": 80, "time": 0},
        {"test": 80, "time": -1},
        {"test": 80, "time": 1e12},
        {"test": 80, "time": np.inf},
        {"test": 80, "time": 3, "start": 0.2},
        {"test": -80, "time": 3, "start": -0.2},
        {"test": -80, "time": 1e9},
        {"test": -180, "time": 3, "qb": 0.1},
        {"test": -180, "time": 3, "qb": 20},
        {"test": 25.175539 * np.log(10 / 400), "dipole_mV": -150, "time": 9},
    ],
)
def test_gradients_stay_finite(changes):
    assert np.all(np.isfinite(gradient_at(point(**changes))))


def test_without_collapse_the_gradient_is_zero():
    assert not np.any(gradient_at(point(test=-120, time=3)))


def test_forward_gradients_and_hessian():
    def current(x):
        channel = jg.Channel(qb=x[0], Db=x[1] * 1e-19)
        return jg.mean_current(channel, jg.Population(), -100.0, x[2], 4.0)

    @jax.jit
    def derivatives(x):
        return jax.jacfwd(
            lambda x: (lambda both: (both, both))(jax.value_and_grad(current)(x)), has_aux=True
        )(x)

    x = np.array([2.0, 1.0, 40.0])
    (forward, hessian), (_, gradient) = derivatives(x)
    np.testing.assert_allclose(forward, gradient, rtol=1e-9)
    for i, step in enumerate(np.diag(1e-4 * x)):
        up, down = derivatives(x + step)[1], derivatives(x - step)[1]
        assert (up[0] - down[0]) / (2 * step[i]) == pytest.approx(float(forward[i]), rel=1e-4)
        np.testing.assert_allclose((up[1] - down[1]) / (2 * step[i]), hessian[i], rtol=1e-4)


def test_a_bad_member_is_nan_and_leaves_the_others_alone():
    batch = np.tile(point(test=80, time=4), (2 * len(NAMES), 1))
    clean = values_at(batch)
    bad = {"qb": -1, "Db": np.nan, "test": np.nan, "area_nm2": 0, "temperature_K": np.inf}
    for row, (name, value) in enumerate(bad.items()):
        batch[row, NAMES.index(name)] = value
        assert np.all(np.isfinite(gradient_at(batch[row])))
    result = values_at(batch)
    assert np.all(np.isnan(result[: len(bad)]))
    np.testing.assert_array_equal(result[len(bad) :], clean[len(bad) :])


def test_a_solve_that_is_not_resolved_gives_nan():
    batch = np.tile(point(test=80, time=4, qb=1e9), (2 * len(NAMES), 1))
    assert np.all(np.isnan(values_at(batch)[:, 1]))
