"""The paper's bubble, which collapses once: its exact mean, and its first latencies."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtr
from jax.scipy.stats import norm

from jaxgate.ensemble.fields import FIELDS, build
from jaxgate.ensemble.population import fraction_within
from jaxgate.kinetics.clamp import Course
from jaxgate.models.bubble import conventions
from jaxgate.models.bubble.pore import PNP, solve_each
from jaxgate.models.conditions import Conditions
from jaxgate.models.gated import Gated
from jaxgate.models.model import LatencyCourse, Values
from jaxgate.parameters import Parameter
from jaxgate.physics.passage import Passage, passage
from jaxgate.physics.scales import Scaled, masked

# No latency can exceed the delay of the full bubble. Beyond this share of it the likelihood falls
# like a narrow normal curve instead of to zero, which leads a poor start back.
_LONGEST, _WALL = 0.999, 0.01
_IMPOSSIBLE = -1e3  # the log density of an opening at a step that moves no bubble


def _pnp_passage(channel: Scaled, drive: Array) -> Passage:
    from jaxgate.physics.pnp import pnp_passage

    return pnp_passage(channel, drive)


def _starts(values: Values, hold_mV: Array) -> tuple[Array, Array, Array]:
    """s, each sweep's mu, and sigma."""
    s, population = values["s_nm"] / values["L_nm"], build(conventions.own(values))[1]
    return s, population.mean_start(s, hold_mV), values["sigma"]


@dataclass(frozen=True, repr=False)
class Bubble(Gated):
    solver: Callable[[Scaled, Array], Any] = passage

    closes: ClassVar[bool] = False
    guided_by: ClassVar = conventions.BubbleGuide

    def gate_parameters(self) -> tuple[Mapping[str, Parameter], tuple[str, ...]]:
        return FIELDS, ("qb", "Db", *conventions.COLE_MOORE, "sigma")

    def _tables(self, values: Values, conditions: Conditions) -> tuple[Passage, Array]:
        """A table for each distinct drive, and each sweep's row."""
        dipole = values["dipole_mV"]
        levels: Any = conditions.jumps if dipole is None else conditions.clamp.levels
        drive_mV = levels.voltage_mV - (0.0 if dipole is None else dipole)
        return solve_each(self.solver, values, drive_mV, levels.temperature_K), levels.of_hold

    def opening(self, values: Values, conditions: Conditions) -> Course:
        tables, rows = self._tables(values, conditions)
        s, mu, sigma = _starts(values, conditions.clamp.hold_mV)

        def read(sweep: Array, time_ms: Array) -> Array:
            width = tables.width_at(time_ms, rows[sweep])
            return masked(fraction_within(width, s, mu[sweep], sigma), tables.valid[rows[sweep]])

        return read

    def latency(self, values: Values, conditions: Conditions) -> LatencyCourse:
        tables, rows = self._tables(values, self.at_temperature(values, conditions))
        s, means, sigma = _starts(values, conditions.clamp.hold_mV)

        def read(sweep: Array, time_ms: Array) -> tuple[Array, Array]:
            row, mu = rows[sweep], means[sweep]
            longest = _LONGEST * tables.time_ms[:, -1][row]
            within = jnp.minimum(time_ms, longest)
            width, speed = jax.jvp(
                lambda time: tables.width_at(time, row), (within,), (jnp.ones_like(within),)
            )
            opens, z, lowest = tables.opens[row], (s - width - mu) / sigma, (-s - mu) / sigma
            truncation = jnp.log(ndtr((s - mu) / sigma) - ndtr(lowest))
            wall = (jnp.log(jnp.maximum(time_ms / longest, 1.0)) / _WALL) ** 2 / 2
            density = norm.logpdf(z) + jnp.log(jnp.where(opens, speed, 1.0) / sigma) - wall
            survival = log_ndtr(z) + jnp.log1p(-jnp.exp(log_ndtr(lowest) - log_ndtr(z)))
            # Where the table ends at a stalled bubble, wider ones do stay shut for ever.
            survival -= jnp.where(tables.width[:, -1][row] > 2 * s * (1 - 1e-9), wall, 0.0)
            density = jnp.where(opens, density - truncation, _IMPOSSIBLE)
            return masked((density, jnp.where(opens, survival - truncation, 0)), tables.valid[row])

        return read


BUBBLE, BUBBLE_PNP = Bubble("bubble", PNP), Bubble("bubble-pnp", PNP, solver=_pnp_passage)
