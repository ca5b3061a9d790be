"""The bubble's motion under any voltage waveform, with the ions in equilibrium (`eq38`).

The waveform is linear between its samples, and each piece is integrated on its own, so no pulse
can be stepped over. A piece is cut where its voltage would release a full bubble. In each part the
wall at s_b = -s then either is out of reach or keeps whatever reaches it, so clipping the width at
the part's end is exact, and so is its derivative.
"""

from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax import Array, lax

from jaxgate.errors import InputError
from jaxgate.numerics.entry import compiled
from jaxgate.physics.channel import Channel, Real
from jaxgate.physics.quasistatic import mean_field, starting_width
from jaxgate.physics.scales import Scaled, masked, scaled
from jaxgate.physics.status import Status, status

_TOLERANCE = 1e-10
_MAX_STEPS = 2048  # in one part of the waveform


class Trajectory(NamedTuple):
    """The bubble under a waveform."""

    delay_ms: Array  # when it collapses, on the waveform's clock; infinite if it does not
    status: Status
    s_b: Array  # the moving face at each of the waveform's times, in units of L


class _Part(NamedTuple):
    """Part of the waveform, on a clock that runs from 0 to 1."""

    channel: Scaled
    width: Array  # at its start
    duration: Array
    drive: Array  # at its start and its end


@compiled(whole=("time_ms", "voltage_mV"))
def trajectory(
    channel: Channel, time_ms: Real, voltage_mV: Real, *, start: Real = None, dipole_mV: Real = None
) -> Trajectory:
    """Follow the bubble under a waveform that is linear between its samples.

    A repeated time makes a jump. The bubble feels the voltage less `dipole_mV`, which by default
    is the first voltage. It starts at `start`, by default -s, never grows past -s, and does not
    form again once it has collapsed. The ions are taken to be in equilibrium, as in `delay`.
    If `status.failed`, every number is NaN. For a batch of waveforms, use `jax.vmap`.

    Example:
        >>> step = jg.trajectory(jg.Channel(), [0, 0, 30], [-80, 80, 80])
        >>> round(float(step.delay_ms), 4)
        18.3358
    """
    if jnp.ndim(time_ms) != 1 or jnp.shape(voltage_mV) != jnp.shape(time_ms) or len(time_ms) < 2:
        raise InputError(
            "the waveform is misshapen: give two or more times, and a voltage for each."
        )
    model = scaled(channel)
    width, inside = starting_width(model, start)
    felt_mV = voltage_mV - (voltage_mV[0] if dipole_mV is None else dipole_mV)
    usable = jnp.all(jnp.isfinite(time_ms + felt_mV)) & jnp.all(jnp.diff(time_ms) >= 0)
    time_ms = jnp.where(usable, time_ms, 0.0)
    drive = jnp.where(usable, felt_mV, 0.0) / model.thermal_mV

    def follow(carry: tuple[Array, ...], part: tuple[Array, Array]) -> tuple[Any, Array]:
        (width, clock, converged), (duration, drive) = carry, part
        duration = jnp.where((width > 0) & converged, duration, 0.0)
        width, share, collapses, solved = _cross(_Part(model, width, duration, drive))
        width = jnp.where(width > 2 * model.s * (1 + 1e-14), 2 * model.s, width)
        width = jnp.where(collapses, 0.0, width)
        return (width, clock + share * duration, converged & solved), width

    release, found = _release(lax.stop_gradient(model))
    parts = _cut(jnp.diff(time_ms) / model.t0_ms, drive, release)
    (last, clock, converged), widths = lax.scan(follow, (width, jnp.zeros(()), found), parts)
    outcome = status(model.valid & inside & usable, converged, last <= 0)
    delay_ms = jnp.where(outcome.collapsed, time_ms[0] + clock * model.t0_ms, jnp.inf)
    s_b = model.s - jnp.append(width, widths[1::2])
    delay_ms, s_b = masked((delay_ms, jnp.where(s_b < -model.s, -model.s, s_b)), ~outcome.failed)
    return Trajectory(delay_ms, outcome, s_b)


