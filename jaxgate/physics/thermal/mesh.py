"""Time steps through a clamp: short after each jump or kink, longer as its effect fades.

A stretch is one piece of the protocol, or many samples of a smooth waveform. Within it the steps
are even in log(1 + (1 + c / age) expm1(t / c)), where `age` is the time since the last disturbance
and c is the time in which the voltage changes markedly. So they grow geometrically at first, and
are even later. Their number depends on the protocol alone, which keeps a result smooth in the
model's parameters.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.kinetics.clamp import Clamp, NEVER_ms, latest
from jaxgate.numerics.pointwise import pointwise
from jaxgate.numerics.stencil import interpolate

# The counts are those before each step is split.
_AFTER_JUMP = 16
DENSITY = 2.0  # steps in the time c, and in each e-fold of the age
MARKED_mV = 8.0  # what a slow ramp covers in the time c
_CURVED_mV = 4.0  # the curvature times the square of c
_BRISK_ms = 8.0  # below this, c is lengthened up to fourfold, since a channel lags such a change
_KINK_mV = 1.0  # a kink's age is the time in which it moves the voltage by this
_STRETCH = 2.5  # the length of a stretch of many samples, in units of c
_UNEVEN = 8.0  # neighbours whose durations differ by this factor are not samples of one curve
_RIPPLE_mV = 0.005  # a smaller one is smoothed over, at a fineness of 1
_USUAL_ms = 0.1  # the channel's quickest answer that a ripple is judged by
_FULL_PIECES = 32  # among ramps, room is kept for this many jumps; more share their steps
_EMPTY_ms = 1e-12


class Steps(NamedTuple):
    """Some steps of a mesh, with a column for each sweep."""

    number: Array
    piece: Array  # the last one of the step's stretch, as a flat index
    begin_ms: Array  # since that piece began
    length_ms: Array


class Mesh(NamedTuple):
    """A row for each sweep and a column for each piece, which describes the piece's stretch."""

    duration_ms: Any
    bend: Any  # the duration over c
    grading: Any  # 1 + c / age
    steps: Any
    first: Any  # the number of the sweep's steps before the stretch
    since_ms: Any  # from the stretch's start to the piece's

    def at(self, piece: Array) -> "Mesh":
        """The entries of pieces given by their flat index."""
        return Mesh(*(jnp.ravel(x)[piece] for x in self))

    @property
    def span(self) -> Array:
        return jnp.log1p(self.grading * jnp.expm1(self.bend))

    def elapsed_ms(self, step: Array) -> Array:
        """The time since the piece began, after so many of its stretch's steps."""
        stretched = self.span * jnp.minimum(step, self.steps) / jnp.maximum(self.steps, 1)
        share = jnp.log1p(jnp.expm1(stretched) / self.grading) / self.bend
        return share * self.duration_ms - self.since_ms

    def place(self, piece: Array | np.ndarray, elapsed_ms: Array) -> Array:
        """The inverse of `elapsed_ms`, for pieces given by their flat index."""
        speed = self.bend / jnp.where(self.duration_ms > 0, self.duration_ms, 1.0)
        fields = speed, self.grading, self.steps / self.span, self.since_ms
        return _place(*jnp.broadcast_arrays(elapsed_ms, *(jnp.ravel(x)[piece] for x in fields)))

    def plan(self, number: Array) -> Steps:
        """The steps with these numbers, in each sweep. Those after its last have no length."""
        number, row = jnp.broadcast_arrays(number[:, None], np.arange(len(self.first)))
        piece = latest(self.first, row, number)
        own = self.at(piece)
        begin, end = own.elapsed_ms(number - own.first + np.arange(2)[:, None, None])
        return Steps(number, piece, begin, end - begin)

    def read(self, table: Array, piece: Array, elapsed_ms: Array, smooth: bool = True) -> Array:
        """Interpolate in a table of (sweeps, steps + 1), never across the end of a stretch."""
        origin = self.first + table.shape[1] * np.arange(len(table))[:, None]
        origin, count = (jnp.ravel(x).astype(int)[piece] for x in (origin, self.steps))
        return interpolate(table, origin, count, self.place(piece, elapsed_ms), smooth)


@pointwise
def _place(elapsed: Array, speed: Array, grading: Array, scale: Array, since: Array) -> Array:
    return scale * jnp.log1p(grading * jnp.expm1(speed * (since + elapsed)))


def mesh_of(clamp: Clamp, quickest_ms: Array, fineness: float, merge: bool) -> tuple[Mesh, int]:
    """The steps, and the static room for them. Times below `quickest_ms` are not told apart.

    Unless samples may `merge`, each piece is a stretch.
    """
    duration, width = jnp.asarray(clamp.duration_ms), clamp.start_ms.shape[1]
    starts, split = clamp.start_ms < NEVER_ms, int(2 * fineness)
    if clamp.to_mV is None:
        count, grading = 1.0 * _AFTER_JUMP * split * starts, 1 + duration / quickest_ms
        first, zero = jnp.cumsum(count, 1) - count, jnp.zeros_like(duration)
        return Mesh(duration, zero + 1, grading, count, first, zero), _AFTER_JUMP * split * width
    still, index = lax.stop_gradient(clamp), np.arange(duration.size).reshape(duration.shape)
    tolerance_mV = _RIPPLE_mV / max(fineness, 1) ** 2
    head, bend, age, wanted = _stretches(still, tolerance_mV if merge else None)
    leads = starts & (head == index)
    room = min(width, _FULL_PIECES) * 3 * _AFTER_JUMP + 4 * width
    spare = jnp.where(leads, jnp.ceil(wanted) - 1, 0)
    granted = room / jnp.maximum(spare.sum(1, keepdims=True), room)
    count = split * (leads + jnp.floor(spare * granted))
    duration = _summed(duration, head) if merge else duration
    grading = 1 + duration / (age + quickest_ms) / bend
    mesh = Mesh(duration, bend, grading, count, jnp.cumsum(count, 1) - count, clamp.start_ms)
    mesh = mesh.at(head)
    return mesh._replace(since_ms=clamp.start_ms - mesh.since_ms), (room + width) * split


