"""The one table of scales (`eq11`, `eq13`): a channel in the solvers' units, and the way back."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.physics.channel import Channel, Real, T, sanitized

# CODATA 2018, in SI units.
BOLTZMANN = 1.380649e-23
CHARGE = 1.602176634e-19
PERMITTIVITY = 8.8541878128e-12
AVOGADRO = 6.02214076e23

C0_mM = 560.0
D0 = 1e-10  # m^2/s
VALENCE = np.array([1.0, 1.0, -1.0])  # K, Na, Cl


class Scaled(NamedTuple):
    """A channel with lengths in L, potentials in kT/e, concentrations in c0 and times in t0."""

    s: Array
    charge: Array  # qb / beta
    eps_bubble: Array  # eps * eps_r0
    eps_water: Array  # eps * eps_r1
    mobility: Array  # 2 Db qb, so that ds_b/dt = mobility * f (eq38)
    diffusivity: Array  # K, Na, Cl
    outside: Array  # K, Na, Cl at x = -1
    inside: Array  # K, Na, Cl at x = +1
    thermal_mV: Array  # kT/e
    t0_ms: Array
    I0_pA: Array  # e A J0
    valid: Array  # if false, the other fields are the default channel's: mask the result

    def potential(self, voltage_mV: Real) -> Array:
        """A voltage in kT/e. One that is not finite becomes NaN, and spoils no gradient."""
        finite = jnp.isfinite(voltage_mV)
        return masked(jnp.where(finite, voltage_mV, 0.0) / self.thermal_mV, finite)


def thermal_mV(temperature_K: Real) -> Real:
    return 1e3 * BOLTZMANN / CHARGE * temperature_K


def scaled(channel: Channel) -> Scaled:
    return scaled_as_given(*sanitized(channel, Channel()))


def scaled_as_given(channel: Channel, valid: Array) -> Scaled:
    """Without the checks, which are a tenth of a fit's graph, for values known to be physical."""
    length, area, c0 = channel.L_nm * 1e-9, channel.area_nm2 * 1e-18, C0_mM * AVOGADRO
    eps = PERMITTIVITY * BOLTZMANN / (CHARGE**2 * c0) * channel.temperature_K / length**2
    outside, inside = (
        jnp.array([k, na, k + na]) / C0_mM for k, na, _ in (channel.outside_mM, channel.inside_mM)
    )
    return Scaled(
        s=channel.s_nm / channel.L_nm,
        charge=channel.qb / (length * area * c0),
        eps_bubble=eps * channel.eps_bubble,
        eps_water=eps * channel.eps_water,
        mobility=2 * channel.qb * channel.Db / D0,
        diffusivity=jnp.array([channel.D_K, channel.D_Na, channel.D_Cl]) / D0,
        outside=outside,
        inside=inside,
        thermal_mV=thermal_mV(channel.temperature_K),
        t0_ms=1e3 * length**2 / D0,
        I0_pA=1e12 * CHARGE * D0 * c0 * area / length,
        valid=valid,
    )


def masked(result: T, valid: Array) -> T:
    """The result, or NaN throughout if it is not valid."""
    return jax.tree.map(lambda leaf: jnp.where(valid, leaf, jnp.nan), result)


def nernst_mV(outside_mM: Real, inside_mM: Real, temperature_K: float) -> float:
    """The equilibrium potential of a cation, which is infinite if a bath has none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(thermal_mV(temperature_K) * np.log(np.divide(outside_mM, inside_mM)))
