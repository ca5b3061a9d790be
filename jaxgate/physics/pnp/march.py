"""One scan through a channel's life, so that a graph holds a single copy of the solver.

The number of steps is fixed and their lengths follow the parameters smoothly. While the bubble
shrinks, a step is set by the width that it must reach, so the last lands on the collapse.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.numerics.chains import keeping_roots
from jaxgate.physics.pnp.clock import clock_error, settling_time
from jaxgate.physics.pnp.state import STILL, Order, State, View
from jaxgate.physics.quasistatic import screened_width
from jaxgate.physics.scales import Scaled

REST, CHARGE, SHRINK, RELAX = range(4)
_FRESH = 2  # the step that holds a jump of the voltage, and the next, which would echo it
_GONE = 1e-8  # a narrower bubble counts as collapsed from the start


class Protocol(NamedTuple):
    """Voltages in kT/e, and the time limit in t0."""

    rest: Array
    drive: Array
    test: Array
    limit: Array


class Schedule(NamedTuple):
    """One row for each step."""

    phase: np.ndarray
    rest: np.ndarray  # the step's length, if at rest
    kept: np.ndarray  # the least share of its width that the bubble keeps
    remaining: np.ndarray  # steps until the charging ends, or after it until the run does


class History(NamedTuple):
    """What is kept of a step."""

    time: Array
    width: Array
    field: Array  # f, up to the collapse
    view: View


class Life(NamedTuple):
    state: State
    delay: Array  # the time spent closed
    age: Array  # the time spent open, whose first steps would be lost in the rounding of a sum
    fresh: Array  # how many steps must still do without the history from before a jump
    converged: Array

    @property
    def collapsed(self) -> Array:
        return self.state.now.width <= 0

    @property
    def time(self) -> Array:
        return self.delay + self.age

    def seen(self, view: View) -> History:
        field = jnp.where(self.age > 0, 0.0, self.state.field)
        return History(self.time, self.state.now.width, field, view)


def schedule(rest: np.ndarray, charging: int, shrinking: int, relaxing: int) -> Schedule:
    counts = [len(rest), charging, shrinking, relaxing]
    phase = np.repeat([REST, CHARGE, SHRINK, RELAX], counts)
    kept = np.full(len(phase), 0.5)
    # Widths fall as the squares of the integers, since f bends sharply near the collapse.
    kept[phase == SHRINK] = (1 - 1 / np.arange(shrinking, 0, -1)) ** 2
    remaining = np.where(phase <= CHARGE, sum(counts[:2]), len(phase)) - np.arange(len(phase))
    return Schedule(phase, np.resize(rest, len(phase)), kept, remaining.astype(float))


def born(scheme: ModuleType, channel: Scaled, cells: int, width: Array) -> Life:
    state = scheme.begin(channel, cells, jnp.where(width > _GONE, width, 0.0))
    return Life(state, jnp.zeros(()), jnp.zeros(()), jnp.int32(_FRESH), jnp.asarray(True))


def live(scheme: ModuleType, channel: Scaled, life: Life, order: Order) -> tuple[Life, View]:
    """One step. From a failure on the bubble is held still, which keeps derivatives finite."""
    order = order._replace(
        dt=jnp.where(life.converged, order.dt, 1.0),
        mobility=jnp.where(life.converged & ~order.is_open, order.mobility, 0.0),
    )
    restart = (life.fresh > 0) | ~life.converged
    state, view, found = scheme.advance(channel, life.state, order, restart, life.converged)
    collapses = (state.now.width <= 0) & ~order.is_open
    delay = life.delay + jnp.where(order.is_open, 0.0, state.dt)
    age = life.age + jnp.where(order.is_open, state.dt, 0.0)
    fresh = jnp.where(collapses, _FRESH, jnp.maximum(life.fresh - 1, 0))
    return Life(state, delay, age, fresh, life.converged & found), view


def timed_from_rest(life: Life, resting: Array) -> Life:
    """The steps that find the resting state take no time and leave no history."""
    delay, fresh = jnp.where(resting, 0.0, life.delay), jnp.where(resting, _FRESH, life.fresh)
    return life._replace(delay=delay, fresh=fresh)


def march(
    scheme: ModuleType,
    channel: Scaled,
    life: Life,
    protocol: Protocol,
    plan: Schedule,
    steps: int = 1,
) -> tuple[Life, History]:
    """The last state, and what each step showed. The charging ends before the first of `steps`."""
    charged = _charging_time(channel, protocol, life.state.now.width, steps)

    def step(life: Life, row: Schedule) -> tuple[Life, History]:
        life, view = live(scheme, channel, life, _order(channel, life, protocol, charged, row))
        life = timed_from_rest(life, row.phase == REST)
        return life, life.seen(view)

    life, history = lax.scan(keeping_roots(step), life, plan)
    if not (scheme.SMOOTH and SHRINK in plan.phase):
        return life, history
    first, last = np.flatnonzero(plan.phase == SHRINK)[[0, -1]]
    shift = clock_error(channel, *(each[first - 1 : last + 1] for each in history[:3]))
    shift = jnp.pad(shift, (first - 1, len(plan.phase) - last - 1), mode="edge")
    return life._replace(delay=life.delay + shift[-1]), history._replace(time=history.time + shift)


def rest(scheme: ModuleType, channel: Scaled, life: Life, voltage: Array) -> tuple[Life, View]:
    """The ions in equilibrium about a bubble that is held still."""
    protocol = Protocol(voltage, voltage, voltage, jnp.ones(()))
    life, history = march(scheme, channel, life, protocol, schedule(scheme.REST, 0, 0, 0))
    return life, jax.tree.map(lambda leaf: leaf[-1], history.view)


def _charging_time(channel: Scaled, protocol: Protocol, width: Array, steps: int) -> Array:
    """About half the time that the bubble needs for its first step in width."""
    volts = jnp.sqrt(protocol.drive**2 + protocol.rest**2 + 25)
    crossing = (width + _GONE) * (width + screened_width(channel)) / (channel.mobility * volts)
    return jnp.minimum(crossing / steps, protocol.limit / 2)


def _order(channel: Scaled, life: Life, protocol: Protocol, charged: Array, row: Schedule) -> Order:
    resting = row.phase == REST
    is_open = life.collapsed & ~resting
    shrinks = (row.phase == SHRINK) & ~is_open & (life.state.field > STILL)
    # A little time is held back, so that the steps after a time-out still have a length.
    left = protocol.limit * (1 - 1e-9 * row.remaining) - life.delay
    dt = jnp.where(shrinks, left, _geometric(channel, life, protocol, charged, row))
    voltage = jnp.where(is_open, protocol.test, protocol.drive)
    return Order(
        voltage=jnp.where(resting, protocol.rest, voltage),
        dt=jnp.where(resting, row.rest, dt),
        narrowest=row.kept * life.state.now.width,
        mobility=jnp.where(resting, 0.0, channel.mobility),
        is_open=is_open,
    )


def _geometric(
    channel: Scaled, life: Life, protocol: Protocol, charged: Array, row: Schedule
) -> Array:
    """The next of steps that grow evenly to the end of the charging, the relaxing or the limit."""
    # Less time than the fastest ion needs to screen a field.
    fast = channel.eps_water / (10 * jnp.max(channel.diffusivity) * (10 + channel.charge))
    slow = settling_time(channel)
    elapsed = jnp.where(life.collapsed, life.age, life.delay)
    end = jnp.where(row.phase == CHARGE, charged, protocol.limit)
    end = jnp.where(life.collapsed, slow + life.delay / 4, end)
    # A channel that starts open has two phases of steps to spend on relaxing.
    end = jnp.where(life.collapsed & (row.phase == CHARGE), jnp.sqrt(fast * slow), end)
    first = jnp.minimum(fast, end / 100)
    begun = jnp.where(elapsed > 0, elapsed, first)
    return jnp.where(elapsed > 0, begun * jnp.expm1(jnp.log(end / begun) / row.remaining), first)
