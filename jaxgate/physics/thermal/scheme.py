"""The Fokker-Planck equation as a tridiagonal system of fourth order.

The unknown C is the chance to be open or to have a bubble narrower than a cell's edge, so that
C[0] = P, C = 1 at w = 2 s, and no probability can be lost. With m the Boltzmann weight of a cell,
and the hat function of an edge linear in the integral of exp(-U), it is exactly true that

    D ((C[j+1] - C[j]) / m[j] - (C[j] - C[j-1]) / m[j-1]) = integral of hat exp(U) dC/dt dw.

The flux dC/dt stays smooth where the density has layers, and is taken as a parabola through three
edges. Only differences of U within a cell are exponentiated, and the equilibrium is Boltzmann's.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.numerics.tridiagonal import row_scales, solve_tridiagonal
from jaxgate.physics.thermal.landscape import NODES, POINTS, WEIGHTS, Landscape

_POWERS = np.arange(3)[:, None, None]
_TRIANGLE = np.outer(WEIGHTS * NODES, WEIGHTS)
_RISING = _TRIANGLE * (POINTS[:, :1] - 1) ** _POWERS
_FALLING = _TRIANGLE * POINTS[:, 1:] ** _POWERS


class Scheme(NamedTuple):
    """With k = dC/dt, and C = 0 before the first edge:

    k + before (k[j-1] - k) + after (k[j+1] - k) = inward (C[j+1] - C) - outward (C - C[j-1])
    """

    before: Array
    after: Array
    inward: Array
    outward: Array

    def absorbing(self) -> "Scheme":
        """The same, but an open pore stays open."""
        return self._replace(outward=self.outward.at[..., 0].set(0.0))

    def implicit(self, implicit_ms: Array) -> "Implicit":
        lower = self.before - implicit_ms * self.outward
        upper = self.after - implicit_ms * self.inward
        diagonal, edge = 1 - lower - upper, np.arange(lower.shape[-1])
        bands = lower * (edge > 0), diagonal, upper * (edge < edge[-1])
        scale = row_scales(diagonal)
        return Implicit(*(scale * x for x in (*bands, self.inward, self.outward)))


class Implicit(NamedTuple):
    """A scheme's equations for the slope dC/dt at the state that this slope reaches in a time."""

    lower: Array
    diagonal: Array
    upper: Array
    inward: Array
    outward: Array

    def slope(self, state: Array, total: Any) -> Array:
        """`total` is C at 2 s."""
        edge = jnp.zeros_like(state[..., :1])
        shares = jnp.diff(jnp.concatenate([edge, state, edge + total], axis=-1))
        gain, loss = self.inward * shares[..., 1:], self.outward * shares[..., :-1]
        return solve_tridiagonal(*self[:3], gain - loss)


def scheme(land: Landscape, diffusion: Array, fineness: float) -> Scheme:
    """`diffusion` is D, in L^2 per ms."""
    energy, stretch = land.on_cells(fineness)
    climb = jnp.exp(energy[..., :1, :] - energy[..., 1:, :])
    area = stretch[..., :1, :] * stretch[..., 1:, :] / diffusion
    rising = jnp.einsum("kba,...bac->k...c", _RISING, area * climb)
    falling = jnp.einsum("kba,...bac->k...c", _FALLING, area / climb)
    # The open state comes before the first cell: dP/dt = reform (exp(log_open) p(0) - P).
    opening = jnp.zeros_like(rising[..., :1]).at[0].set(1 / land.reform_per_ms[..., None])
    rising = jnp.concatenate([opening, rising[..., :-1]], axis=-1)
    ratio = jnp.exp(-jnp.diff(land.log_weights(fineness)) / 2)
    total, first, second = rising / ratio + falling * ratio
    second = jnp.where(np.arange(total.shape[-1]) == 0, first, second)  # a line in the first cell
    half = 0.5 / total
    return Scheme(
        (second - first) * half, (second + first) * half, ratio / total, 1 / (ratio * total)
    )
