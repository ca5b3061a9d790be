"""The bubble's energy U(w) on cells of its width, and the equilibrium that it sets.

U is close to a logarithm, and so smooth in eta = log(1 + w / screened) / log(1 + 2 s / screened).
The cells are fixed in eta, and crowd toward both ends, where the density has thin layers.
"""

from functools import cache
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.numerics.spectral import Matrix, collocation, gauss, interpolation
from jaxgate.physics.channel import Channel
from jaxgate.physics.quasistatic import mean_field, screened_width
from jaxgate.physics.scales import scaled_as_given
from jaxgate.physics.thermal.parameters import Thermal

CELLS = 32  # for each unit of fineness
NODES, WEIGHTS = gauss(4)
# In a cell, the Gauss points b; and for integrals over a < b, the Gauss points a of each [0, b].
POINTS = np.c_[NODES, np.outer(NODES, NODES)]


class Landscape(NamedTuple):
    """One for each voltage, along the leading axes."""

    energy: Array  # U in kT, at the Chebyshev nodes of eta
    screened: Array
    reach: Array  # log(1 + 2 s / screened)
    log_open: Array  # the open state's Boltzmann weight, 2 s exp(open_kT + reform_charge u)
    reform_per_ms: Array  # at this voltage
    found: Array

    def on_cells(self, fineness: float, points: int = POINTS.shape[1]) -> tuple[Array, Array]:
        """U and dw / d(cell) at the first columns of `POINTS`, as (..., b, a, cells)."""
        grid = _grid(int(CELLS * fineness), self.energy.shape[-1])
        eta, slope, matrix = (x[:, :points] for x in grid)
        screened, reach = (x[..., None, None, None] for x in (self.screened, self.reach))
        energy = jnp.tensordot(self.energy, np.moveaxis(matrix, -1, 0), 1)
        return energy, screened * reach * slope * jnp.exp(reach * eta)

    def log_weights(self, fineness: float) -> Array:
        """The logarithms of the Boltzmann weights of the open state, and then of each cell."""
        energy, stretch = (x[..., 0, :] for x in self.on_cells(fineness, 1))
        middle = energy[..., 1, :]
        weights = WEIGHTS[:, None] * stretch * jnp.exp(middle[..., None, :] - energy)
        cells = jnp.log(weights.sum(axis=-2)) - middle
        return jnp.concatenate([self.log_open[..., None], cells], axis=-1)


def landscape(
    channel: Channel, thermal: Thermal, voltage_mV: Array, temperature_K: Array, fineness: float
) -> Landscape:
    """For a row of voltages, each at its own temperature."""
    eta, _, integral, _ = collocation(int(16 + 8 * fineness))

    def one(voltage_mV: Array, temperature_K: Array) -> Landscape:
        warmed = eqx.tree_at(lambda x: x.temperature_K, channel, temperature_K)
        model = scaled_as_given(warmed, jnp.asarray(True))
        screened = screened_width(model)
        reach = jnp.log1p(2 * model.s / screened)
        width = screened * jnp.expm1(reach * eta)
        drive = (voltage_mV - thermal.dipole_mV) / model.thermal_mV
        f, found = mean_field(model, drive, width)
        electric = channel.qb / 2 * reach * (integral @ (f * (width + screened)))
        energy = electric + thermal.wetting_kT * width / (2 * model.s)
        work = thermal.reform_charge * drive
        log_open = jnp.log(2 * model.s) + thermal.open_kT + work
        reform = thermal.reform_per_ms * jnp.exp(-work)
        return Landscape(energy, screened, reach, log_open, reform, found)

    return jax.vmap(one)(*jnp.broadcast_arrays(voltage_mV, temperature_K))


@cache
def _grid(cells: int, nodes: int) -> tuple[Matrix, Matrix, Matrix]:
    """eta at the cells' points, its rise over one cell, and the interpolation to those points."""
    y = (POINTS[..., None] + np.arange(cells)) / cells
    spacing = np.polynomial.Polynomial.fromroots([-0.3, 1.1, 1.3])
    eta = spacing.integ() / spacing.integ()(1)
    matrix = interpolation(collocation(nodes).nodes, eta(y).ravel())
    return eta(y), eta.deriv()(y) / cells, matrix.reshape(*y.shape, nodes)
