"""The time that a bubble takes to collapse (`eq39`).

The integrand 1/f bends sharply near zero width, and has a pole at the stalling width, which is
close by when the drive is weak. In eta = log((1 + width/screened) / (1 - width/stalling)) both
features are gone, and a short Gauss rule converges for every drive.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.numerics.entry import compiled
from jaxgate.numerics.hermite import hermite
from jaxgate.numerics.spectral import gauss, interpolation
from jaxgate.physics.channel import Channel, Real
from jaxgate.physics.quasistatic import mean_field, screened_width, stalling_width, starting_width
from jaxgate.physics.scales import Scaled, masked, scaled

_DELAY_NODES = 24
_TABLE_NODES = 48
_TABLE_STEPS = 384
_STALLED = 1e-6  # a bubble this close to the stalling width, relatively, counts as stalled


class Passage(NamedTuple):
    """Time to collapse against the bubble's width s - s_b, as an increasing table from zero.

    Passages stacked along a first axis are read with `row`, which names each point's table.
    """

    width: Array
    time_ms: Array
    speed: Array  # d width / d time_ms
    opens: Array  # if false, no bubble collapses and the table is a finite placeholder
    valid: Array  # if false, the input was unphysical or a solve failed: mask the result

    def width_at(self, time_ms: Array, row: Array | int = 0) -> Array:
        """The width of the widest bubble that has collapsed by each time."""
        width = hermite(self.time_ms, self.width, self.speed, time_ms, row)
        return jnp.where(jnp.ravel(self.opens)[row], width, 0.0)

    def time_from(self, width: Array) -> Array:
        """The delay from each width, infinite for a bubble that never collapses."""
        time_ms = hermite(self.width, self.time_ms, 1 / self.speed, width)
        return jnp.where(self.opens & (width <= self.width[-1] * (1 + 1e-12)), time_ms, jnp.inf)


class _Stretch(NamedTuple):
    """The change of variable from the width to eta, by one over its two widths."""

    screened: Array
    stalling: Array

    def eta(self, width: Array) -> Array:
        return jnp.log1p(width * (self.screened + self.stalling) / (1 - width * self.stalling))

    def width(self, eta: Array) -> tuple[Array, Array]:
        """The width, and its derivative."""
        growth = jnp.exp(eta)
        inverse = 1 / (self.screened + growth * self.stalling)
        return (growth - 1) * inverse, growth * (self.screened + self.stalling) * inverse**2


@compiled()
def delay(channel: Channel, drive_mV: Real, start: Real = None) -> Array:
    """The time in ms from the step to the collapse: the integral of ds_b / (2 Db qb f).

    `start` is the moving face's first position, by default -s; outside [-s, s] the result is NaN.
    Where f <= 0 on the way, the delay is infinite and its gradient is zero.

    Example:
        >>> round(float(jg.delay(jg.Channel(), 160.0)), 4)
        18.3358
    """
    model = scaled(channel)
    width, inside = starting_width(model, start)
    drive, stretch, opens, valid = _prepare(model, model.potential(drive_mV), width)
    stretch = lax.stop_gradient(stretch)  # the integral does not depend on it
    end = stretch.eta(width)
    nodes, weights = gauss(_DELAY_NODES)
    integrand, found = _integrand(model, drive, stretch, end * nodes)
    time_ms = jnp.where(opens, end * jnp.dot(integrand, weights), jnp.inf)
    return masked(time_ms, valid & found & inside)


def passage(channel: Scaled, drive: Array) -> Passage:
    """The quasi-static table for one drive in kT/e, up to the widest bubble that collapses."""
    drive, stretch, opens, valid = _prepare(channel, drive, _STALLED * channel.s)
    end = stretch.eta(jnp.minimum(2 * channel.s, (1 - _STALLED) / stretch.stalling))
    nodes, fine = gauss(_TABLE_NODES)[0], np.linspace(0, 1, 2 * _TABLE_STEPS + 1)
    integrand, found = _integrand(channel, drive, stretch, end * nodes)
    # Interpolating the logarithm keeps the table increasing.
    integrand = jnp.exp(interpolation(nodes, fine) @ jnp.log(integrand))
    simpson = integrand[:-1:2] + 4 * integrand[1::2] + integrand[2::2]
    time_ms = jnp.cumsum(jnp.pad(simpson, (1, 0))) * end / (6 * _TABLE_STEPS)
    width, rate = stretch.width(end * fine[::2])
    return Passage(width, time_ms, rate / integrand[::2], opens, valid & found)


def _prepare(channel: Scaled, drive: Array, width: Array) -> tuple[Array, _Stretch, Array, Array]:
    """The drive to compute with, the change of variable, whether `width` collapses, and validity.

    A bubble that stays is given a drive that would collapse it, so that every gradient is finite.
    """
    finite = jnp.isfinite(drive)
    stalling, found = stalling_width(channel, jnp.where(finite, drive, 0.0))
    opens = finite & (width < stalling * (1 - _STALLED)) & (stalling > 0)
    still = lax.stop_gradient(channel)
    ample = 2 + jnp.log(1 + still.charge**2 / (still.eps_water * still.inside[2]))
    stretch = _Stretch(1 / screened_width(still), 1 / jnp.where(opens, stalling, 1 + channel.s))
    drive = jnp.where(opens, drive, ample)
    return drive, stretch, opens, channel.valid & finite & found


def _integrand(channel: Scaled, drive: Array, stretch: _Stretch, eta: Array) -> tuple[Array, Array]:
    """d time_ms / d eta."""
    width, rate = stretch.width(eta)
    f, found = mean_field(channel, drive, width)
    integrand = rate * channel.t0_ms / (channel.mobility * jnp.where(f > 0, f, 1.0))
    return integrand, found & jnp.all(f > 0)
