"""A Markov scheme through ramps and waveforms, by Radau IIA collocation with four stages.

The method is L-stable and of order 7, and keeps order 4 in stiff states (Hairer and Wanner,
"Solving Ordinary Differential Equations II", section IV.5). The equations are linear, so each
step's propagator comes from one matrix inverse, apart from all others, and a scan joins them.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from jaxgate.kinetics.clamp import Clamp, Course
from jaxgate.kinetics.grid import BLOCK, Rule
from jaxgate.numerics.dense import invert_each
from jaxgate.numerics.fusion import stored
from jaxgate.numerics.recurrence import recurrence

_STAGES = 4
_NODES = (1 + legendre.legroots([0] * (_STAGES - 1) + [-1, 1]).real) / 2  # complex from NumPy 2.5
RULE = Rule(tuple(_NODES), degree=_STAGES, span_mV=4.0, growth=0.3)

_POWERS = np.vander(np.r_[0.0, _NODES], increasing=True)
_SERIES = np.linalg.inv(_POWERS)  # from a step's start and its stages to their polynomial
_SLOPES = (_POWERS[1:, :-1] * np.arange(1, _STAGES + 1)) @ _SERIES[1:, 1:]  # at the stages
_ROUNDING = 1e-3  # the largest correction for rounding after which the next would be negligible


def radau_course(
    rates: Callable[[Array, Array], Array], weights: Array, start: Array, clamp: Clamp
) -> Course:
    """The occupancies' sum with these weights, from each sweep's `start`."""
    grid = clamp.graded
    at_stages = jax.vmap(jax.vmap(rates, (0, None)))

    def advance(state: Array, steps: Any) -> tuple[Array, Array]:
        sweep, duration_ms, voltage_mV, begins = steps
        found = at_stages(voltage_mV, jnp.asarray(clamp.temperature_K)[sweep])
        moves = stored(found * duration_ms[:, None, None, None])
        path = _path(moves, state, begins, start[sweep])
        return path[-1, -1], path @ weights

    def rest(state: Array, _: Any) -> tuple[Array, Array]:
        return state, jnp.zeros((BLOCK, _STAGES + 1))

    def block(state: Array, steps: Any) -> tuple[Array, Array]:
        return lax.cond(jnp.any(steps[1] > 0), advance, rest, state, steps)

    # One block of steps at a time bounds the memory, and padding is skipped.
    steps = grid.sweep, grid.duration_ms, grid.voltage_mV, grid.begins_sweep
    blocks = [x.reshape(-1, BLOCK, *x.shape[1:]) for x in steps]
    seen = lax.scan(jax.checkpoint(block, prevent_cse=False), start[0], blocks)[1]
    series = _SERIES @ seen.reshape(-1, _STAGES + 1).T

    def course(sweep: Array, time_ms: Array) -> Array:
        step, share = grid.locate(sweep, time_ms)
        value = series[-1][step]
        for term in series[-2::-1]:
            value = value * jnp.minimum(share, 1.0) + term[step]
        return value

    return course


def _path(moves: Array, state: Array, begins: Array, fresh: Array) -> Array:
    """The occupancies at the start and the stages of each step, given its rates times its duration.

    A step goes on from the one before, or from `fresh` if it `begins` a sweep. The equations are
    solved, and then solved again for what they still miss. That second pass removes the rounding
    of stiff schemes, and alone carries the derivatives, which are exact to first order only.
    """
    count, _, size, _ = moves.shape
    still = lax.stop_gradient(moves)
    generators = still.mT - np.eye(size) * still.sum(-1, keepdims=True)
    flows = generators[:, :, :, None] * np.eye(_STAGES)[:, None, :, None]
    slopes = jnp.asarray(np.kron(_SLOPES, np.eye(size)))
    inverses = invert_each(slopes - flows.reshape(count, _STAGES * size, -1))
    propagators = inverses @ np.kron(_SLOPES.sum(1, keepdims=True), np.eye(size))
    propagators = jnp.where(begins[:, None, None], 0.0, propagators)

    def entering(stages: Array) -> Array:
        return jnp.where(begins[:, None], fresh, jnp.vstack([state, stages[:-1, -1]]))[:, None]

    def correction(stages: Array) -> Array:
        flow = stored(stages[..., None] * moves)
        # Net flows first, so that the rounding of a fast pair stays within that pair.
        slopes = jnp.einsum("jl,kln->kjn", _SLOPES, stages - entering(stages))
        missed = (flow - flow.mT).sum(-2) - slopes
        own = jnp.einsum("kab,kb->ka", inverses, missed.reshape(count, -1))
        before = recurrence(propagators[:, -size:], own[:, -size:], jnp.zeros(size))[:-1]
        return (own + jnp.einsum("kan,kn->ka", propagators, before)).reshape(stages.shape)

    rough = lax.stop_gradient(correction(jnp.zeros(moves.shape[:-1])))
    change = correction(rough)
    stages = rough + jnp.where(jnp.max(jnp.abs(change)) < _ROUNDING, change, jnp.nan)
    return jnp.concatenate([entering(stages), stages], axis=1)
