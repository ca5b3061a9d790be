"""A channel's whole life under a voltage step."""

from numbers import Integral
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.errors import InputError, unknown
from jaxgate.numerics.entry import compiled
from jaxgate.physics.channel import Channel, Real
from jaxgate.physics.passage import delay
from jaxgate.physics.pnp import fixed, moving
from jaxgate.physics.pnp.grids import Outcome, adapted
from jaxgate.physics.pnp.march import (
    RELAX,
    SHRINK,
    History,
    Protocol,
    Schedule,
    born,
    march,
    schedule,
)
from jaxgate.physics.pnp.results import Run, in_units
from jaxgate.physics.quasistatic import starting_width
from jaxgate.physics.scales import scaled
from jaxgate.physics.status import status

SCHEMES = {"moving": moving, "fixed": fixed}
_SURGE = 1.5  # the most by which f may grow in an early step
_FEWEST = 16  # cells or steps


@compiled(static=("scheme", "relax", "cells", "steps"))
def simulate_pnp(
    channel: Channel,
    hold_mV: Real,
    test_mV: Real,
    scheme: str = "moving",
    *,
    start: Real = None,
    dipole_mV: Real = None,
    limit_ms: Real = 1e6,
    relax: bool = True,
    cells: int | None = None,
    steps: int | None = None,
) -> Run:
    """One channel through rest, the voltage step, the collapse and the rise of the open current.

    Args:
        scheme: "moving" follows the interface, and is of fourth order while the ions keep up.
            "fixed" is the paper's, of first order: its delay is some 2 % short, its gradient is
            rough, and it is unstable for large charges and voltages.
        start: where the moving face is held until the step, by default -s.
        dipole_mV: the bubble feels the voltage less this. By default it is `hold_mV` (`eq22`).
        limit_ms: how long to wait for a collapse. Without one, the delay is infinite.
        relax: if false, the run ends at the collapse, which is enough for the delay. Unless
            `cells` or `steps` is given, "moving" then keeps every second node and step, and
            computes the others only where the delay needs them.
        cells: 64 for "moving", half on each side; 800 for "fixed", which is the paper's h.
        steps: how many the bubble takes to shrink, 64 or 300. The fast transients after the
            voltage step and after the collapse get further steps in proportion.

    The grid is never refined beyond its default: far from the paper's parameters, double
    `cells` and `steps` and compare. If `status.failed`, every number is NaN.

    Example:
        >>> run = jg.simulate_pnp(jg.Channel(), -80.0, 80.0)
        >>> print(f"{run.status} at {run.delay_ms:.2f} ms, then {run.current_pA[-1]:.1f} pA")
        collapsed at 18.34 ms, then 10.0 pA
    """
    method = named(scheme)
    adapts = method is moving and not relax and cells is None and steps is None
    cells, steps = count("cells", cells, method.CELLS), count("steps", steps, method.STEPS)
    model = scaled(channel)
    width, inside = starting_width(model, start)
    dipole_mV = hold_mV if dipole_mV is None else dipole_mV
    volts, finite = usable(jnp.array([hold_mV - dipole_mV, test_mV - dipole_mV, test_mV]))
    limit_ms, bounded = usable(limit_ms, above=0.0)
    rest, drive, test = volts / model.thermal_mV
    protocol = Protocol(rest, drive, test, limit_ms / model.t0_ms)

    def run(cells: int, transient: int, steps: int) -> Outcome:
        plan = schedule(method.REST, transient, steps, transient if relax else 0)
        paced = method.STEPS if adapts else steps  # so that both grids' steps end together
        life, history = march(
            method, model, born(method, model, cells, width), protocol, plan, paced
        )
        timed_out = life.time > protocol.limit * (1 - 1e-6)
        finished = jnp.where(life.collapsed, _resolved(plan, history), timed_out)
        history = jax.tree.map(lambda leaf: leaf[len(method.REST) - 1 :], history)
        return Outcome(life.delay, life.converged & finished, life.collapsed, history)

    if adapts:
        still = lax.stop_gradient((channel, test_mV - dipole_mV, start))
        found = adapted(run, model, delay(*still) / lax.stop_gradient(model.t0_ms))
    else:
        found = run(cells, max(_FEWEST, 3 * steps // 8), steps)
    outcome = status(model.valid & inside & finite & bounded, found.converged, found.collapsed)
    return Run(**in_units(model, outcome, found.delay, found.history))


def _resolved(plan: Schedule, history: History) -> Array:
    """Whether a run that collapsed can be trusted.

    A bubble that all but stalls gathers speed too quickly for its first steps. An unstable
    relaxation does not settle.
    """
    early = np.flatnonzero(plan.phase == SHRINK)[: np.sum(plan.phase == SHRINK) // 4]
    smooth = jnp.all(history.field[early] <= _SURGE * history.field[early - 1])
    before, last = history.view.flux[-2:, 0, 0]
    settled = jnp.abs(last - before) <= 1e-3 * (jnp.abs(last) + 1e-3)
    return (smooth | (history.width[0] <= 0)) & (settled | (plan.phase[-1] != RELAX))


def named(scheme: str) -> ModuleType:
    if scheme not in SCHEMES:
        raise unknown("scheme", str(scheme), SCHEMES)
    return SCHEMES[scheme]


def count(name: str, value: int | None, default: int) -> int:
    if value is None:
        return default
    if not isinstance(value, Integral) or value < _FEWEST:
        raise InputError(f"{name} = {value} cannot be used: give an integer of {_FEWEST} or more.")
    return int(value)


def usable(value: Real, above: float = -jnp.inf) -> tuple[Array, Array]:
    """The value, or else ones, which keep NaN out of a batch's gradient; and which it was."""
    valid = jnp.all((value > above) & (value < jnp.inf))
    return jnp.where(valid, value, 1.0), valid
