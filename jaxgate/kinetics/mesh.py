"""Time steps through a clamp: short after each jump or kink, longer as its effect fades.

Within a piece the steps are even in log(1 + (1 + c / age) expm1(t / c)), where `age` is the time
since the last disturbance and c is the time in which a ramp moves by `Pace.even_mV`. So they grow
geometrically at first, and are even later. Their number depends on the protocol alone, which
keeps a result smooth in a model's parameters.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.kinetics.clamp import Clamp, NEVER_ms
from jaxgate.numerics.stencil import interpolate

_FULL_PIECES = 32  # among ramps, room is kept for this many jumps; more share their steps


class Pace(NamedTuple):
    """How finely to step. The fields are static."""

    steps: int  # after a jump
    density: float  # steps for each e-fold of the time since a kink
    even_mV: float  # a ramp gets `density` steps for this span
    kink_mV: float  # a kink's age is the time in which it moves the voltage by this
    split: int = 1  # each step is cut into this many


class Mesh(NamedTuple):
    """A row for each sweep and a column for each piece, as in the clamp."""

    duration_ms: Array
    bend: Array  # the duration over c
    grading: Array  # 1 + c / age
    steps: Array
    first: Array  # the number of the sweep's steps before this piece

    def at(self, piece: Array) -> "Mesh":
        """The entries of pieces given by their flat index."""
        return Mesh(*(jnp.ravel(x)[piece] for x in self))

    @property
    def span(self) -> Array:
        return jnp.log1p(self.grading * jnp.expm1(self.bend))

    def share(self, step: Array) -> Array:
        """The share of a piece's duration that has passed after so many of its steps."""
        stretched = self.span * (step / jnp.maximum(self.steps, 1))
        return jnp.log1p(jnp.expm1(stretched) / self.grading) / self.bend

    def plan(self, room: int) -> tuple[Array, Array, Array]:
        """Each step's piece, and the shares of it at its two ends, as (room, sweeps)."""
        rows, width = self.steps.shape
        row = np.arange(rows)
        ended = jnp.zeros((room + 1, rows), int).at[self.first + self.steps, row[:, None]].add(1)
        piece = jnp.minimum(jnp.cumsum(ended[:-1], axis=0), width - 1) + row * width
        own = self.at(piece)
        step = np.arange(room)[:, None] - own.first + np.arange(2)[:, None, None]
        begin, end = own.share(jnp.minimum(step, own.steps))
        return piece, begin, end

    def read(self, table: Array, piece: Array, elapsed_ms: Array) -> Array:
        """Interpolate in a table of (sweeps, steps + 1), never across the end of a piece."""
        speed = self.bend / jnp.where(self.duration_ms > 0, self.duration_ms, 1.0)
        origin = self.first + table.shape[1] * np.arange(len(table))[:, None]
        fields = (speed, self.grading, self.steps / self.span, self.steps, origin)
        speed, grading, scale, count, origin = (jnp.ravel(x)[piece] for x in fields)
        place = scale * jnp.log1p(grading * jnp.expm1(speed * elapsed_ms))
        return interpolate(table, origin, count, place)


def mesh_of(clamp: Clamp, quickest_ms: Array, pace: Pace) -> tuple[Mesh, int]:
    """The steps, and the static room for them. Times below `quickest_ms` are not told apart."""
    duration, width = jnp.asarray(clamp.duration_ms), clamp.start_ms.shape[1]
    bend, age = jnp.ones_like(duration), jnp.zeros_like(duration)
    count, room = jnp.full(duration.shape, pace.steps), width * pace.steps
    starts = clamp.start_ms < NEVER_ms
    if clamp.to_mV is not None:
        bend, age, wanted = _among_ramps(lax.stop_gradient(clamp), pace)
        room = min(width, _FULL_PIECES) * 3 * pace.steps + width * int(4 * pace.density)
        spare = jnp.where(starts, jnp.maximum(wanted - 2, 0), 0)
        granted = (room - 2 * width) / jnp.maximum(spare.sum(1, keepdims=True), room - 2 * width)
        count = 2 + jnp.floor(jnp.ceil(spare) * granted).astype(int)
        room += width
    count = jnp.where(starts, count, 0) * pace.split
    grading = 1 + duration / (age + quickest_ms) / bend
    return Mesh(duration, bend, grading, count, jnp.cumsum(count, 1) - count), room * pace.split


def _among_ramps(clamp: Clamp, pace: Pace) -> tuple[Array, Array, Array]:
    """Each piece's bend, its age, and the steps that it should have."""
    duration = jnp.maximum(clamp.duration_ms, 1e-12)
    rise = clamp.to_mV - clamp.from_mV
    before = jnp.concatenate([jnp.asarray(clamp.hold_mV)[:, None], clamp.to_mV[:, :-1]], axis=1)
    kink = jnp.abs(jnp.diff(rise / duration, axis=1, prepend=0.0))
    jumps = (jnp.abs(clamp.from_mV - before) > 1e-9) | (np.arange(rise.shape[1]) == 0)
    own_age = jnp.where(jumps, 0.0, pace.kink_mV / (kink + 1e-12))
    age = clamp.start_ms - lax.cummax(clamp.start_ms - own_age, axis=1)
    bend = jnp.clip(jnp.abs(rise) / pace.even_mV, 0.1, 300.0)
    youngest = duration * np.exp(-pace.steps / pace.density)
    span = jnp.log1p((1 + duration / (age + youngest) / bend) * jnp.expm1(bend))
    return bend, age, pace.density * span
