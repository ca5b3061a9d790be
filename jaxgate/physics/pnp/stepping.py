"""The solver's single step, for users who write the loop themselves."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxgate.errors import InputError
from jaxgate.numerics.chains import keeping_roots
from jaxgate.numerics.entry import compiled, real, require_x64
from jaxgate.physics.channel import Channel, Real
from jaxgate.physics.pnp.march import Life, born, live, rest
from jaxgate.physics.pnp.results import Run, in_units
from jaxgate.physics.pnp.simulate import count, named, usable
from jaxgate.physics.pnp.state import Order, View
from jaxgate.physics.quasistatic import starting_width
from jaxgate.physics.scales import Scaled, scaled
from jaxgate.physics.status import status


class Moment(Run):
    """One channel at one time: the fields of a run without the time axis, and the solver's memory.

    `delay_ms` is infinite until the bubble has collapsed.
    """

    _life: Life
    _dipole_mV: Array
    _scheme: str = eqx.field(static=True)


@compiled(static=("scheme", "cells"))
def pnp_start(
    channel: Channel,
    hold_mV: Real,
    scheme: str = "moving",
    *,
    start: Real = None,
    dipole_mV: Real = None,
    cells: int | None = None,
) -> Moment:
    """The channel at rest at time zero, for `pnp_step`. The arguments are `simulate_pnp`'s.

    Example:
        >>> float(jg.pnp_start(jg.Channel(), -80).time_ms)
        0.0
    """
    method, model = named(scheme), scaled(channel)
    width, inside = starting_width(model, start)
    dipole_mV = hold_mV if dipole_mV is None else dipole_mV
    (hold_mV, dipole_mV), finite = usable(jnp.array([hold_mV, dipole_mV]))
    life = born(method, model, count("cells", cells, method.CELLS), width)
    life, view = rest(method, model, life, (hold_mV - dipole_mV) / model.thermal_mV)
    return _moment(scheme, model, life, view, dipole_mV, inside & finite)


def pnp_step(channel: Channel, state: Moment, voltage_mV: Real, dt_ms: Real) -> Moment:
    """The state `dt_ms` later, at which time the membrane is at `voltage_mV`.

    A step in which the bubble collapses ends there, so read the time from the result. The bubble
    never grows past s_b = -s, and an open channel stays open. The step is as accurate as `dt_ms`
    is short: "moving" is implicit and of second order, except across a jump of the voltage;
    "fixed" must not move the interface by many cells, and after the collapse needs steps that grow
    gradually from about 1e-8 ms. For a batch, use `jax.vmap`.

    Example:
        >>> state = jg.pnp_start(jg.Channel(), -80)
        >>> round(float(jg.pnp_step(jg.Channel(), state, 80, 0.1).time_ms), 6)
        0.1
    """
    require_x64()
    if any(jnp.ndim(leaf) for leaf in jax.tree.leaves((channel, state.time_ms, voltage_mV, dt_ms))):
        raise InputError("pnp_step takes one channel and single numbers: batch it with jax.vmap.")
    return _step(channel, state, real(voltage_mV), real(dt_ms))


@jax.jit
@keeping_roots
def _step(channel: Channel, state: Moment, voltage_mV: Real, dt_ms: Real) -> Moment:
    model, life = scaled(channel), state._life
    (voltage_mV, finite), (dt_ms, forward) = usable(voltage_mV), usable(dt_ms, above=0.0)
    felt_mV = jnp.where(life.collapsed, voltage_mV, voltage_mV - state._dipole_mV)
    order = Order(
        voltage=felt_mV / model.thermal_mV,
        dt=dt_ms / model.t0_ms,
        narrowest=jnp.zeros(()),
        mobility=model.mobility,
        is_open=life.collapsed,
    )
    life, view = live(named(state._scheme), model, life, order)
    valid = finite & forward & ~state.status.unphysical
    return _moment(state._scheme, model, life, view, state._dipole_mV, valid)


def _moment(
    scheme: str, model: Scaled, life: Life, view: View, dipole_mV: Array, valid: Array
) -> Moment:
    outcome = status(valid & model.valid, life.converged, life.collapsed)
    fields = in_units(model, outcome, life.delay, life.seen(view))
    return Moment(**fields, _life=life, _dipole_mV=dipole_mV, _scheme=scheme)
