"""An endless row of random channels under one step, each known by its number."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgate.ensemble.area import Area, current_law, deviate, widened
from jaxgate.ensemble.draws import bits, starting_width, uniform
from jaxgate.ensemble.mean import checked
from jaxgate.ensemble.population import Population, fraction_within
from jaxgate.physics.channel import Channel, sanitized
from jaxgate.physics.passage import delay, passage
from jaxgate.physics.scales import scaled


class Drawn(NamedTuple):
    """Some channels of a patch."""

    latency_ms: Array  # NaN where a solve failed
    start: Array
    area_nm2: Array


class Patch:
    """Draws channels by number. Results are finite even if not `valid`: mask them."""

    def __init__(
        self,
        key: Array,
        channel: Channel,
        population: Population,
        hold_mV: Array,
        test_mV: Array,
        area: Area | None,
    ) -> None:
        self.channel, physical = sanitized(channel, Channel())
        population, hold_mV, test_mV, finite = checked(population, hold_mV, test_mV)
        model = scaled(self.channel)
        self.seeds = jax.random.bits(key, (2,), jnp.uint64)
        self.s, self.sigma = model.s, population.sigma
        self.mu = population.mean_start(model.s, hold_mV)
        self.drive_mV = population.drive_mV(hold_mV, test_mV)
        self.valid = physical & finite

        self.area = None
        if area is not None:
            fallback = Area(fluctuates=area.fluctuates, exact=area.exact)
            self.area, in_range = sanitized(area, fallback)
            self.valid &= in_range
        self.fluctuates = area is not None and area.fluctuates
        # Whether each channel needs a solve of its own, or one table gives every delay.
        self.solves_each = area is not None and area.exact and not area.fluctuates
        if not self.solves_each:
            self.table = passage(model, self.drive_mV / model.thermal_mV)
            self.valid &= self.table.valid
        self.unit_pA, self._law, settled = current_law(self.channel, test_mV, self.area)
        self.valid &= settled

    def share(self, index: Array) -> Array:
        """The share of all bubbles that start narrower than each channel's."""
        return uniform(self.seeds[0], index)

    def open_share(self, time_ms: Array) -> Array:
        """A channel is open once this exceeds its `share`."""
        return fraction_within(self.table.width_at(time_ms), self.s, self.mu, self.sigma)

    def draw(self, index: Array) -> Drawn:
        width = starting_width(self.share(index), self.s, self.mu, self.sigma)
        factor = jnp.ones(index.shape)
        if self.area is not None and not self.fluctuates:
            factor = self.area.factor(self._deviates(index, 1)[:, 0])
        channel, start = widened(self.channel, factor), self.s - width
        if self.solves_each:
            return Drawn(delay(channel, self.drive_mV, start), start, channel.area_nm2)
        return Drawn(self.table.time_from(width), start, channel.area_nm2)

    def amplitude(self, index: Array, points: int = 1) -> Array:
        """Each channel's open current in `unit_pA`, as a row of times if it fluctuates."""
        return self._law(self._deviates(index, points if self.fluctuates else 1))

    def records(
        self, index: Array, latency_ms: Array, time_ms: Array, smoothing_ms: float
    ) -> Array:
        """Each channel's current in `unit_pA`, as a row of times."""
        opens = jnp.isfinite(latency_ms)[:, None]
        since = time_ms - jnp.where(opens, latency_ms[:, None], 0.0)
        gate = since > 0
        if smoothing_ms:
            ramp = jnp.clip(since / smoothing_ms + 0.5, 0.0, 1.0)
            gate = ramp**2 * (3 - 2 * ramp)
        return jnp.where(opens, gate * self.amplitude(index, time_ms.size), 0.0)

    def _deviates(self, index: Array, points: int) -> Array:
        return deviate(uniform(bits(self.seeds[1], index)[:, None], jnp.arange(points)))
