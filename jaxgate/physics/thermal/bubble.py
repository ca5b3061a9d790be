"""A thermal bubble under a clamp: its landscapes, and its scheme at any moment."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.kinetics.clamp import Clamp, Levels
from jaxgate.numerics.spectral import collocation
from jaxgate.physics.channel import Channel
from jaxgate.physics.scales import thermal_mV
from jaxgate.physics.thermal.landscape import Landscape, landscape
from jaxgate.physics.thermal.parameters import Thermal
from jaxgate.physics.thermal.scheme import Scheme, scheme

_ROUGH_kT = 3e-5  # the most that the last terms of U's Chebyshev series may be

# From pieces as (..., sweeps), and among ramps their voltages, to their schemes.
Schemes = Callable[[Array, Array | None], Scheme]


class Bubble(NamedTuple):
    """Not yet cut into cells and steps.

    The landscapes are those of the clamp's levels. With ramps, each level stands only for its
    temperature, and has landscapes at Chebyshev nodes in voltage, between which we interpolate.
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
            energy = energy.reshape(-1, self._voltages, energy.shape[1]).mT
            series.append(energy @ collocation(self._voltages).coefficients.T)
        return jnp.max(jnp.stack([jnp.abs(x[..., -2:]).max() for x in series])) < _ROUGH_kT

    def held(self, fineness: float) -> Array:
        """The logarithms of the Boltzmann weights at each sweep's hold."""
        clamp, weights = self.clamp, self.land.log_weights(fineness)
        if clamp.to_mV is None:
            return weights[clamp.levels.of_hold]
        return self._interpolated(weights, clamp.hold_mV)

    def schemes(self, fineness: float) -> Schemes:
        clamp, built = self.clamp, scheme(self.land, self.diffusion, fineness)
        if clamp.to_mV is None:
            level = jnp.ravel(clamp.levels.of_piece)
            return lambda piece, _: Scheme(*(x[level[piece]] for x in built))
        table = jnp.concatenate([*built[:2], *map(jnp.log, built[2:])], axis=-1)

        def at(_: Array, voltage_mV: Any) -> Scheme:
            before, after, *rates = jnp.split(self._interpolated(table, voltage_mV), 4, axis=-1)
            return Scheme(before, after, *map(jnp.exp, rates))

        return at

    def _interpolated(self, values: Array, voltage_mV: Array) -> Array:
        """From a row for each landscape, to voltages whose last axis is the sweeps.

        It is the barycentric formula, as one matrix product for all sweeps.
        """
        levels, (low, span) = self.clamp.levels, _voltage_range(self.clamp)
        temperature, node = np.divmod(np.arange(len(values)), self._voltages)
        weights = (-1.0) ** node / (1 + (node % (self._voltages - 1) == 0))
        nodes = low + span * collocation(self._voltages).nodes[node]
        terms = (levels.of_hold[:, None] == temperature) * weights / (voltage_mV[..., None] - nodes)
        return terms / terms.sum(axis=-1, keepdims=True) @ values

    @property
    def _voltages(self) -> int:
        return len(self.land.energy) // self.clamp.levels.temperature_K.size


def bubble_of(channel: Channel, thermal: Thermal, clamp: Clamp, fineness: float) -> Bubble:
    voltage, temperature = clamp.levels[:2]
    if clamp.to_mV is not None:
        (low, span), nodes = _voltage_range(clamp), collocation(int(16 + 12 * fineness)).nodes
        voltage = jnp.tile(low + span * nodes, temperature.size)
        temperature = jnp.repeat(temperature, nodes.size)
    land = landscape(channel, thermal, voltage, temperature, fineness)
    diffusion = diffusion_of(channel)
    # About the rate at which a strong drive empties a full bubble.
    crossing = 2 * diffusion * (1 + channel.qb) * (channel.L_nm / channel.s_nm) ** 2
    drive = (clamp.from_mV - thermal.dipole_mV) / thermal_mV(clamp.temperature_K[:, None])
    reform = thermal.reform_per_ms * (1 + jnp.exp(-thermal.reform_charge * drive)) / 2
    return Bubble(clamp, land, diffusion, 1 / (5 * crossing + 3 * reform))


def economical(clamp: Clamp) -> Clamp:
    """Among ramps, with only one level for each temperature. The clamp must not be traced."""
    if clamp.to_mV is None:
        return clamp
    kelvin, row = np.unique(clamp.temperature_K, return_inverse=True)
    of_piece = np.broadcast_to(row[:, None], clamp.start_ms.shape)
    return clamp._replace(levels=Levels(0 * kelvin, kelvin, row, of_piece))


def diffusion_of(channel: Channel) -> Any:
    """D of the width, in L^2 per ms."""
    return 4e15 * channel.Db / channel.L_nm**2


def _voltage_range(clamp: Clamp) -> tuple[Array, Array]:
    """The lowest voltage and the span, with an irrational margin: no voltage meets a node."""
    voltages = lax.stop_gradient(jnp.c_[clamp.hold_mV, clamp.from_mV, clamp.to_mV])
    return voltages.min() - 1, jnp.ptp(voltages) + np.e
