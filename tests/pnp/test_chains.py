"""The chain solver against a dense solve of the same equations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from jaxgate.numerics.chains import Chains, chain_root

MIXING = np.eye(4) + 0.2 * np.random.default_rng(0).normal(size=(4, 4))


def elements(first, second, hub, load):
    flux = MIXING @ (first - second) * (1 + 0.1 * jnp.tanh(hub))
    return flux, second + 0.1 * second**3 + 0.2 * first - load


def dense(loads):
    """Loads and unknowns have the axes (component, chain, element)."""
    _, count, length = loads.shape

    def unpack(vector):
        inner = vector[:-4].reshape(4, count, length - 1)
        return np.concatenate([inner, np.tile(vector[-4:, None, None], (1, count, 1))], axis=-1)

    def residual(vector):
        second = unpack(vector)
        first = np.pad(second[..., :-1], ((0, 0), (0, 0), (1, 0)))
        terms = elements(first.reshape(4, -1), second.reshape(4, -1), vector[-4], 0.0)
        flux, source = np.reshape(terms, (2, *loads.shape))
        source = source - loads
        return np.append(np.diff(flux) + source[..., :-1], source[..., -1].sum(axis=1))

    return unpack(optimize.root(residual, np.zeros(4 * count * (length - 1) + 4), tol=1e-13).x)


@pytest.mark.parametrize("chains", [Chains(7, 2), Chains(4, 1)])
def test_root_and_derivative_match_a_dense_solve(chains):
    loads = np.random.default_rng(1).normal(size=(4, chains.number, chains.length))

    def update(x, change, _):
        return x + change, jnp.max(jnp.abs(change))

    def solve(scale):
        load, limits = chains.arranged(scale * loads), {"tolerance": 1e-14, "max_steps": 20}
        root, _ = chain_root(chains, elements, update, 0 * load, load, **limits)
        return chains.natural(root)

    root, slope = jax.jit(lambda scale: jax.jvp(solve, (scale,), (1.0,)))(0.7)
    np.testing.assert_allclose(root, dense(0.7 * loads), atol=1e-11)
    expected = (dense(0.70001 * loads) - dense(0.69999 * loads)) / 2e-5
    np.testing.assert_allclose(slope, expected, atol=1e-7)
