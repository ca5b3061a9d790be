"""Sums over the channels of a patch, in memory that does not grow with their number."""

import jax.numpy as jnp
from jax import Array, lax

from jaxgate.ensemble.devices import for_device, over_chunks
from jaxgate.ensemble.patch import Drawn, Patch

# Chunks small enough to stay in a processor's cache. Powers of two vectorise best.
_CHANNELS = 2**15
_SOLVES = 2**8
_RECORD_POINTS = 2**17


def tally(patch: Patch, times: Array, count: int, smoothing_ms: float) -> tuple[Array, Drawn]:
    """Three rows of times, and the channels drawn.

    The rows are the sum of the currents, that of their squares, and one above 0 if a solve failed.
    """
    if smoothing_ms or patch.fluctuates:
        return _add_records(patch, times, count, smoothing_ms)
    return _count_openings(patch, times, count)


def _count_openings(patch: Patch, times: Array, count: int) -> tuple[Array, Drawn]:
    """Enter each channel once, at the first time that finds it open, and accumulate the entries.

    Where one table serves all, shares order the channels as delays do, and cost far less.
    """
    levels = lax.stop_gradient(times if patch.solves_each else patch.open_share(times))
    order = jnp.argsort(levels)
    levels = levels[order]

    def chunk(index: Array, exists: Array) -> tuple[Array, Drawn]:
        drawn = patch.draw(index)
        rank = drawn.latency_ms if patch.solves_each else patch.share(index)
        slot = _passed(levels, lax.stop_gradient(rank))
        amplitude = jnp.where(exists, patch.amplitude(index)[:, 0], 0.0)
        empty = jnp.zeros(times.size + 1)
        first = empty.at[slot].add(amplitude, mode="promise_in_bounds")
        second = empty.at[slot].add(amplitude**2, mode="promise_in_bounds")
        failures = jnp.isnan(rank).sum() if patch.solves_each else 0
        return jnp.stack([first, first if patch.area is None else second, empty + failures]), drawn

    size = _SOLVES if patch.solves_each else _CHANNELS
    entries, drawn = over_chunks(chunk, count, for_device(size), (3, times.size + 1))
    return jnp.zeros((3, times.size)).at[:, order].set(jnp.cumsum(entries[:, :-1], axis=1)), drawn


def _add_records(
    patch: Patch, times: Array, count: int, smoothing_ms: float
) -> tuple[Array, Drawn]:
    """For records that are not plain steps."""

    def chunk(index: Array, exists: Array) -> tuple[Array, Drawn]:
        drawn = patch.draw(index)
        records = patch.records(index, drawn.latency_ms, times, smoothing_ms)
        weight, failures = exists.astype(float), jnp.isnan(drawn.latency_ms).sum()
        sums = [weight @ records, weight @ records**2, jnp.zeros_like(times) + failures]
        return jnp.stack(sums), drawn

    size = _RECORD_POINTS // (times.size + 1) + 1
    size = min(size, _SOLVES) if patch.solves_each else size
    return over_chunks(chunk, count, for_device(size), (3, times.size))


def _passed(levels: Array, rank: Array) -> Array:
    """How many of the sorted `levels` each rank reaches; over twice as fast as `searchsorted`."""
    depth = levels.size.bit_length()
    table = jnp.pad(levels, (1, 2**depth - 1 - levels.size), constant_values=jnp.nan)

    def halve(level: Array, count: Array) -> Array:
        probe = count + (2 ** (depth - 1) >> level).astype(count.dtype)
        entry = table.at[probe].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.where(entry <= rank, probe, count)

    return lax.fori_loop(0, depth, halve, jnp.zeros(rank.shape, jnp.int32))
