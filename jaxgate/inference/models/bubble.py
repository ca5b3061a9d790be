"""The bubble model's exact mean and its distribution of first latencies, for the fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtr
from jax.scipy.stats import norm

from jaxgate.ensemble.fields import FIELDS, build
from jaxgate.ensemble.population import fraction_within
from jaxgate.inference.models import conventions
from jaxgate.inference.models.interface import Choices, Distinct, Model, Protocol, Steps, Values
from jaxgate.physics.open_state import steady_state
from jaxgate.physics.passage import Passage, passage
from jaxgate.physics.scales import Scaled, masked, scaled_as_given

Solver = Callable[[Scaled, Array], Any]

# No latency can exceed the delay of the full bubble. Beyond this share of it the likelihood falls
# like a narrow normal curve instead of to zero, which leads a poor start back.
_LONGEST, _WALL = 0.999, 0.01
IMPOSSIBLE = -1e3  # the log-likelihood of an opening at a step that moves no bubble


def _solve_each(solver: Solver, values: Values, distinct: Distinct, offset_mV: Any = 0.0) -> Any:
    @jax.jit  # tracing once and transforming the result is quicker than the other way round
    def solve(voltage_mV: Array, temperature_K: Array) -> Any:
        given = build({"temperature_K": temperature_K, **values})[0]
        channel = scaled_as_given(given, given.s_nm < given.L_nm)  # bounds keep the rest physical
        return solver(channel, (voltage_mV - offset_mV) / channel.thermal_mV)

    return jax.vmap(solve)(distinct.voltage_mV, distinct.temperature_K)


def _tables(solver: Solver, values: Values, steps: Steps) -> tuple[Passage, Array]:
    """A table for each distinct drive, and each sample's row."""
    if values["dipole_mV"] is None:
        return _solve_each(solver, values, steps.jumps), steps.jumps.row
    return _solve_each(solver, values, steps.tests, values["dipole_mV"]), steps.tests.row


def _starts(values: Values, steps: Steps) -> tuple[Array, Array, Array]:
    """s, mu and sigma."""
    s = values["s_nm"] / values["L_nm"]
    return s, build(values)[1].mean_start(s, steps.hold_mV), values["sigma"]


def _current(solver: Solver, values: Values, steps: Steps, time_ms: Array) -> Array:
    tables, row = _tables(solver, values, steps)
    state, settled = _solve_each(steady_state, values, steps.tests)
    fraction = fraction_within(tables.width_at(time_ms, row), *_starts(values, steps))
    return masked(fraction * masked(state.current_pA, settled)[steps.tests.row], tables.valid[row])


def _pnp_passage(channel: Scaled, drive: Array) -> Passage:
    from jaxgate.physics.pnp import pnp_passage

    return pnp_passage(channel, drive)


@dataclass(frozen=True, eq=False, repr=False)
class BubbleModel(Model):
    """The bubble model, with the solver of the bubble's passage."""

    solver: Solver = passage

    def log_likelihood(self, values: Values, steps: Steps, time_ms: Array, opened: Array) -> Array:
        """The log density of each latency, or for a censored one the log chance to stay shut."""
        tables, row = _tables(self.solver, values, steps)
        s, mu, sigma = _starts(values, steps)
        longest = _LONGEST * tables.time_ms[:, -1][row]
        within = jnp.minimum(time_ms, longest)
        width, speed = jax.jvp(
            lambda time: tables.width_at(time, row), (within,), (jnp.ones_like(within),)
        )
        opens, z, lowest = tables.opens[row], (s - width - mu) / sigma, (-s - mu) / sigma
        density = norm.logpdf(z) + jnp.log(jnp.where(opens, speed, 1.0) / sigma)
        survival = log_ndtr(z) + jnp.log1p(-jnp.exp(log_ndtr(lowest) - log_ndtr(z)))
        truncation = jnp.log(ndtr((s - mu) / sigma) - ndtr(lowest))
        # Where the table ends at a stalled bubble, wider ones do stay shut for ever.
        walled = opened | (tables.width[:, -1][row] > 2 * s * (1 - 1e-9))
        excess = jnp.where(walled, jnp.log(jnp.maximum(time_ms / longest, 1.0)) / _WALL, 0.0)
        total = jnp.where(opened, density, survival) - truncation - excess**2 / 2
        return masked(jnp.where(opens, total, IMPOSSIBLE * opened), tables.valid[row])

    def _adapt(self, choices: Choices, protocol: Protocol, by_default: bool) -> None:
        conventions.adapt(choices, protocol, by_default)

    def _suggest(self, choices: Choices, hold_mV: float, test_mV: float, half_ms: float) -> None:
        conventions.suggest(choices, hold_mV, test_mV, half_ms)


BUBBLE, BUBBLE_PNP = (
    BubbleModel(
        name,
        FIELDS,
        partial(_current, solver),
        ("qb", "Db", *conventions.COLE_MOORE, "sigma"),
        solver,
    )
    for name, solver in (("bubble", passage), ("bubble-pnp", _pnp_passage))
)
