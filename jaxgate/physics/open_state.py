"""The steady PNP state after the collapse, with the bubble's charge left at x = s.

For a given potential the Nernst-Planck equations integrate exactly: c exp(z phi) moves from its
outer value to its inner one in proportion to the integral of exp(z phi). Only Poisson's equation
is left. It is collocated on each side of the charge, in the logarithm of the distance from it.
The unknowns are the outer side's potentials and then the inner side's, each from the charge on.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.numerics.dense import solve_dense
from jaxgate.numerics.entry import compiled
from jaxgate.numerics.newton import newton
from jaxgate.numerics.spectral import Matrix, collocation
from jaxgate.physics import double_layer
from jaxgate.physics.channel import Channel, Real
from jaxgate.physics.scales import VALENCE, C0_mM, Scaled, masked, scaled

_NODES = 32  # on each side
_UNRESOLVED = 3e-5  # kT/e in the last Chebyshev coefficients; the fluxes are then good to 1e-6
_INNER = np.repeat([0.0, 1.0], _NODES)
_ORDER = np.r_[_NODES - 1 : -1 : -1, _NODES : 2 * _NODES]  # of increasing x
_SIGN = np.array([[1.0], [-1.0]])  # the cations, which act on the potential as one, and Cl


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
    state, valid = steady_state(model, model.potential(test_mV))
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
    voltage, jump = model.potential(test_mV), model.potential(dipole_mV)
    return masked(*steady_state(model, voltage, jump, chloride_in_equilibrium))


def steady_state(
    channel: Scaled, voltage: Array, jump: Real = 0.0, chloride_in_equilibrium: bool = False
) -> tuple[OpenState, Array]:
    """The state for potentials in kT/e, always finite, and whether it is valid."""
    finite = jnp.isfinite(voltage + jump)
    voltage, jump = jnp.where(finite, voltage, 0.0), jnp.where(finite, jump, 0.0)
    pore, x, guess = _pore(channel, voltage, jump)
    system = partial(_poisson, chloride_in_equilibrium)
    phi, found = newton(system, solve_dense, pore, guess)
    resolved = jnp.max(jnp.abs(_matrices().tail @ phi)) < _UNRESOLVED
    inverse, share, conductance = (
        part[np.array([0, 0, 1])] for part in _ions(chloride_in_equilibrium, phi, pore.spacing)[1:]
    )
    rise = channel.inside * jnp.exp(VALENCE * voltage) - channel.outside
    flux = -channel.diffusivity * rise * conductance[:, 0]
    concentration = (channel.outside[:, None] + rise[:, None] * share) * inverse
    state = OpenState(
        x=x[_ORDER],
        potential_mV=phi[_ORDER] * channel.thermal_mV,
        concentration_mM=concentration[:, _ORDER] * C0_mM,
        flux=flux,
        current_pA=-flux[0] * channel.I0_pA,
    )
    return state, channel.valid & finite & found & resolved


class _Pore(NamedTuple):
    """The discrete equations: a linear operator on phi + source * charge density = target."""

    spacing: Array  # d distance / d node
    stretch: Array  # d log distance / d node
    source: Array
    target: Array
    outside: Array
    rise: Array  # of c exp(z phi) from the outer bath to the inner one


class _Matrices(NamedTuple):
    """The rows of each side are: at the charge, Poisson's equation inside, and at the bath."""

    fixed: Matrix
    first: Matrix
    integral: Matrix  # from the outer bath to each node
    tail: Matrix  # the last Chebyshev coefficients
    role: Matrix  # picks the rows of Poisson's equation, the jump, the kink and the inner bath


