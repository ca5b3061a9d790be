"""The flux and its written derivative, against the textbook form and finite differences."""

import jax
import numpy as np
from scipy.special import exprel

from jaxgate.physics.pnp.flux import Span, Z, fitted_flux

RANDOM = np.random.default_rng(0)
SIZES = np.geomspace(1e-4, 10, 60)  # of the Peclet number and the fall of the potential


def span(bulge):
    psi, fall, u, next_u, peclet = RANDOM.normal(size=(5, len(SIZES)))
    ions = np.ones((4, 1))
    return Span(
        psi, psi + SIZES * fall, ions * u, ions * next_u, 5 * ions, ions * SIZES * peclet, bulge
    )


def test_without_a_bulge_it_is_scharfetter_gummel():
    at = span(0.0)
    p = Z * (at.next_psi - at.psi) + at.peclet
    near = (at.bath + at.u) * np.exp(-Z * at.psi)
    far = (at.bath + at.next_u) * np.exp(-Z * at.next_psi)
    expected = near / exprel(p) - far / exprel(-p)
    np.testing.assert_allclose(jax.jit(fitted_flux)(at)[1:], expected[1:], rtol=1e-11)


def test_the_written_derivative():
    at = span(RANDOM.normal(size=len(SIZES)))
    by = jax.tree.map(lambda x: RANDOM.normal(size=x.shape), at)

    @jax.jit
    def along(step):
        return jax.jvp(fitted_flux, (jax.tree.map(lambda x, d: x + step * d, at, by),), (by,))

    expected = (along(1e-5)[0] - along(-1e-5)[0]) / 2e-5
    np.testing.assert_allclose(along(0.0)[1][1:], expected[1:], rtol=1e-6)
