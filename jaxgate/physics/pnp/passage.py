"""The table of time to collapse against width, from the PNP steps, for fitting through them."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.numerics.chains import keeping_roots
from jaxgate.physics.passage import Passage
from jaxgate.physics.pnp import moving
from jaxgate.physics.pnp.clock import clock_error
from jaxgate.physics.pnp.march import REST, Life, Schedule, born, live, schedule, timed_from_rest
from jaxgate.physics.pnp.simulate import usable
from jaxgate.physics.pnp.state import Order
from jaxgate.physics.quasistatic import stalling_width
from jaxgate.physics.scales import Scaled

_CELLS, _STEPS = 32, 30
_CLEAR = 0.95  # the widest bubble followed, as a share of the width at which it would stall
_AMPLE = 20.0  # kT/e


def pnp_passage(channel: Scaled, drive: Array) -> Passage:
    """The shrinking phase of the moving scheme for one drive in kT/e, on a coarse grid.

    The ions start in equilibrium under the drive. From 6 mV up the grid errs by about 3e-4; a
    narrow bubble's time also holds the lag that the ions gathered on the way from the widest.
    A bubble within 5 % of its stalling width counts as one that stays; just below that width,
    which takes a drive near the threshold, times are rough.
    """
    drive, finite = usable(drive)
    stalling, found = stalling_width(channel, drive)
    opens = stalling > 1e-3 * channel.s
    widest = jnp.where(opens, jnp.minimum(2 * channel.s, _CLEAR * stalling), channel.s)
    drive = jnp.where(opens, drive, _AMPLE)

    def step(life: Life, row: Schedule) -> tuple[Life, tuple[Array, Array, Array]]:
        resting = row.phase == REST
        mobility = jnp.where(resting, 0.0, channel.mobility)
        narrowest = row.kept * life.state.now.width
        order = Order(drive, jnp.asarray(row.rest), narrowest, mobility, jnp.asarray(False))
        life, _ = live(moving, channel, life, order)
        life = timed_from_rest(life, resting)
        return life, (life.delay, life.state.now.width, life.state.field)

    plan = schedule(moving.REST, 0, _STEPS, 0)
    life = born(moving, channel, _CELLS, widest)
    life, (time, width, field) = lax.scan(keeping_roots(step), life, plan)
    time += clock_error(channel, time, width, field)
    converged = life.converged & life.collapsed
    table = jnp.stack([width, time[-1] - time, channel.mobility * field])[:, ::-1]
    ramp = np.linspace(0.0, 1.0, _STEPS + 1)
    width, time, speed = jnp.where(converged, table, np.stack([ramp, ramp, np.ones_like(ramp)]))
    valid = channel.valid & finite & found & converged
    return Passage(width, time * channel.t0_ms, speed / channel.t0_ms, opens, valid)
