"""Thermal bubbles that open and close at random, seen at a row of times.

An open pore has no memory. So a shut channel's bubble has a distribution that depends only on when
the channel was last seen open, or first opened. Carrying those distributions forward gives the
exact chance to be open at the next time, however often a channel flickers in between.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgate.ensemble.draws import bits, uniform
from jaxgate.physics.thermal.bubble import Bubble
from jaxgate.physics.thermal.course import cumulative
from jaxgate.physics.thermal.propagator import propagator


class _Moment(NamedTuple):
    """Distributions are rows of the scheme's unknowns, followed by their total."""

    matrices: Array  # from the time before
    everyone: Array
    unopened: Array
    slots: Array  # a distribution for each history, or for each channel if those are fewer
    slot: Array  # of each channel


class Seen(NamedTuple):
    """At each time."""

    open: Array  # how many channels
    expected: Array  # the chance that the draws have
    records: Array


def follow(
    bubble: Bubble,
    fineness: int,
    times: Array,
    seeds: Array,
    latency_ms: Array,
    shown: Array,
) -> Seen:
    """Channels with these seeds and first latencies, and the records of those at places `shown`.

    The times rise from zero, and include the start of every piece.
    """
    matrices_for, begins = propagator(bubble, fineness), jnp.append(0.0, times[:-1])
    own = seeds.size <= 2 * times.size
    places = jnp.arange(seeds.size if own else 2 * times.size + 1)

    def enter(now: _Moment, who: Array, slot: Array, distribution: Array) -> _Moment:
        slots = jnp.where((who if own else places == slot)[:, None], distribution, now.slots)
        return now._replace(slots=slots, slot=now.slot if own else jnp.where(who, slot, now.slot))

    def look(now: _Moment, interval: tuple[Array, ...]) -> tuple[_Moment, Seen]:
        number, begin, end, same = interval
        both = lax.cond(same, lambda: now.matrices, lambda: matrices_for(begin, end - begin))
        free, kept = now.unopened @ both
        now = _Moment(both, now.everyone @ both[0], kept - kept[0], now.slots @ both[0], now.slot)
        first = (begin < latency_ms) & (latency_ms <= end)
        now = enter(now, first, 2 * number + 1, _normalised(free - now.unopened))
        is_open = (latency_ms <= end) & (uniform(seeds, number) < now.slots[:, 0][now.slot])
        now = now._replace(slots=_normalised(now.slots - now.slots[:, :1]))
        now = enter(now, is_open, 2 * number + 2, jnp.ones(()))
        return now, Seen(is_open.sum(), now.everyone[0], is_open[shown])

    held = jnp.append(cumulative(bubble.held(fineness))[0], 1.0)
    start = _Moment(
        jnp.zeros((2, held.size, held.size)),
        held,
        held - held[0],
        jnp.ones((places.size, held.size)),
        places if own else jnp.zeros(seeds.size, int),
    )
    intervals = jnp.arange(times.size), begins, times, _repeats(bubble, begins, times - begins)
    return lax.scan(look, start, intervals)[1]


def seeds_of(seed: Array, index: Array) -> tuple[Array, Array]:
    """For each channel, a uniform number for its latency and a seed for its record."""
    return uniform(seed, 2 * index), bits(seed, 2 * index + 1)


def _repeats(bubble: Bubble, begins: Array, lengths: Array) -> Array:
    """Whether each interval is like the one before it: as long, and in the same level piece."""
    clamp = bubble.clamp
    piece = clamp.locate(jnp.asarray(0), begins)[0]
    level = True if clamp.to_mV is None else jnp.ravel(clamp.from_mV == clamp.to_mV)[piece]
    as_long = jnp.abs(jnp.diff(lengths, prepend=-1.0)) <= 1e-9 * lengths
    return level & as_long & (jnp.diff(piece, prepend=-1) == 0)


def _normalised(distribution: Array) -> Array:
    """One that is as unlikely as rounding error is never drawn, and only has to stay finite."""
    return jnp.clip(distribution / jnp.maximum(distribution[..., -1:], 1e-14), -1.0, 2.0)
