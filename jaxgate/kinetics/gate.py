"""One gate that relaxes towards a steady state: dn/dt = rate(V) (steady(V) - n).

On a level piece the solution is exact. Where the voltage moves, time is measured by the integral
of the rate, and within each step the steady state is taken as a parabola in it, which holds
however fast the gate is.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.kinetics.clamp import Clamp, Course
from jaxgate.numerics.fusion import stored
from jaxgate.numerics.pointwise import pointwise
from jaxgate.numerics.recurrence import recurrence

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
    start = relaxation(clamp.hold_mV, clamp.temperature_K)[0] if start is None else start
    return (_on_levels if clamp.to_mV is None else _on_grid)(relaxation, clamp, jnp.asarray(start))


def _on_levels(relaxation: Relaxation, clamp: Clamp, starts: Array) -> Course:
    shape = clamp.start_ms.shape
    heat = jnp.broadcast_to(clamp.temperature_K[:, None], shape).ravel()
    steady, rate = jnp.broadcast_arrays(*relaxation(jnp.ravel(clamp.from_mV), heat))

    def advance(piece: Array, elapsed_ms: Array) -> tuple[Array, Array]:
        """What is kept of the state at the piece's start, and what is added."""
        exponent = rate[piece] * elapsed_ms
        return jnp.exp(-exponent), -steady[piece] * jnp.expm1(-exponent)

    if shape[1] > 1:
        changes = advance(jnp.arange(rate.size).reshape(shape).T, clamp.duration_ms.T)
        starts = lax.scan(lambda n, change: (change[0] * n + change[1], n), starts, changes)[1].T

    def course(sweep: Array, time_ms: Array) -> Array:
        piece, elapsed_ms = clamp.locate(sweep, time_ms)
        kept, added = advance(piece, elapsed_ms)
        return kept * starts.ravel()[piece] + added

    return course


def _on_grid(relaxation: Relaxation, clamp: Clamp, start: Array) -> Course:
    grid = clamp.grid
    heat = jnp.broadcast_to(jnp.asarray(clamp.temperature_K)[grid.sweep], grid.voltage_mV.T.shape)
    at_nodes = jnp.broadcast_arrays(*relaxation(grid.voltage_mV.T, heat))
    (n0, n1, n2), (r0, r1, r2) = map(stored, at_nodes)
    # The share u of a step's exponent is a cubic in the share of its time, and the steady state
    # a parabola in u.
    r1 = jnp.maximum(r1, (r0 + r2) / 4)  # keeps the rate's parabola positive on a coarse grid
    mean = (r0 + 4 * r1 + r2) / 6
    square, cube = (4 * r1 - 3 * r0 - r2) / (2 * mean), 2 * (r0 - 2 * r1 + r2) / (3 * mean)
    middle = 1 / 2 - square / 4 - 3 * cube / 8
    bend = (n2 - n1) / (1 - middle) - (n1 - n0) / middle
    shape = [*map(stored, (square, cube, mean * grid.duration_ms, n0, n2 - n0 - bend, bend))]

    kept, added = _relaxed(*shape[2:])
    fresh, begins = start[grid.sweep], grid.begins_sweep
    kept, added = jnp.where(begins, 0.0, kept), jnp.where(begins, kept * fresh + added, added)
    before = recurrence(stored(kept)[:, None, None], stored(added)[:, None], jnp.zeros(1))[:-1, 0]
    table = stored(jnp.where(begins, fresh, before)), *shape

    def course(sweep: Array, time_ms: Array) -> Array:
        step, share = grid.locate(sweep, time_ms)
        return _within_step(share, *(column[step] for column in table))

    return course


@pointwise
def _within_step(x: Array, before: Array, square: Array, cube: Array, *whole: Array) -> Array:
    exponent, steady, slope, bend = whole
    u = x + x * (x - 1) * (square + cube * (x + 1))
    kept, added = _relaxed(u * exponent, steady, u * slope, u * u * bend)
    state = kept * before + added
    return jnp.where(state < 0, 0.0, state)  # on a coarse grid, a parabola may dip below zero


def _relaxed(z: Array, steady: Array, slope: Array, bend: Array) -> tuple[Array, Array]:
    """What is kept and added as the exponent grows to z, under a parabola in its share."""
    small, lost = z < 1e-2, -jnp.expm1(-z)
    safe, tiny = jnp.where(small, 1.0, z), jnp.where(small, z, 0.0)
    # The moments z * integral of u^j exp(-z (1 - u)) over [0, 1].
    series = tiny * (1 / 3 - tiny * (1 / 12 - tiny * (1 / 60 - tiny / 360)))
    first = jnp.where(small, tiny * (1 - series) / 2, 1 - lost / safe)
    second = jnp.where(small, series, 1 - 2 * first / safe)
    return 1 - lost, steady * lost + slope * first + bend * second
