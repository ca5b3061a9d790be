"""The chain solver against a dense solve of the same equations."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

from jaxgate.numerics.chains import chain_root

NODES = 6
MIXING = np.eye(4) + 0.2 * np.random.default_rng(0).normal(size=(4, 4))
FIRST = np.random.default_rng(1).normal(size=(2, 4))


def elements(first, second, hub, load):
    flux = (first - second) @ MIXING * (1 + 0.1 * jnp.tanh(hub))
    return jnp.concatenate([flux, second + 0.1 * second**3 + 0.2 * first - load], axis=-1)


def dense(load):
    def unpack(vector):
        inner = vector[:-4].reshape(NODES - 2, 2, 4)
        return np.concatenate([FIRST[None], inner, np.tile(vector[-4:], (1, 2, 1))])

    def residual(vector):
        x = unpack(vector)
        flux, source = np.split(np.asarray(elements(x[:-1], x[1:], x[-1, 0, 0], load)), 2, -1)
        return np.append(flux[1:] - flux[:-1] + source[:-1], source[-1].sum(axis=0))

    return unpack(optimize.root(residual, np.zeros(8 * (NODES - 2) + 4), tol=1e-13).x)


def test_root_and_derivative_match_a_dense_solve():
    guess = np.concatenate([FIRST[None], np.zeros((NODES - 1, 2, 4))])

    def update(x, change, _):
        return x + change, jnp.max(jnp.abs(change))

    def solve(load):
        return chain_root(elements, update, guess, load, tolerance=1e-9, max_steps=20)[0]

    root, slope = jax.jit(lambda load: jax.jvp(solve, (load,), (1.0,)))(0.7)
    np.testing.assert_allclose(root, dense(0.7), atol=1e-11)
    np.testing.assert_allclose(slope, (dense(0.70001) - dense(0.69999)) / 2e-5, atol=1e-7)
