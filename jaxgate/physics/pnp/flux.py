"""The Scharfetter-Gummel flux of each ion across an element that moves.

It is D / h (B(p) c[k] - B(-p) c[k + 1]) with B(p) = p / expm1(p), in a form that is free of
overflow and cancellation. Its derivative is written out, as that is most of the solver's Jacobian.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.numerics.fusion import stored
from jaxgate.physics.scales import VALENCE

# Arrays for the ions keep the potential's row too, since XLA selects faster than it concatenates.
IS_ION = np.arange(4)[:, None] > 0
Z = np.append(0.0, VALENCE)[:, None]
_SMALL = 0.03  # below this, exp(x) - 1 is taken from its series


class Span(NamedTuple):
    """Elements, with the potential and u = c exp(z psi) - c_bath at their two nodes."""

    psi: Array
    next_psi: Array
    u: Array
    next_u: Array
    bath: Array
    peclet: Array  # the face's velocity times h / D
    bulge: Array  # the potential's mean height above its chord, which adds to the resistance


class _Parts(NamedTuple):
    p: Array
    decay: Array  # exp(-|peclet|)
    near: Array  # the resistivity at each node, scaled by the decay
    far: Array
    barrier: Array  # z times the bulge that the ions feel
    conductance: Array


def boltzmann(psi: Array, valence: np.ndarray) -> Array:
    """exp(valence psi), at the cost of one exponential for all ions."""
    growth = jnp.exp(psi)
    return jnp.where(valence > 0, growth, 1 / growth)


def _parts(span: Span) -> tuple[Array, _Parts]:
    p, forward = Z * (span.next_psi - span.psi) + span.peclet, span.peclet > 0
    sweep, small = jnp.where(forward, -span.peclet, span.peclet), jnp.abs(p) < _SMALL
    decay = jnp.exp(sweep)
    drag = jnp.where(sweep > -_SMALL, sweep * _exprel(sweep), decay - 1)
    swept = jnp.where(forward, span.bath + span.u, -span.bath - span.next_u) * drag
    near = boltzmann(span.psi, Z) * jnp.where(forward, decay, 1.0)
    far = boltzmann(span.next_psi, Z) * jnp.where(forward, 1.0, decay)
    mean = jnp.where(small, near * _exprel(p), far - near)
    barrier = Z * span.bulge / (1 + p**2 / 60)
    # The last factor is exp(barrier) to second order, and is never small.
    conductance = jnp.where(small, 1.0, p) / (mean * (0.5 + 0.5 * (1 + barrier) ** 2))
    flux = conductance * (span.u - span.next_u + swept)
    return flux, _Parts(p, decay, near, far, barrier, conductance)


def _exprel(x: Array) -> Array:
    """expm1(x) / x, to rounding if x is small. XLA does not vectorise its own expm1."""
    return reduce(lambda total, k: 1 + x * total * (1 / k), range(7, 1, -1), jnp.ones(()))


@jax.custom_jvp
def fitted_flux(span: Span) -> Array:
    """The flux relative to the face, in units of D / h."""
    return _parts(span)[0]


@fitted_flux.defjvp
def _fitted_flux_jvp(primals: tuple[Span], tangents: tuple[Span]) -> tuple[Array, Array]:
    (span,), (by,) = primals, tangents
    flux, (p, decay, near, far, barrier, conductance) = _parts(span)
    flux, forward, small = stored(flux), span.peclet > 0, jnp.abs(p) < _SMALL
    # The resistance's logarithmic derivatives, by the bulge and by p.
    felt = stored((1 + barrier) / ((0.5 + 0.5 * (1 + barrier) ** 2) * (1 + p**2 / 60)))
    centroid = (p * far - far + near) / jnp.where(small, 1.0, p * (far - near))
    centroid = jnp.where(small, 0.5 + p / 12 - p**3 / 720 + p**5 / 30240, centroid)
    tilt = stored(centroid - felt * barrier * p / 30)
    upwind = span.bath + jnp.where(forward, span.u, span.next_u)
    by_peclet = stored(-conductance * upwind * decay - flux * (tilt - forward))
    drop = jnp.where(
        forward,
        decay * (by.bath + by.u) - by.bath - by.next_u,
        by.bath + by.u - decay * (by.bath + by.next_u),
    )
    resistance = Z * (by.psi + tilt * (by.next_psi - by.psi) + felt * by.bulge)
    return flux, conductance * drop + by_peclet * by.peclet - flux * resistance
