"""A thermal bubble under a clamp: its landscapes, and its scheme at any moment."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.kinetics.clamp import Clamp
from jaxgate.numerics.spectral import collocation
from jaxgate.physics.channel import Channel
from jaxgate.physics.scales import thermal_mV
from jaxgate.physics.thermal.landscape import Landscape, landscape
from jaxgate.physics.thermal.parameters import Thermal
from jaxgate.physics.thermal.scheme import Scheme, scheme

_ROUGH_kT = 3e-5  # the most that the last terms of U's Chebyshev series may be


class Bubble(NamedTuple):
    """Not yet cut into cells and steps.

    The landscapes are those of the clamp's levels. With ramps they are those of the holds, and
    then for each sweep those of Chebyshev nodes in voltage, between which schemes are interpolated.
    """

    clamp: Clamp
    land: Landscape
    diffusion: Array  # D, in L^2 per ms
    quickest_ms: Array  # for each piece, the time scale on which P can first answer a step

    @property
    def found(self) -> Array:
        return jnp.all(self.land.found)

    @property
    def smooth(self) -> Array:
        """Whether the nodes resolve U, in the width and in the voltage."""
        energy = lax.stop_gradient(self.land.energy)
        series = [energy @ collocation(energy.shape[1]).coefficients.T]
        if self.clamp.to_mV is not None:
            series.append(self._in_voltage(energy).swapaxes(1, 2))
        return jnp.max(jnp.stack([jnp.abs(x[..., -2:]).max() for x in series])) < _ROUGH_kT

    def held(self, fineness: int) -> Array:
        """The logarithms of the Boltzmann weights at each sweep's hold."""
        clamp = self.clamp
        rows = clamp.levels.of_hold if clamp.to_mV is None else np.arange(len(clamp.hold_mV))
        return self.land.log_weights(fineness)[rows]

    def schemes(self, fineness: int) -> Callable[[Array, Array], Scheme]:
        """From each sweep's piece, and the share of it that has passed, to its scheme."""
        clamp, built = self.clamp, scheme(self.land, self.diffusion, fineness)
        if clamp.to_mV is None:
            level = jnp.ravel(clamp.levels.of_piece)
            return lambda piece, _: Scheme(*(x[level[piece]] for x in built))
        series = self._in_voltage(jnp.concatenate([*built[:2], *map(jnp.log, built[2:])], axis=-1))
        low, span = _voltage_range(clamp)
        begin, end = (jnp.ravel(2 * (x - low) / span - 1) for x in (clamp.from_mV, clamp.to_mV))

        def at(piece: Array, share: Array) -> Scheme:
            angle = jnp.arccos(begin[piece] + share * (end[piece] - begin[piece]))
            terms = jnp.cos(angle[:, None] * np.arange(series.shape[1]))
            before, after, *rates = jnp.split(jnp.einsum("rv,rvc->rc", terms, series), 4, axis=-1)
            return Scheme(before, after, *map(jnp.exp, rates))

        return at

    def _in_voltage(self, values: Array) -> Array:
        """Chebyshev coefficients as (sweeps, terms, columns), from a row for each landscape."""
        sweeps = len(self.clamp.hold_mV)
        values = values[sweeps:].reshape(sweeps, -1, values.shape[-1])
        return jnp.matmul(collocation(values.shape[1]).coefficients, values)


def bubble_of(channel: Channel, thermal: Thermal, clamp: Clamp, fineness: int) -> Bubble:
    voltage, temperature = clamp.levels[:2]
    if clamp.to_mV is not None:
        (low, span), nodes = _voltage_range(clamp), collocation(16 + 12 * fineness).nodes
        voltage = jnp.append(clamp.hold_mV, low + span * nodes)
        temperature = jnp.append(clamp.temperature_K, jnp.repeat(clamp.temperature_K, nodes.size))
    land = landscape(channel, thermal, voltage, temperature, fineness)
    diffusion = diffusion_of(channel)
    # About the rate at which a strong drive empties a full bubble.
    crossing = 2 * diffusion * (1 + channel.qb) * (channel.L_nm / channel.s_nm) ** 2
    drive = (clamp.from_mV - thermal.dipole_mV) / thermal_mV(clamp.temperature_K[:, None])
    reform = thermal.reform_per_ms * (1 + jnp.exp(-thermal.reform_charge * drive)) / 2
    return Bubble(clamp, land, diffusion, 1 / (5 * crossing + 3 * reform))


def diffusion_of(channel: Channel) -> Any:
    """D of the width, in L^2 per ms."""
    return 4e15 * channel.Db / channel.L_nm**2


def _voltage_range(clamp: Clamp) -> tuple[Array, Array]:
    """Each sweep's lowest voltage and its span, with a margin, as columns."""
    both = lax.stop_gradient(jnp.concatenate([clamp.from_mV, clamp.to_mV], axis=1))
    return both.min(1, keepdims=True) - 1, jnp.ptp(both, 1, keepdims=True) + 2
