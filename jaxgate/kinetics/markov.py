"""A small Markov scheme under a clamp: by matrix squaring for steps, in time steps for ramps."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.kinetics.clamp import Clamp, Course
from jaxgate.kinetics.radau import radau_course
from jaxgate.numerics.stencil import interpolate

# From a voltage and a temperature to the rates per ms: row = from, column = to.
Rates = Callable[[Array, Array], Array]

_OCTAVES = 64  # enough for a rate times a duration of 1e18
_INTERVALS = 32  # in each octave of time
_SERIES = 9  # terms of the exponential's series, for a rate times a time of up to 1/8
_TRICKLE = 1e-60  # per ms between all states, so that any scheme has one steady state


def steady(rates: Array) -> Array:
    """The occupancies, by Grassmann, Taksar and Heyman's elimination, which never subtracts."""
    rates = _between(rates) + _TRICKLE
    place = jnp.arange(len(rates))

    def remove(rates: Array, state: Array) -> tuple[Array, Array]:
        leaving = jnp.where(place < state, rates[state], 0.0)
        entering = jnp.where(place < state, rates[:, state], 0.0) / leaving.sum()
        return rates + jnp.outer(entering, leaving), entering

    def restore(share: Array, removed: tuple[Array, Array]) -> tuple[Array, None]:
        return jnp.where(place == removed[0], share @ removed[1], share), None

    _, entering = lax.scan(remove, rates, place[1:], reverse=True)
    share, _ = lax.scan(restore, jnp.ones(len(rates)), (place[1:], entering))
    return share / share.sum()


def markov_course(rates: Rates, weights: Array, clamp: Clamp) -> Course:
    """The occupancies' sum with these weights, from the steady state of each hold on."""
    each = jax.vmap(lambda *at: _between(rates(*at)))
    if clamp.to_mV is not None:
        start = jax.vmap(steady)(each(clamp.hold_mV, clamp.temperature_K))
        return radau_course(lambda *at: _between(rates(*at)), weights, start, clamp)
    levels = clamp.levels
    at_levels = each(levels.voltage_mV, levels.temperature_K)
    start = jax.vmap(steady)(at_levels[levels.of_hold])
    return _squared(at_levels[levels.of_piece], weights, start, clamp)


def _between(rates: Array) -> Array:
    """Without the diagonal. A negative rate spoils the result."""
    rates = jnp.where(np.eye(rates.shape[-1], dtype=bool), 0.0, rates)
    return jnp.where(rates < 0, jnp.nan, rates)


def _generator(rates: Array) -> Array:
    return rates - np.eye(rates.shape[-1]) * rates.sum(-1, keepdims=True)


def _squared(rates: Array, weights: Array, start: Array, clamp: Clamp) -> Course:
    """Each piece gets a table for a first short time, and for each octave from there to its end."""
    moves = _generator(rates) * clamp.duration_ms[..., None, None]
    fastest = lax.stop_gradient(jnp.abs(moves).max(axis=(0, 2, 3)))
    octaves = jnp.ceil(jnp.log2(jnp.maximum(8 * fastest, 1.0)))
    shortest = jnp.where(octaves <= _OCTAVES, 2**-octaves, jnp.nan)

    def piece(state: Array, column: tuple[Array, Array]) -> tuple[Array, Array]:
        return _doubled(state, weights, *column)

    columns = moves.swapaxes(0, 1) * shortest[:, None, None, None], octaves
    table = lax.scan(piece, start, columns)[1]  # piece, octave, sweep, point
    first_ms = jnp.where(clamp.duration_ms > 0, clamp.duration_ms, 1.0) * shortest

    def course(sweep: Array, time_ms: Array) -> Array:
        piece, elapsed = clamp.locate(sweep, time_ms)
        column, time = piece % len(table), elapsed / jnp.ravel(first_ms)[piece]
        octave = jnp.minimum(jnp.ceil(jnp.log2(jnp.maximum(time, 1.0))), octaves[column])
        octave = lax.stop_gradient(octave)
        share = jnp.where(octave > 0, time * 2 ** (1 - octave) - 1, time)
        row = (column * table.shape[1] + octave.astype(int)) * table.shape[2] + sweep
        return interpolate(table, row * table.shape[3], _INTERVALS, _INTERVALS * share)

    return course


def _doubled(state: Array, weights: Array, move: Array, octaves: Array) -> tuple[Array, Array]:
    """The states after exp(move) has been squared so many times, and the table on the way."""

    def next_term(term: Array, order: Array) -> tuple[Array, Array]:
        return term @ move / order, term

    one = jnp.broadcast_to(np.eye(move.shape[-1]), move.shape)
    terms = lax.scan(next_term, one, jnp.arange(1.0, _SERIES + 1))[1]
    powers = np.vander(np.linspace(0, 1, _INTERVALS + 1), _SERIES, increasing=True)
    path = jnp.einsum("pk,krj->rpj", powers, jnp.einsum("ri,krij->krj", state, terms))

    def double(path: Array, matrix: Array) -> tuple[Any, Array]:
        later, square = path @ matrix, matrix @ matrix
        path = jnp.concatenate([path[:, ::2], later[:, 2::2]], axis=1)
        # Without this, each squaring would double the rounding error in the total.
        return (path, square / square.sum(-1, keepdims=True)), later @ weights

    def octave(carry: Any, number: Array) -> tuple[Any, Array]:
        return lax.cond(number < octaves, double, lambda *x: (x, jnp.zeros(path.shape[:2])), *carry)

    (last, _), table = lax.scan(octave, (path, terms.sum(0)), jnp.arange(_OCTAVES))
    return last[:, -1], jnp.concatenate([(path @ weights)[None], table])
