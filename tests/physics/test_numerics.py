from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from scipy.special import elliprd, elliprf

from jaxgate.numerics.dense import solve_dense
from jaxgate.numerics.elliptic import carlson_rf
from jaxgate.numerics.hermite import hermite
from jaxgate.numerics.newton import newton
from jaxgate.numerics.stencil import interpolate


def test_carlson_rf_and_its_gradient_match_scipy():
    x, y, z = arguments = 10 ** np.random.default_rng(0).uniform(-25, 5, (3, 500))
    value, gradient = carlson_rf(arguments)
    np.testing.assert_allclose(value, elliprf(x, y, z), rtol=1e-13)
    np.testing.assert_allclose(gradient[2], -elliprd(x, y, z) / 6, rtol=1e-9)


def test_hermite_reads_each_points_own_table():
    rng = np.random.default_rng(0)
    x, (y, slope) = np.cumsum(rng.random((3, 12)), axis=1), rng.normal(size=(2, 3, 12))
    at, row = rng.uniform(-1, 9, 100), rng.integers(3, size=100)
    expected = [
        CubicHermiteSpline(x[i], y[i], slope[i])(np.clip(point, x[i, 0], x[i, -1]))
        for point, i in zip(at, row, strict=True)
    ]
    np.testing.assert_allclose(jax.jit(hermite)(x, y, slope, at, row), expected, atol=1e-12)


def square_root(a):
    return newton(lambda x, a: (x * x - a, 2 * x), lambda slope, r: r / slope, a, np.float64(1.5))


def test_newton_has_the_derivatives_of_the_root():
    second = jax.jit(jax.hessian(lambda a: square_root(a)[0]))
    assert second(4.0) == pytest.approx(-1 / 32)


def test_newton_says_when_there_is_no_root():
    roots, found = jax.jit(jax.vmap(square_root))(np.array([9.0, -1.0, np.nan]))
    assert found.tolist() == [True, False, False]
    np.testing.assert_allclose(roots, [3, 1.5, 1.5])


def test_dense_solves_and_their_derivatives_match_jax():
    rng = np.random.default_rng(0)
    matrices, targets = rng.normal(size=(3, 5, 5)), rng.normal(size=(3, 5))

    def results(solve):
        slopes = [
            jax.vmap(each(solve, (0, 1)))(matrices, targets) for each in (jax.jacfwd, jax.jacrev)
        ]
        return jax.tree.leaves([jax.vmap(solve, (0, None))(matrices, targets[0]), slopes])

    compiled = jax.jit(results, static_argnums=0)
    for ours, theirs in zip(compiled(solve_dense), compiled(jax.numpy.linalg.solve), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_a_smooth_interpolation_has_no_kinks_and_is_exact_for_a_quartic():
    @partial(jax.jit, static_argnums=2)
    def slope(table, place, smooth):
        return jax.grad(lambda x: interpolate(table, 0, 12, x, smooth))(jnp.asarray(place))

    rough = np.random.default_rng(0).normal(size=13)
    for smooth in (False, True):
        kinks = [slope(rough, n + 1e-9, smooth) - slope(rough, n - 1e-9, smooth) for n in (3, 6, 9)]
        assert (np.abs(kinks).max() < 1e-6) == smooth
    quartic, places = np.polynomial.Polynomial([1, -2, 0.5, 0.3, -0.02]), np.linspace(0, 12, 50)
    found = interpolate(quartic(np.arange(13.0)), 0, 12, jnp.asarray(places), smooth=True)
    assert np.allclose(found, quartic(places), rtol=0, atol=1e-10)
