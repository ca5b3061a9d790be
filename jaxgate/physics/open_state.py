"""The steady PNP state after the collapse, with the bubble's charge left at x = s.

For a given potential the Nernst-Planck equations integrate exactly: c exp(z phi) moves from its
outer value to its inner one in proportion to the integral of exp(z phi). Only Poisson's equation
is left. It is collocated on each side of the charge, in the logarithm of the distance from it.
Arrays hold the outer and the inner side along one axis, each running from the charge to its bath.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.numerics.entry import compiled
from jaxgate.numerics.newton import newton
from jaxgate.numerics.spectral import collocation
from jaxgate.physics import double_layer
from jaxgate.physics.channel import Channel, Real
from jaxgate.physics.scales import VALENCE, C0_mM, Scaled, masked, scaled

_NODES = 32  # on each side
_UNRESOLVED = 3e-5  # kT/e in the last Chebyshev coefficients; the fluxes are then good to 1e-6
_SIDE = np.array([[-1.0], [1.0]])


class OpenState(NamedTuple):
    """An open channel. Profiles run from x = -1 to 1, with two points at the charge."""

    x: Array  # in units of L
    potential_mV: Array
    concentration_mM: Array  # K, Na and Cl along the first axis
    flux: Array  # K, Na and Cl in units of J0, inward positive as in the paper
    current_pA: Array  # carried by K, outward positive


@compiled()
def open_current(channel: Channel, test_mV: Real) -> Array:
    """The K current of an open channel in pA, outward positive. An array gives the I-V curve.

    Example:
        >>> jg.open_current(jg.Channel(), [0.0, 80.0]).round(3).tolist()
        [2.72, 10.002]
    """
    model = scaled(channel)
    state, valid = steady_state(model, test_mV / model.thermal_mV)
    return masked(state.current_pA, valid)


@compiled(static=("chloride_in_equilibrium",))
def open_state(
    channel: Channel,
    test_mV: Real,
    *,
    dipole_mV: Real = 0.0,
    chloride_in_equilibrium: bool = False,
) -> OpenState:
    """The profiles and fluxes of an open channel.

    `dipole_mV` is the jump of the potential at a dipole that survives the collapse (the paper's
    Remarks 1 and 5). `chloride_in_equilibrium` is its approximation `eq40`.

    Example:
        >>> round(float(jg.open_state(jg.Channel(), 80.0).flux[0]), 4)
        -2.8334
    """
    model = scaled(channel)
    voltage, jump = test_mV / model.thermal_mV, dipole_mV / model.thermal_mV
    return masked(*steady_state(model, voltage, jump, chloride_in_equilibrium))


def steady_state(
    channel: Scaled, voltage: Array, jump: Real = 0.0, chloride_in_equilibrium: bool = False
) -> tuple[OpenState, Array]:
    """The state for potentials in kT/e, always finite, and whether it is valid."""
    finite = jnp.isfinite(voltage + jump)
    voltage, jump = jnp.where(finite, voltage, 0.0), jnp.where(finite, jump, 0.0)
    rule = collocation(_NODES)
    lengths = 1 - _SIDE * channel.s
    kappa = jnp.mean(double_layer.screening(channel))
    h = channel.charge / (4 * channel.eps_water * kappa)
    layer = lax.stop_gradient(1 / (kappa * jnp.hypot(1.0, h)))  # the thickness of the ion cloud
    stretch = jnp.log1p(lengths / layer)
    distance = layer * jnp.expm1(stretch * rule.nodes)
    spacing = stretch * (distance + layer)  # d distance / d node

    def ions(phi: Array, valence: Array, outside: Array, inside: Array) -> tuple[Array, Array]:
        """Concentrations, and fluxes over diffusivities."""
        weight = jnp.exp(valence[:, None, None] * phi)
        partial = (weight * spacing) @ rule.integral.T
        total = partial[:, 0, -1] + partial[:, 1, -1]
        share = (partial[:, :1, -1:] + _SIDE * partial) / total[:, None, None]
        rise = inside * jnp.exp(valence * voltage) - outside
        flux = -rise / total
        if chloride_in_equilibrium:
            share = jnp.where(valence[:, None, None] < 0, _SIDE > 0, share)
            flux = jnp.where(valence < 0, 0.0, flux)
        return (outside[:, None, None] + rise[:, None, None] * share) / weight, flux

    def residual(unknowns: Array) -> Array:
        phi = unknowns.reshape(2, _NODES)
        # The cations act on the potential only through their sum.
        baths = (jnp.full(2, bath[2]) for bath in (channel.outside, channel.inside))
        (cations, anions), _ = ions(phi, jnp.array([1.0, -1.0]), *baths)
        slope = phi @ rule.derivative.T
        curvature = slope @ rule.derivative.T - stretch * slope
        poisson = curvature + spacing**2 * (cations - anions) / channel.eps_water
        field = slope[:, 0] / spacing[:, 0]
        kink = (field[0] + field[1] - channel.charge / channel.eps_water) * layer  # eq42
        at_charge = jnp.array([phi[1, 0] - phi[0, 0] - jump, kink])
        at_baths = phi[:, -1] - jnp.array([0.0, voltage])
        return jnp.concatenate([poisson[:, 1:-1].ravel(), at_charge, at_baths])

    x = channel.s + _SIDE * distance
    cloud = 4 * jnp.arctanh(jnp.tanh(jnp.arcsinh(h) / 2) * jnp.exp(-kappa * distance))
    guess = (voltage - jump) * (x + 1) / 2 + jump * (_SIDE > 0) - (cloud - cloud[:, -1:])
    unknowns, found = newton(residual, guess.ravel(), tolerance=1e-7)
    phi = unknowns.reshape(2, _NODES)
    resolved = jnp.max(jnp.abs(phi @ rule.coefficients[-2:].T)) < _UNRESOLVED
    concentration, flux = ions(phi, jnp.asarray(VALENCE), channel.outside, channel.inside)
    flux = flux * channel.diffusivity
    state = OpenState(
        x=_in_order(x),
        potential_mV=_in_order(phi) * channel.thermal_mV,
        concentration_mM=_in_order(concentration) * C0_mM,
        flux=flux,
        current_pA=-flux[0] * channel.I0_pA,
    )
    return state, channel.valid & finite & found & resolved


def _in_order(sides: Array) -> Array:
    return jnp.concatenate([sides[..., 0, ::-1], sides[..., 1, :]], axis=-1)
