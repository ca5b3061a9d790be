"""Random samples of channels, each shut until its bubble collapses and open from then on."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgate.ensemble.area import Area
from jaxgate.ensemble.devices import whole_number
from jaxgate.ensemble.draws import typed_key
from jaxgate.ensemble.patch import Patch
from jaxgate.ensemble.population import Population
from jaxgate.ensemble.tally import tally
from jaxgate.errors import InputError
from jaxgate.numerics.entry import compiled
from jaxgate.physics.channel import Channel, Real
from jaxgate.physics.scales import masked
from jaxgate.settings import number


class Sample(NamedTuple):
    """A random sample of channels."""

    mean_pA: Array  # at each time
    variance_pA2: Array  # between single channels, over N - 1; the mean's own is this over N
    records_pA: Array  # one row of times for each of the first `n_records` channels
    latency_ms: Array  # each channel's first latency; infinite if it never opens
    start: Array  # each channel's s_b, in units of L
    area_nm2: Array  # each channel's area, or its mean if it fluctuates


def sample_current(
    key: Array,
    channel: Channel,
    population: Population,
    hold_mV: Real,
    test_mV: Real,
    time_ms: Real,
    n_channels: int,
    *,
    area: Area | None = None,
    smoothing_ms: float = 0.0,
) -> Array:
    """The mean current in pA of `n_channels` random channels; it tends to `mean_current`.

    A sharp opening has no derivative with respect to its time, so by default a gradient sees the
    open current and none of the kinetics. With `smoothing_ms`, each opening is a cubic step of that
    full width, centred on the delay, and the gradient tends to that of `mean_current`.

    For N channels and T times, the cost is of order N + T, or N x T with smoothing or a fluctuating
    `area`. Memory does not grow with N. `n_channels` and `smoothing_ms` are static under `jit`.
    Arrays of voltages step the same channels, unless `key` is an array too. If the solve of any
    channel fails, the whole sample is NaN.

    Example:
        >>> key, times = jax.random.key(0), jnp.linspace(0, 30, 400)
        >>> current = jg.sample_current(key, jg.Channel(), jg.Population(), -80, 80, times, 50)
        >>> round(float(current[-1]), 3)
        10.002
    """
    sizes = _sizes(n_channels, 0, smoothing_ms)._replace(mean_only=True)
    return _sample(typed_key(key), channel, population, hold_mV, test_mV, time_ms, area, sizes)


def sample_channels(
    key: Array,
    channel: Channel,
    population: Population,
    hold_mV: Real,
    test_mV: Real,
    time_ms: Real,
    n_channels: int,
    *,
    area: Area | None = None,
    smoothing_ms: float = 0.0,
    n_records: int = 0,
) -> Sample:
    """The sample that `sample_current` averages, with its variance, records and first latencies.

    The same limits hold, but the result has three numbers for each channel, and a row of times for
    each of the first `n_records`.

    Example:
        >>> step = jg.Channel(), jg.Population(), -80, 80, jnp.linspace(0, 30, 400)
        >>> sample = jg.sample_channels(jax.random.key(0), *step, 50, n_records=3)
        >>> sample.records_pA.shape, sample.latency_ms.shape
        ((3, 400), (50,))
    """
    sizes = _sizes(n_channels, n_records, smoothing_ms)
    return _sample(typed_key(key), channel, population, hold_mV, test_mV, time_ms, area, sizes)


class _Sizes(NamedTuple):
    channels: int
    records: int
    smoothing_ms: float
    mean_only: bool = False


def _sizes(n_channels: int, n_records: int, smoothing_ms: float) -> _Sizes:
    sizes = _Sizes(
        whole_number("n_channels", n_channels),
        whole_number("n_records", n_records, 0),
        number("smoothing_ms", smoothing_ms),
    )
    if sizes.records > sizes.channels:
        raise InputError("there are more records than channels: lower n_records.")
    if sizes.smoothing_ms < 0:
        raise InputError("smoothing_ms is negative: give a width in ms, or 0 for sharp openings.")
    return sizes


@compiled(static=("sizes",), whole=("time_ms",))
def _sample(
    key: Array,
    channel: Channel,
    population: Population,
    hold_mV: Array,
    test_mV: Array,
    time_ms: Array,
    area: Area | None,
    sizes: _Sizes,
) -> Any:
    if time_ms.size == 0:
        raise InputError("time_ms is empty: give one or more times.")
    if not isinstance(area, Area | None):
        raise InputError("area is not an Area: give, for example, area=jg.Area(sigma=0.03).")
    patch = Patch(key, channel, population, hold_mV, test_mV, area)
    known = ~jnp.isnan(time_ms)
    times = jnp.where(known, time_ms, 0.0).ravel()
    (first, second, failures), drawn = tally(patch, times, sizes.channels, sizes.smoothing_ms)
    valid = patch.valid & ~jnp.any(failures > 0)

    def course(values: Array) -> Array:
        return masked(values.reshape(values.shape[:-1] + known.shape), valid & known)

    mean = first / sizes.channels
    if sizes.mean_only:
        return course(patch.unit_pA * mean)
    variance = jnp.maximum(second - first * mean, 0.0) / max(sizes.channels - 1, 1)
    shown = jnp.arange(sizes.records)
    records = patch.records(shown, drawn.latency_ms[: sizes.records], times, sizes.smoothing_ms)
    return Sample(
        course(patch.unit_pA * mean),
        course(patch.unit_pA**2 * variance),
        course(patch.unit_pA * records),
        *masked(drawn, valid),
    )
