"""The state of a closed channel whose ions have had time to settle (`eq35` to `eq38`)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.numerics.entry import compiled
from jaxgate.numerics.newton import newton
from jaxgate.physics import double_layer
from jaxgate.physics.channel import Channel, Real
from jaxgate.physics.scales import VALENCE, C0_mM, Scaled, masked, scaled

_SIDE = np.array([[-1.0], [1.0]])
_PROFILE_POINTS = 101  # in each of the three regions


class ClosedState(NamedTuple):
    """A channel with its bubble. Profiles run from x = -1 to 1, with two points at each face."""

    x: Array  # in units of L
    potential_mV: Array
    concentration_mM: Array  # K, Na and Cl along the first axis
    phi_sb: Array  # at the moving face and the fixed one, in kT/e, without the dipole's jump
    phi_s: Array
    f: Array  # (phi_s - phi_sb) / (s - s_b), to which the bubble's speed is proportional
    dipole_strength: Array  # p_b in units of e c0 L^2 (`eq22`)


class _Layers(NamedTuple):
    """The two double layers, outside and inside along the first axis."""

    h: Array
    r: Array
    f: Array
    found: Array


@compiled()
def quasi_static(channel: Channel, drive_mV: Real, s_b: Real = None) -> ClosedState:
    """The state with the moving face at `s_b` (by default -s), which must lie in [-s, s].

    Example:
        >>> round(float(jg.quasi_static(jg.Channel(), 160.0, 0.0).f), 3)
        30.698
    """
    model = scaled(channel)
    width, inside = starting_width(model, s_b)
    return _state(model, model.potential(drive_mV), width, 0.0, inside)


@compiled()
def resting_state(channel: Channel, hold_mV: Real = -80.0) -> ClosedState:
    """The full bubble at rest, with the dipole that balances the holding potential (`eq22`).

    The balance is exact for baths of equal ionic strength; for others, `f` shows what remains.

    Example:
        >>> round(float(jg.resting_state(jg.Channel()).phi_s), 4)
        -4.7202
    """
    model = scaled(channel)
    return _state(model, 0.0, 2 * model.s, model.potential(hold_mV), True)


def starting_width(channel: Scaled, s_b: Real) -> tuple[Array, Array]:
    """s - s_b, and whether s_b lies in [-s, s] up to rounding. If not, the width is 2 s."""
    if s_b is None:
        return 2 * channel.s, jnp.asarray(True)
    inside = jnp.abs(s_b) <= channel.s * (1 + 1e-12)
    width = jnp.where(inside, channel.s - s_b, 2 * channel.s)
    return jnp.where(width < 0, width - lax.stop_gradient(width), width), inside


def mean_field(channel: Scaled, drive: Array, width: Array) -> tuple[Array, Array]:
    """The paper's f for bubbles of the given widths s - s_b, and whether the solve converged."""
    layers = _solve(channel, drive, jnp.ravel(width))
    return layers.f.reshape(jnp.shape(width)), layers.found


def screened_width(channel: Scaled) -> Array:
    """The width of a bubble across which a small drive falls as much as across the ions."""
    stiffness = lax.rsqrt(channel.charge**2 / 4 + double_layer.unit_charge(channel) ** 2)
    return 2 * channel.eps_bubble * (stiffness[0] + stiffness[1])


def stalling_width(channel: Scaled, drive: Array) -> tuple[Array, Array]:
    """The width at which f = 0, and whether the solve converged.

    f is positive for every narrower bubble and negative for every wider one. Where f = 0 each layer
    holds half the charge; the inner one then fixes the outer one's U, and so its length.
    """
    kappa = double_layer.screening(channel)
    outer_h, inner_h = channel.charge / 2 / double_layer.unit_charge(channel)
    distance = kappa[1] * (1 - channel.s)
    guess = double_layer.guess_log_r(*lax.stop_gradient((inner_h, distance)))
    log_r, found = newton(_one_layer, _divide, (inner_h, distance), guess)
    fall = jnp.clip(double_layer.fall(inner_h, jnp.exp(log_r)).value - drive, 1e-6, 200.0)
    growth = jnp.exp(fall)
    r = 4 * outer_h**2 * growth / (growth - 1) ** 2 - 1  # from w = sinh(U / 2)
    length = double_layer.depth(outer_h, jnp.where(r > 0, r, 1.0)).value / kappa[0]
    return jnp.where(r > 0, 1 + channel.s - length, -1.0), found


def _one_layer(log_r: Array, parameters: tuple[Array, Array]) -> tuple[Array, Array]:
    h, distance = parameters
    depth = double_layer.depth(h, jnp.exp(log_r))
    return depth.value - distance, depth.by_log_r


def _divide(slope: Array, residual: Array) -> Array:
    return residual * (1 / slope)


