"""Random samples of thermal bubbles: single channels that open and close."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.ensemble.devices import over_chunks, whole_number
from jaxgate.ensemble.draws import typed_key
from jaxgate.ensemble.renewal import follow, seeds_of
from jaxgate.errors import InputError
from jaxgate.numerics.entry import compiled, real
from jaxgate.physics.channel import Channel, Real, enforce
from jaxgate.physics.scales import masked
from jaxgate.physics.thermal.bubble import Bubble
from jaxgate.physics.thermal.course import open_table
from jaxgate.physics.thermal.parameters import Thermal
from jaxgate.physics.thermal.probability import attentive, checked, on_grid, prepared
from jaxgate.physics.thermal.traced import Parts
from jaxgate.protocol import Protocol

_CHANNELS = 2**17  # in a chunk, which shares the cost of carrying the distributions
_TOLERANCE = 1e-3  # of the largest chance to be open
_RAREST = 1e-3  # a smaller largest chance is held to the accuracy of this one
_READS = 8  # of the latencies' distribution, in each time step


class Openings(NamedTuple):
    """A random sample of channels, each 1 while open and 0 while shut."""

    mean: Array  # at each time
    variance: Array  # between single channels, over N - 1; the mean's own is this over N
    records: Array  # one row of times for each of the first `n_records` channels
    latency_ms: Array  # 0 if open at time zero; infinite if not yet opened by the last time


def sample_openings(
    key: Array,
    channel: Channel,
    thermal: Thermal,
    protocol: Protocol,
    time_ms: Real,
    n_channels: int,
    *,
    n_records: int = 0,
    fineness: int = 2,
) -> Openings:
    """Thermal bubbles that open and close at random; their mean tends to `open_probability`.

    Times must not be negative. A latency is that of the true first opening, even of one too brief
    for the record to show. Where the grid misses the mean by 1e-3 of its largest value, the whole
    sample is NaN: raise `fineness`. For N channels and T times the cost is of order N x T, plus
    T x min(N, T) products of a small matrix with a vector. The three counts are static under
    `jit`, and the result has no derivative.

    Example:
        >>> key, protocol = jax.random.key(0), jg.Protocol(-80, [jg.Step(40, 10), jg.Step(-80, 10)])
        >>> model = jg.Channel(Db=1e-18), jg.Thermal()
        >>> sample = jg.sample_openings(key, *model, protocol, [8, 12], 100_000)
        >>> [round(float(share), 1) for share in sample.mean]
        [0.3, 0.1]
    """
    count, records = whole_number("n_channels", n_channels), whole_number("n_records", n_records, 0)
    if records > count:
        raise InputError("there are more records than channels: lower n_records.")
    time_ms = real(time_ms)
    if np.size(time_ms) == 0:
        raise InputError("time_ms is empty: give one or more times.")
    early = "a time is negative: to see channels at the hold, begin with a step to the hold."
    enforce([(np.True_ ^ (time_ms < 0), early)])
    sizes = count, records, whole_number("fineness", fineness)
    return _sample(typed_key(key), channel, checked(thermal), *Parts.of(protocol), time_ms, sizes)


@compiled(static=("kinds", "sizes"), whole=("waveforms", "time_ms"))
def _sample(
    key: Array,
    channel: Channel,
    thermal: Thermal,
    kinds: tuple,
    numbers: dict,
    waveforms: dict,
    time_ms: Array,
    sizes: tuple[int, int, int],
) -> Openings:
    count, n_records, fineness = sizes
    channel, thermal, *parts, time_ms = lax.stop_gradient(
        (channel, thermal, numbers, waveforms, time_ms)
    )
    bubble, asked, valid = prepared(channel, thermal, Parts(kinds, *parts), time_ms)
    bubble = attentive(bubble, asked)
    known, asked = (asked >= 0).reshape(time_ms.shape), jnp.maximum(asked, 0.0)
    times = jnp.sort(jnp.append(asked, jnp.minimum(bubble.clamp.start_ms, asked.max())))
    opened, by_ms = _first_openings(bubble, 2 * fineness, asked.max())
    seed = jax.random.bits(key, dtype=jnp.uint64)

    def chunk(index: Array, exists: Array) -> tuple[Array, Array]:
        share, seeds = seeds_of(seed, index)
        latency = jnp.interp(share, opened, by_ms, left=0.0, right=np.inf)
        shown = jnp.arange(n_records) - index[0]
        here = (shown >= 0) & (shown < exists.sum())
        seen = follow(
            bubble, fineness, times, seeds, jnp.where(exists, latency, np.inf), shown * here
        )
        rows = [seen.open[None], seen.expected[None] * exists.sum(), (seen.records * here).T]
        return jnp.concatenate(rows), latency

    sums, latency = over_chunks(chunk, count, _CHANNELS, (2 + n_records, times.size))
    exact, peak = on_grid(bubble, times, (2 * fineness, fineness))
    valid &= jnp.abs(sums[1] / count - exact).max() <= _TOLERANCE * jnp.maximum(peak, _RAREST)
    sums = masked(sums[:, jnp.searchsorted(times, asked)].reshape(-1, *known.shape), valid & known)
    mean = sums[0] / count
    variance = mean * (1 - mean) * count / max(count - 1, 1)
    return Openings(mean, variance, sums[2:], masked(latency, valid))


def _first_openings(bubble: Bubble, fineness: int, last_ms: Array) -> tuple[Array, Array]:
    """The chance to have opened, and the times, dense enough to be joined by straight lines."""
    mesh, table = open_table(bubble, fineness, fineness, absorbing=True)
    dense = mesh._replace(steps=_READS * mesh.steps, first=_READS * mesh.first)
    steps = dense.plan(jnp.arange(_READS * table.shape[1]))
    times = jnp.minimum(bubble.clamp.start_ms[0, steps.piece] + steps.begin_ms, last_ms)[:, 0]
    return lax.cummax(mesh.read(table, *bubble.clamp.locate(jnp.asarray(0), times))), times
