"""The chance to be open under any protocol, on grids that are refined until they agree."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.errors import InputError
from jaxgate.numerics.batching import any_in_batch
from jaxgate.numerics.entry import compiled
from jaxgate.physics.channel import Channel, Real, sanitized
from jaxgate.physics.scales import masked
from jaxgate.physics.thermal.bubble import Bubble, bubble_of
from jaxgate.physics.thermal.course import open_table
from jaxgate.physics.thermal.mesh import smoothed_mV
from jaxgate.physics.thermal.parameters import Thermal
from jaxgate.physics.thermal.traced import Parts
from jaxgate.protocol import Protocol, Step

# The fineness in space and in time. Each grid is at least twice as fine as the one before it.
_GRIDS = (2, 1), (4, 2), (28, 8), (56, 16)
# Of the largest value. A change of three times this leaves an error below it if the order is two
# or more, and the order is four.
_TOLERANCE = 1e-3
# Among ramps these come first, with steps that span many samples, on landscapes of fineness 2.
_QUICK = (1, 0.5), (2, 1)
_PER_mV = 0.1  # the share of P that a ripple of the voltage may be worth
_HAIR_ms = 2e-10

Checked = tuple[Array, Array]  # the chance at each time, and whether it can be trusted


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
    given = channel, checked(thermal), *Parts.of(protocol), time_ms
    if set(given[2]) != {Step}:
        # Outside `jit`, the grids that few waveforms need are compiled only for those.
        with suppress(jax.errors.TracerBoolConversionError):
            if not jnp.isnan(chance := _open_probability(*given, thorough=False)).any():
                return chance
    return _open_probability(*given, thorough=True)


def checked(thermal: Thermal) -> Thermal:
    if not isinstance(thermal, Thermal):
        raise InputError("the argument after the channel is not a Thermal: give jg.Thermal().")
    return thermal


@compiled(static=("kinds", "thorough"), whole=("waveforms", "time_ms"))
def _open_probability(
    channel: Channel,
    thermal: Thermal,
    kinds: tuple,
    numbers: dict,
    waveforms: dict,
    time_ms: Array,
    thorough: bool,
) -> Array:
    given = channel, thermal, Parts(kinds, numbers, waveforms), time_ms
    chance, valid = (
        _stepwise(*given) if set(kinds) == {Step} else _merged(*given, thorough=thorough)
    )
    chance = jnp.where(chance < 0, 0.0, jnp.where(chance > 1, 1.0, chance))
    return masked(chance.reshape(time_ms.shape), valid & (time_ms < jnp.inf))


def _stepwise(*given: Any) -> Checked:
    """With steps that end wherever a piece does."""
    bubble, times, valid = prepared(*given)
    coarse = on_grid(*lax.stop_gradient((bubble, times)), _GRIDS[0])[0]
    chance, resolved = _refined(bubble, times, _GRIDS[1:], coarse)
    return chance, valid & resolved


def _merged(
    channel: Channel, thermal: Thermal, parts: Parts, time_ms: Array, *, thorough: bool
) -> Checked:
    """With steps that span many samples, if those do. Nothing else is then computed."""
    given = channel, thermal, parts, time_ms
    bubble, times, valid = prepared(*given, fineness=2)
    coarse = on_grid(*lax.stop_gradient((bubble, times)), _QUICK[0], merge=True)[0]
    fine = on_grid(bubble, times, _QUICK[1], merge=True)[0]
    unseen = _PER_mV * smoothed_mV(bubble.clamp, bubble.quickest_ms)
    doubt = jnp.where(valid, jnp.maximum(_change(fine, coarse), unseen), np.inf)
    return _faded(
        fine, doubt, lambda: _stepwise(*given) if thorough else (fine, jnp.asarray(False))
    )


def prepared(
    channel: Channel, thermal: Thermal, parts: Parts, time_ms: Array, fineness: int = 5
) -> tuple[Bubble, Array, Array]:
    """The bubble, the times as a finite row, and whether the result can be trusted so far."""
    channel, physical = sanitized(channel, Channel())
    thermal, possible = sanitized(thermal, Thermal())
    times = jnp.ravel(jnp.where(jnp.isfinite(time_ms), time_ms, -1.0))
    clamp, valid = parts.clamp(channel.temperature_K, times)
    bubble = bubble_of(channel, thermal, clamp, fineness)
    return bubble, times, physical & possible & valid & bubble.found & bubble.smooth


def on_grid(
    bubble: Bubble, times: Array, grid: tuple[float, float], merge: bool = False
) -> tuple[Array, Array]:
    """The chance at the times, and its largest value up to the last of them."""
    mesh, table = open_table(attentive(bubble, times), *grid, merge)
    # P and its slope are continuous at a step, and the slope is resolved only before it.
    piece, elapsed = bubble.clamp.locate(jnp.asarray(0), times - _HAIR_ms)
    elapsed += _HAIR_ms * (times > _HAIR_ms)
    return mesh.read(table, piece, elapsed, smooth=False), jnp.max(table)


def attentive(bubble: Bubble, times: Array) -> Bubble:
    """With short enough first steps: a sample soon after a jump shows even the quickest change."""
    elapsed = lax.stop_gradient(bubble.clamp.locate(jnp.asarray(0), times)[1])
    soonest = jnp.min(elapsed, initial=1e30, where=elapsed > _HAIR_ms)
    return bubble._replace(quickest_ms=1 / (1 / bubble.quickest_ms + 2 / soonest))


def _refined(
    bubble: Bubble, times: Array, grids: tuple[tuple[int, int], ...], coarse: Array
) -> Checked:
    """The chance on the first grid that agrees with the one before it, and whether one did."""
    fine, peak = on_grid(bubble, times, grids[0])
    if len(grids) == 1:
        return fine, jnp.max(jnp.abs(fine - coarse), initial=0.0) <= 3 * _TOLERANCE * peak
    return _faded(fine, _change(fine, coarse), lambda: _refined(bubble, times, grids[1:], fine))


def _change(fine: Array, coarse: Array) -> Array:
    return jnp.max(jnp.abs(fine - coarse), initial=0.0) / jnp.max(fine, initial=1e-300)


def _faded(fine: Array, doubt: Array, finer: Callable[[], Checked]) -> Checked:
    """The finer result is faded in as the doubt grows, so there is no jump where it takes over."""
    share = jnp.clip(2 * lax.stop_gradient(doubt) / _TOLERANCE - 1, 0.0, 1.0)
    better, valid = lax.cond(
        any_in_batch(share != 0),
        # Reverse mode would otherwise fill the finer grids' memory even when they are not used.
        jax.checkpoint(finer, prevent_cse=False),
        lambda: (fine, jnp.asarray(True)),
    )
    return (1 - share) * fine + share * better, valid | (share == 0)