class _Bubbles(NamedTuple):
    """Bubbles of several widths in one channel."""

    charge: Array
    unit: Array  # the charge of a layer with h = 1, on each side
    softness: Array  # 1 / eps_bubble
    drive: Array
    width: Array
    distance: Array  # from each face to its bath, in Debye lengths

    def divided(self, z: Array) -> tuple[Array, Array]:
        """h on both sides and f, for z = asinh(h inside) - asinh(h outside)."""
        ratio = jnp.exp(z)
        up = self.unit[0] + self.unit[1] * ratio
        down = self.unit[0] + self.unit[1] / ratio
        outer = (self.charge + jnp.sqrt(self.charge**2 + up * down)) / up
        both = jnp.stack([outer, outer * ratio])
        h = (both - 1 / both) / 2
        return h, (self.unit[1] * h[1] - self.unit[0] * h[0]) * self.softness / 2


def _solve(channel: Scaled, drive: Real, width: Array) -> _Layers:
    """Solve for each width's log r on both sides, and for how the charge divides between them.

    The last unknown is z, in which the fall of the potential across the ions is almost linear,
    however unevenly the charge divides.
    """
    lengths = jnp.stack([1 + channel.s - width, jnp.broadcast_to(1 - channel.s, width.shape)])
    distance = double_layer.screening(channel)[:, None] * lengths
    unit = double_layer.unit_charge(channel)
    bubbles = _Bubbles(channel.charge, unit, 1 / channel.eps_bubble, drive, width, distance)
    still, screened = lax.stop_gradient((bubbles, screened_width(channel)))
    z = still.drive / 2 * screened / (screened + still.width)
    guess = jnp.concatenate(
        [double_layer.guess_log_r(still.divided(z)[0], still.distance), z[None]]
    )
    unknowns, found = newton(_both_layers, _solve_bordered, bubbles, guess)
    h, f = bubbles.divided(unknowns[2])
    return _Layers(h, jnp.exp(unknowns[:2]), f, found)


def _both_layers(unknowns: Array, bubbles: _Bubbles) -> tuple[Array, Any]:
    """Each layer reaches its bath, and the potential's three falls add up to the drive."""
    r, (h, f) = jnp.exp(unknowns[:2]), bubbles.divided(unknowns[2])
    depth, fall = double_layer.depth(h, r), double_layer.fall(h, r)
    voltage = bubbles.drive - fall.value[1] + fall.value[0] - f * bubbles.width
    residual = jnp.concatenate([depth.value - bubbles.distance, voltage[None]])
    # The Jacobian, with each log r eliminated from the voltage's equation.
    ease = lax.rsqrt(1 + h * h) / bubbles.unit[:, None]
    charge_by_z = 1 / (ease[0] + ease[1])
    h_by_z = _SIDE / bubbles.unit[:, None] * charge_by_z
    inverse = 1 / depth.by_log_r
    border, coupling = -_SIDE * fall.by_log_r * inverse, depth.by_h * h_by_z
    terms = -_SIDE * fall.by_h * h_by_z - border * coupling
    pivot = terms[0] + terms[1] - charge_by_z * bubbles.softness * bubbles.width
    return residual, (inverse, border, coupling, 1 / pivot)


def _solve_bordered(jacobian: Any, target: Array) -> Array:
    inverse, border, coupling, inverse_pivot = jacobian
    z = (target[2] - border[0] * target[0] - border[1] * target[1]) * inverse_pivot
    return jnp.concatenate([(target[:2] - coupling * z) * inverse, z[None]])


def _state(channel: Scaled, drive: Real, width: Array, jump: Real, valid: Real) -> ClosedState:
    finite = jnp.isfinite(drive + jump)
    drive, jump = jnp.where(finite, drive, 0.0), jnp.where(finite, jump, 0.0)
    layers = _solve(channel, drive, width[None])
    kappa = double_layer.screening(channel)
    (outer_x, outer_fall), (inner_x, inner_fall) = (
        double_layer.profile(h, r, _PROFILE_POINTS)
        for h, r in zip(layers.h[:, 0], layers.r[:, 0], strict=True)
    )
    phi_sb, phi_s = -outer_fall[-1], drive - inner_fall[-1]
    u = jnp.linspace(0, 1, _PROFILE_POINTS)
    sag = channel.charge * width / (2 * channel.eps_bubble)
    bubble = phi_sb + u * (phi_s - phi_sb) - sag * u * (1 - u)  # eq35
    x = [outer_x / kappa[0] - 1, channel.s - width * (1 - u), 1 - inner_x[::-1] / kappa[1]]
    phi = [-outer_fall, bubble + jump, drive + jump - inner_fall[::-1]]
    concentration = [
        channel.outside[:, None] * jnp.exp(VALENCE[:, None] * outer_fall),
        jnp.zeros((3, _PROFILE_POINTS)),
        channel.inside[:, None] * jnp.exp(VALENCE[:, None] * inner_fall[::-1]),
    ]
    state = ClosedState(
        x=jnp.concatenate(x),
        potential_mV=jnp.concatenate(phi) * channel.thermal_mV,
        concentration_mM=jnp.concatenate(concentration, axis=1) * C0_mM,
        phi_sb=phi_sb,
        phi_s=phi_s,
        f=layers.f[0],
        dipole_strength=-2 * jump / (1 / channel.eps_bubble + 1 / channel.eps_water),
    )
    return masked(state, valid & finite & channel.valid & layers.found)
