"""The voltage at the stages of time steps, each of which may span many samples of a waveform.

It is the waveform's projection on the polynomials over the step. Values picked from between the
samples would carry their ripple, which the stages' weights amplify tenfold.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Legendre, Polynomial

from jaxgate.kinetics.clamp import Clamp
from jaxgate.kinetics.grid import bisect
from jaxgate.physics.thermal.march import LONGEST_BLOCK, NODES
from jaxgate.physics.thermal.mesh import Mesh, Steps, kinks

_DEGREE = 4


def _sag(node: float) -> Polynomial:
    """What a unit kink adds to a unit step's chord at a node, against the kink's place."""
    basis = [Legendre.basis(m, [0, 1]).convert(kind=Polynomial) for m in range(_DEGREE + 1)]
    terms = ((2 * m + 1) * each(node) * each for m, each in enumerate(basis))
    twice = sum(terms, Polynomial([0])).integ(2)
    return twice - Polynomial([0, twice(1)])


_SAGS = np.array([_sag(node).coef for node in NODES]).T


def stage_voltages(clamp: Clamp, mesh: Mesh, room: int, merge: bool) -> Callable[[Steps], Array]:
    """From a block of steps to their voltages, as (steps, stages, sweeps)."""
    rows, width = clamp.start_ms.shape
    starts, row = jnp.ravel(clamp.start_ms), np.arange(rows)
    sags = _sags(clamp, mesh, room + LONGEST_BLOCK) if merge else None

    def voltages(steps: Steps) -> Array:
        elapsed = steps.begin_ms + np.arange(2)[:, None, None] * steps.length_ms
        time = (starts[steps.piece] + elapsed) * (1 + 1e-14)
        piece = bisect(starts, row * width, steps.piece, time, width) if merge else steps.piece
        first, last = clamp.within(piece, elapsed + (starts[steps.piece] - starts[piece]))
        chord = first[..., None] + (last - first)[..., None] * NODES
        if sags is None:
            return chord.mT
        return (chord + lax.dynamic_slice_in_dim(sags, steps.number[0, 0], len(chord))).mT

    return voltages


def _sags(clamp: Clamp, mesh: Mesh, room: int) -> Array:
    """What the kinks within each step add to its chord, as (room, sweeps, stages)."""
    rows, width = clamp.start_ms.shape
    step = jnp.floor(mesh.place(np.arange(rows * width).reshape(rows, width), jnp.zeros(())))
    begin, end = mesh.elapsed_ms(step + np.arange(2)[:, None, None])
    inner = mesh.since_ms > 0
    share = -begin / jnp.where(inner, end - begin, 1.0)
    size = jnp.where(inner, kinks(clamp) * (end - begin), 0.0)
    sags = size[..., None] * jnp.polyval(_SAGS[::-1], share[..., None])
    number = (mesh.first + step).astype(int)
    return jnp.zeros((room, rows, NODES.size)).at[number, np.arange(rows)[:, None]].add(sags)