def _release(channel: Scaled) -> tuple[Array, Array]:
    """The drive at which f = 0 for the full bubble.

    That drive does not depend on the bubble's permittivity, and a bubble with almost none takes
    the whole of any other drive's excess over it.
    """
    insulating = channel._replace(eps_bubble=1e-7 * channel.charge * channel.s)
    f, found = mean_field(insulating, jnp.zeros(()), 2 * channel.s)
    return -2 * channel.s * f, found


def _cut(durations: Array, drive: Array, release: Array) -> tuple[Array, Array]:
    """Two parts for each piece. The second is empty unless the drive rises through `release`."""
    first, last = drive[:-1], drive[1:]
    rises = (first < release) & (release < last)
    # A full bubble has no speed at the cut, so the cut's position has no derivative to give.
    share = lax.stop_gradient(jnp.where(rises, (release - first) / (last - first), 1.0))
    middle = first + share * (last - first)
    durations = durations[:, None] * jnp.stack([share, 1 - share], axis=1)
    return durations.ravel(), jnp.stack([first, middle, middle, last], axis=1).reshape(-1, 2)


def _rate(clock: Array, width: Array, part: _Part) -> Array:
    """d width / d clock, continued beyond both walls. NaN makes diffrax reject the step."""
    channel, drive = part.channel, part.drive[0] + clock * (part.drive[1] - part.drive[0])
    width = jnp.where(width < 0, 0.0, jnp.where(width > 2 * channel.s, 2 * channel.s, width))
    f, found = mean_field(channel, drive, width)
    return jnp.where(found, -part.duration * channel.mobility * f, jnp.nan)


def _integrate(
    field: Any, start: tuple[Array, Any], part: _Part
) -> tuple[Any, Array, Array, Array]:
    """The last state and clock, whether the bubble collapsed, and whether the solve succeeded."""
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        diffrax.Tsit5(),
        t0=0.0,
        t1=1.0,
        dt0=1.0,  # were these traced, diffrax would check them with a host callback
        y0=start,
        args=part,
        stepsize_controller=diffrax.PIDController(rtol=_TOLERANCE, atol=_TOLERANCE / 100),
        event=diffrax.Event(lambda t, y, args, **_: y[0], optx.Newton(1e-12, 1e-12)),
        adjoint=diffrax.ForwardMode(),
        max_steps=_MAX_STEPS,
        throw=False,
    )
    solved = diffrax.is_okay(solution.result)
    end = jax.tree.map(lambda y, y0: jnp.where(solved, y[0], y0), solution.ys, start)
    collapses = solution.result == diffrax.RESULTS.event_occurred
    return end, jnp.where(collapses, solution.ts[0], 1.0), collapses, solved


@jax.custom_jvp
def _cross(part: _Part) -> tuple[Array, Array, Array, Array]:
    """The last width, the share of the part that was spent closed, and `_integrate`'s flags."""
    (width, _), share, collapses, solved = _integrate(
        lambda clock, y, part: (_rate(clock, y[0], part), None), (part.width, None), part
    )
    return width, share, collapses, solved


@_cross.defjvp
def _cross_jvp(primals: tuple[_Part], tangents: tuple[_Part]) -> tuple[Any, Any]:
    """Integrate the width's gradient beside it. This serves both modes, in constant memory."""
    (part,), (tangent,) = primals, tangents
    part, tangent = (eqx.filter(x, lambda leaf: leaf.dtype == float) for x in (part, tangent))

    def field(clock: Array, y: tuple[Array, _Part], part: _Part) -> tuple[Array, _Part]:
        rate, (by_width, direct) = jax.value_and_grad(_rate, (1, 2))(clock, y[0], part)
        return rate, jax.tree.map(lambda gradient, own: by_width * gradient + own, y[1], direct)

    seed = jax.tree.map(jnp.zeros_like, part)._replace(width=jnp.ones(()))
    (width, gradient), share, collapses, solved = _integrate(field, (part.width, seed), part)
    push = sum(map(jnp.vdot, jax.tree.leaves(gradient), jax.tree.leaves(tangent)))
    lateness = -1 / jnp.where(collapses, _rate(share, width, part), -jnp.inf)
    flag = np.zeros((), jax.dtypes.float0)
    return (width, share, collapses, solved), (push, lateness * push, flag, flag)