@cache
def _matrices() -> _Matrices:
    rule, n, pair = collocation(_NODES), _NODES, np.eye(2)
    role = np.eye(2 * n)[[0, 0, n, -1]]
    role[0] = np.tile(np.r_[0.0, np.ones(n - 2), 0.0], 2)
    first = np.kron(pair, rule.derivative)
    fixed = role[0, :, None] * (first @ first)
    fixed[[0, 0, n - 1, -1], [n, 0, n - 1, -1]] = 1, -1, 1, 1
    integral = np.kron(np.diag([-1.0, 1.0]), rule.integral) + np.r_[rule.integral[-1], np.zeros(n)]
    return _Matrices(fixed, first, integral, np.kron(pair, rule.coefficients[-2:]), role)


def _pore(channel: Scaled, voltage: Array, jump: Array) -> tuple[_Pore, Array, Array]:
    """The equations, the nodes' positions, and the Gouy-Chapman cloud as a guess."""
    kappa = double_layer.screening(channel)
    kappa = lax.stop_gradient((kappa[0] + kappa[1]) / 2)
    h = lax.stop_gradient(channel.charge / (4 * channel.eps_water * kappa))
    layer = lax.rsqrt(1 + h * h) / kappa  # the thickness of the ion cloud
    side = 2 * _INNER - 1
    stretch = jnp.log(1 + (1 - side * channel.s) / layer)
    shifted = layer * jnp.exp(stretch * np.tile(collocation(_NODES).nodes, 2))
    x, spacing = channel.s + side * (shifted - layer), stretch * shifted
    poisson, at_jump, at_kink, at_bath = _matrices().role
    kink = channel.charge / channel.eps_water * layer  # eq42
    pore = _Pore(
        spacing=spacing,
        stretch=stretch,
        source=poisson * spacing**2 / channel.eps_water,
        target=at_jump * jump + at_kink * kink + at_bath * voltage,
        outside=channel.outside[2],
        rise=channel.inside[2] * jnp.exp(_SIGN * voltage) - channel.outside[2],
    )
    decay = h / (1 + jnp.sqrt(1 + h * h)) * jnp.exp(kappa * lax.stop_gradient(layer - shifted))
    cloud = 2 * jnp.log((1 - decay) / (1 + decay))
    return pore, x, lax.stop_gradient((voltage - jump) * (x + 1) / 2 + jump * _INNER) + cloud


def _ions(chloride_in_equilibrium: bool, phi: Array, spacing: Array) -> tuple[Array, ...]:
    """exp(z phi) dx; exp(-z phi); the integral's share up to each node; and one over its total."""
    weight = jnp.exp(_SIGN * phi)
    element = weight * spacing
    integral = element @ _matrices().integral.T
    conductance = 1 / integral[:, -1:]
    share = integral * conductance
    if chloride_in_equilibrium:
        share, conductance = jnp.where(_SIGN < 0, _INNER, share), conductance * (_SIGN > 0)
    return element, weight[::-1], share, conductance


def _poisson(chloride_in_equilibrium: bool, phi: Array, pore: _Pore) -> tuple[Array, Any]:
    matrices = _matrices()
    element, inverse, share, conductance = _ions(chloride_in_equilibrium, phi, pore.spacing)
    cations, anions = (pore.outside + pore.rise * share) * inverse
    (poisson, _, at_kink, _), inverse_stretch = matrices.role, 1 / pore.stretch
    slope = matrices.first @ phi
    field = slope * inverse_stretch
    linear = (
        matrices.fixed @ phi - poisson * pore.stretch * slope + at_kink * (field[0] + field[_NODES])
    )
    residual = linear + pore.source * (cations - anions) - pore.target
    kink = (matrices.first[0] + matrices.first[_NODES]) * inverse_stretch
    operator = (
        matrices.fixed - poisson[:, None] * matrices.first * pore.stretch + at_kink[:, None] * kink
    )
    # A change of the potential anywhere moves each ion's share everywhere.
    moved = (matrices.integral - share[:, :, None] * matrices.integral[-1]) * element[:, None, :]
    moved = (pore.rise * conductance * inverse)[:, :, None] * moved
    density = moved[0] + moved[1] - np.eye(phi.size) * (cations + anions)
    return residual, operator + pore.source[:, None] * density
