"""One gate that relaxes towards a steady state: dn/dt = rate(V) (steady(V) - n).

On a level piece the solution is exact. On a ramp, time is measured by the integral of the rate and
the steady state is taken as a parabola in it, which holds however fast the gate is.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.kinetics.clamp import Clamp, Course

RAMP_mV = 0.5

# From a voltage and a temperature to the steady state and the rate, per ms.
Relaxation = Callable[[Array, Array], tuple[Array, Array]]


def gate_map(
    relaxation: Relaxation, clamp: Clamp, sweep: Array, time_ms: Array
) -> tuple[Array, Array]:
    """`kept` and `added`, such that the state at these times is kept * start + added."""
    starts = np.arange(2.0)[:, None] * np.ones(clamp.hold_mV.shape)
    added, whole = jax.vmap(lambda x: gate_course(relaxation, clamp, x)(sweep, time_ms))(starts)
    return whole - added, added


def gate_course(relaxation: Relaxation, clamp: Clamp, start: Array | None = None) -> Course:
    """The gate's state, from `start` in each row of the clamp, or from equilibrium at the hold."""
    shape = clamp.start_ms.shape
    heat = jnp.broadcast_to(clamp.temperature_K[:, None], shape).ravel()
    steady, rate = jnp.broadcast_arrays(*relaxation(jnp.ravel(clamp.from_mV), heat))

    def advance(piece: Array, elapsed_ms: Array) -> tuple[Array, Array]:
        """What is kept of the state at the piece's start, and what is added."""
        if clamp.to_mV is None:
            exponent = rate[piece] * elapsed_ms
            return jnp.exp(-exponent), -steady[piece] * jnp.expm1(-exponent)
        later = (relaxation(clamp.within(piece, x * elapsed_ms), heat[piece]) for x in (0.5, 1))
        return _along_ramp((steady[piece], rate[piece]), *later, elapsed_ms=elapsed_ms)

    starts = relaxation(clamp.hold_mV, clamp.temperature_K)[0] if start is None else start
    if shape[1] > 1:
        changes = advance(jnp.arange(rate.size).reshape(shape).T, clamp.duration_ms.T)
        starts = lax.scan(lambda n, change: (change[0] * n + change[1], n), starts, changes)[1].T

    def course(sweep: Array, time_ms: Array) -> Array:
        piece, elapsed_ms = clamp.locate(sweep, time_ms)
        kept, added = advance(piece, elapsed_ms)
        return kept * starts.ravel()[piece] + added

    return course


def _along_ramp(*nodes: tuple[Array, Array], elapsed_ms: Array) -> tuple[Array, Array]:
    """From the steady state and the rate at the start, the middle and the end."""
    (n0, r0), (n1, r1), (n2, r2) = nodes
    mean = (r0 + 4 * r1 + r2) / 6
    middle = (8 * r1 + 5 * r2 - r0) / (24 * mean)  # as a share of the exponent, back from the end
    z = mean * elapsed_ms
    kept, small = jnp.exp(-z), z < 1e-2
    safe, tiny = jnp.where(small, 1.0, z), jnp.where(small, z, 0.0)
    # The moments z * integral of x^j exp(-z x) over [0, 1].
    m0 = -jnp.expm1(-z)
    m1 = jnp.where(small, tiny * (1 / 2 - tiny * (1 / 3 - tiny / 8)), m0 / safe - kept)
    m2 = jnp.where(small, tiny * (1 / 3 - tiny * (1 / 4 - tiny / 10)), 2 * m1 / safe - kept)
    slope = (n1 - n2) / middle
    bend = (n0 - n1) / (1 - middle) - slope
    return kept, n2 * m0 + slope * m1 + bend * (m2 - middle * m1)
