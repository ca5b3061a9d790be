"""The chance to be open under any protocol, on grids that are refined until they agree."""

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import Array, lax

from jaxgate.errors import InputError
from jaxgate.kinetics.traced import Parts
from jaxgate.numerics.entry import compiled
from jaxgate.physics.channel import Channel, Real, sanitized
from jaxgate.physics.scales import masked
from jaxgate.physics.thermal.bubble import Bubble, bubble_of
from jaxgate.physics.thermal.course import open_table
from jaxgate.physics.thermal.parameters import Thermal
from jaxgate.protocol import Protocol

# The fineness in space and in time. Each grid is at least twice as fine as the one before it.
_GRIDS = (2, 1), (4, 2), (28, 8), (56, 16)
# Of the largest value. A change of three times this leaves an error below it if the order is two
# or more, and the order is four.
_TOLERANCE = 1e-3
_HAIR_ms = 2e-10


def open_probability(
    channel: Channel, thermal: Thermal, protocol: Protocol, time_ms: Real
) -> Array:
    """The thermal bubble's chance to be open at each time. This model is ours, not the paper's.

    The error is below 1e-3 of the trace's largest value, and usually below 1e-5. Where finer and
    finer grids do not show that, the whole trace is NaN. Arrays among the fields, the hold, the
    steps and the ramps broadcast, and lead the result's shape.

    Example:
        >>> protocol = jg.Protocol(-80, [jg.Step(40, 10), jg.Step(-80, 10)])
        >>> chance = jg.open_probability(jg.Channel(Db=1e-18), jg.Thermal(), protocol, [8, 12])
        >>> [round(float(each), 4) for each in chance]
        [0.2541, 0.1152]
    """
    return _open_probability(channel, checked(thermal), *Parts.of(protocol), time_ms)


def checked(thermal: Thermal) -> Thermal:
    if not isinstance(thermal, Thermal):
        raise InputError("the argument after the channel is not a Thermal: give jg.Thermal().")
    return thermal


@compiled(static=("kinds",), whole=("waveforms", "time_ms"))
def _open_probability(
    channel: Channel, thermal: Thermal, kinds: tuple, numbers: dict, waveforms: dict, time_ms: Array
) -> Array:
    bubble, times, valid = prepared(channel, thermal, Parts(kinds, numbers, waveforms), time_ms)
    coarse = on_grid(*lax.stop_gradient((bubble, times)), _GRIDS[0])[0]
    chance, resolved = _refined(bubble, times, _GRIDS[1:], coarse)
    chance = jnp.where(chance < 0, 0.0, jnp.where(chance > 1, 1.0, chance))
    return masked(chance.reshape(time_ms.shape), valid & resolved & (time_ms < jnp.inf))


def prepared(
    channel: Channel, thermal: Thermal, parts: Parts, time_ms: Array
) -> tuple[Bubble, Array, Array]:
    """The bubble, the times as a finite row, and whether the result can be trusted so far."""
    channel, physical = sanitized(channel, Channel())
    thermal, possible = sanitized(thermal, Thermal())
    times = jnp.ravel(jnp.where(jnp.isfinite(time_ms), time_ms, -1.0))
    clamp, valid = parts.clamp(channel.temperature_K, times)
    bubble = bubble_of(channel, thermal, clamp, 5)
    # A sample soon after a step can show even the quickest relaxation.
    elapsed = lax.stop_gradient(clamp.locate(jnp.asarray(0), times)[1])
    soonest = jnp.min(elapsed, initial=1e30, where=elapsed > _HAIR_ms)
    bubble = bubble._replace(quickest_ms=1 / (1 / bubble.quickest_ms + 2 / soonest))
    return bubble, times, physical & possible & valid & bubble.found & bubble.smooth


def on_grid(bubble: Bubble, times: Array, grid: tuple[int, int]) -> tuple[Array, Array]:
    """The chance at the times, and its largest value up to the last of them."""
    mesh, table = open_table(bubble, *grid)
    # P and its slope are continuous at a step, and the slope is resolved only before it.
    piece, elapsed = bubble.clamp.locate(jnp.asarray(0), times - _HAIR_ms)
    return mesh.read(table, piece, elapsed + _HAIR_ms * (times > _HAIR_ms)), jnp.max(table)


def _refined(
    bubble: Bubble, times: Array, grids: tuple[tuple[int, int], ...], coarse: Array
) -> tuple[Array, Array]:
    """The chance on the first grid that agrees with the one before it, and whether one did."""
    fine, peak = on_grid(bubble, times, grids[0])
    change = lax.stop_gradient(jnp.max(jnp.abs(fine - coarse), initial=0.0)) / _TOLERANCE
    if len(grids) == 1:
        return fine, change <= 3 * peak
    # The next grid is faded in, so that the result has no jump where it takes over.
    largest = lax.stop_gradient(jnp.max(fine, initial=1e-300))
    share = jnp.clip(2 * change / largest - 1, 0.0, 1.0)
    finer, resolved = lax.cond(
        unvmap_any(share != 0),
        # Reverse mode would otherwise fill the finer grids' memory even when they are not used.
        jax.checkpoint(lambda: _refined(bubble, times, grids[1:], fine), prevent_cse=False),
        lambda: (fine, jnp.asarray(True)),
    )
    return (1 - share) * fine + share * finer, resolved | (share == 0)