def kinks(clamp: Clamp) -> Array:
    """The change of the voltage's slope at each piece's start."""
    slope = (clamp.to_mV - clamp.from_mV) / jnp.maximum(clamp.duration_ms, _EMPTY_ms)
    return jnp.diff(slope, axis=1, prepend=0.0)


def smoothed_mV(clamp: Clamp, quickest_ms: Array) -> Array:
    """The largest ripple that merging smooths over, for a channel that is as quick as this."""
    return jnp.max(_ripple(clamp, quickest_ms), initial=0.0, where=~_corners(clamp, _RIPPLE_mV))


def _jumps(clamp: Clamp) -> Array:
    first = np.arange(clamp.from_mV.shape[1]) == 0
    return first | (jnp.abs(clamp.from_mV - _previous(clamp.to_mV)) > 1e-9)


def _corners(clamp: Clamp, tolerance_mV: float) -> Array:
    """The pieces that do not go on smoothly from the one before."""
    duration = jnp.maximum(clamp.duration_ms, _EMPTY_ms)
    uneven = (duration > _UNEVEN * _previous(duration)) | (_UNEVEN * duration < _previous(duration))
    rough = _ripple(clamp, _USUAL_ms) > tolerance_mV
    return _jumps(clamp) | uneven | rough | (duration <= _EMPTY_ms)


def _ripple(clamp: Clamp, quickest_ms: Any) -> Array:
    """How far the lines at each kink stray from a smooth curve, as far as a channel can follow."""
    longer = jnp.maximum(clamp.duration_ms, _previous(clamp.duration_ms))
    return jnp.abs(kinks(clamp)) * longer / 8 * jnp.minimum(1, longer / (50 * quickest_ms))


def _stretches(clamp: Clamp, tolerance_mV: float | None) -> tuple[Any, Array, Array, Array]:
    """The first piece of each piece's stretch; and at that one, its bend, age and steps."""
    duration, kink = jnp.maximum(clamp.duration_ms, _EMPTY_ms), jnp.abs(kinks(clamp))
    head: Any = np.arange(duration.size).reshape(duration.shape)
    pace = jnp.abs(clamp.to_mV - clamp.from_mV) / duration / MARKED_mV  # 1 / c
    fresh, least = _KINK_mV / (kink + 1e-12), jnp.ones(())
    if tolerance_mV is not None:
        corners = _corners(clamp, tolerance_mV)
        pace += jnp.where(corners, 0.0, jnp.sqrt(kink / duration / _CURVED_mV))
        pace = pace / jnp.minimum(jnp.cbrt(1 + _BRISK_ms * pace), 4) + 1e-12
        fresh = jnp.minimum(jnp.where(corners, fresh, np.inf), 3 / _previous(pace))
        head = lax.cummax(jnp.where(corners | _cuts(clamp, 1 / pace), head, 0), axis=1)
        whole, fourth, pieces = (_summed(x, head) for x in (duration, duration * pace**4, 1.0))
        duration, least = jnp.maximum(whole, _EMPTY_ms), jnp.minimum(pieces, 5)
        pace = (fourth / duration) ** 0.25  # the mean that keeps an error of fourth order
    bend = jnp.clip(duration * pace, 0.1, 300.0)
    age = clamp.start_ms - lax.cummax(clamp.start_ms - fresh * ~_jumps(clamp), axis=1)
    youngest = duration * np.exp(-_AFTER_JUMP / DENSITY)
    span = jnp.log1p((1 + duration / (age + youngest) / bend) * jnp.expm1(bend))
    return head, bend, age, jnp.where(duration > _EMPTY_ms, jnp.maximum(DENSITY * span, least), 1)


def _cuts(clamp: Clamp, scale_ms: Array) -> Array:
    """Where stretches end, given c. They are also short near a quick part, so c varies little."""
    middle = clamp.start_ms + clamp.duration_ms / 2
    after = lax.cummin(scale_ms - middle, axis=1) + middle
    before = lax.cummin(scale_ms + middle, axis=1, reverse=True) - middle
    need = clamp.duration_ms / jnp.maximum(jnp.minimum(after, before), clamp.duration_ms + 1e-12)
    part = jnp.floor((jnp.cumsum(need, axis=1) - need / 2) / _STRETCH)
    return part != _previous(part)


def _previous(values: Array) -> Array:
    return jnp.concatenate([values[:, :1], values[:, :-1]], axis=1)


def _summed(values: Any, head: Array) -> Array:
    """Over each stretch, at its first piece."""
    return jnp.zeros(head.size).at[head].add(values).reshape(head.shape)
