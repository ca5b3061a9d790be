"""The run to the collapse on a grid half as fine, wherever that is known to be enough.

Its error is estimated against the quasi-static delay, which is exact but for the ions' lag. As the
estimate or the lag grows, the result passes smoothly into that of the full grid, so no gradient
jumps. The full grid is computed only if some member of a batch needs it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.numerics.batching import any_in_batch
from jaxgate.physics.pnp.clock import settling_time
from jaxgate.physics.pnp.march import History
from jaxgate.physics.pnp.moving import CELLS, STEPS
from jaxgate.physics.pnp.state import View
from jaxgate.physics.scales import Scaled

# Each from where the full grid begins to count to where it counts alone.
_LONGER = 4e-5, 6e-5  # than the quasi-static delay
_SHORTER = 1e-5, 2e-5  # the lag lengthens the true delay, so this falls further short of that
_LAG = 0.025, 0.035  # the ions' settling time over the delay; a larger lag could hide an error
_CHARGING = 12  # steps on the coarse grid, after the one that holds the jump


class Outcome(NamedTuple):
    delay: Array
    converged: Array
    collapsed: Array
    history: History


def adapted(run: Callable[[int, int, int], Outcome], channel: Scaled, expected: Array) -> Outcome:
    """`run` takes the cells, and the steps to charge and to shrink. `expected` is a delay in t0."""
    coarse = run(CELLS // 2, 1 + _CHARGING, STEPS // 2)
    deviation, lag = coarse.delay / expected - 1, settling_time(channel) / expected
    trust = _fading(deviation, *_LONGER) * _fading(-deviation, *_SHORTER) * _fading(lag, *_LAG)
    trust = lax.stop_gradient(jnp.where(coarse.converged & coarse.collapsed, trust, 0.0))
    full = jax.checkpoint(lambda: _thinned(run(CELLS, 1 + 2 * _CHARGING, STEPS)))
    fine = lax.cond(any_in_batch(trust < 1), full, lambda: coarse)

    def mixed(rough: Array, exact: Array) -> Array:
        if rough.dtype == bool:
            return jnp.where(trust < 1, exact, rough)
        rough, exact = jnp.where(trust > 0, rough, 0.0), jnp.where(trust < 1, exact, 0.0)
        return trust * rough + (1 - trust) * exact

    return jax.tree.map(mixed, coarse, fine)


def _fading(value: Array, low: float, high: float) -> Array:
    """Smoothly from 1 to 0. It is 0 for NaN."""
    x = jnp.clip((jnp.nan_to_num(value, nan=high) - low) / (high - low), 0.0, 1.0)
    return 1 - x**2 * (3 - 2 * x)


def _thinned(fine: Outcome) -> Outcome:
    """At the coarse grid's steps and nodes, which are every second one outside the bubble."""
    history = jax.tree.map(lambda x: x[np.r_[0, 1 : len(x) : 2]], fine.history)
    view, side, last = history.view, CELLS // 2, history.view.x.shape[-1] - 1
    nodes = np.r_[0:side:2, side : last - side, last - side : last + 1 : 2]
    at_nodes = (x[..., nodes] for x in (view.x, view.phi, view.concentration))
    in_gaps = ((x[..., nodes[:-1]] + x[..., nodes[1:] - 1]) / 2 for x in (view.flux, view.total))
    return fine._replace(history=history._replace(view=View(*at_nodes, *in_gaps)))
