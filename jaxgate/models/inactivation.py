"""Slow gates that multiply the current of any gate and pore.

All share the Boltzmann curve B = 1 / (1 + exp((V - v_inact) / k_inact)). Each relaxes to
persistent + (1 - persistent) B, at the rate (1 - B) / tau_inact + B / tau_recover.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgate.kinetics.clamp import Course
from jaxgate.kinetics.gate import Relaxation, gate_course, gate_map
from jaxgate.models.conditions import Conditions
from jaxgate.models.model import Values
from jaxgate.parameters import Parameter

MOST_GATES = 3
_CURVE = {
    "v_inact": Parameter(-30.0, (-200.0, 150.0), "mV", "midpoint of inactivation", 20.0),
    "k_inact": Parameter(10.0, (1.0, 200.0), "mV", "its slope factor"),
}
_PERSISTENT = Parameter(0.3, (0.0, 1.0), "", "share that does not inactivate", 0.3)
_TIME = Parameter(100.0, (0.01, 1e6), "ms", "time constant of inactivation")


class SlowGate(NamedTuple):
    """The names of one gate's parameters."""

    persistent: str
    tau_inact: str
    tau_recover: str

    def relaxation(self, values: Values, voltage_mV: Array, _: Array) -> tuple[Array, Array]:
        """The steady state and the rate."""
        persistent, tau_inact, tau_recover = (values[name] for name in self)
        x = (values["v_inact"] - voltage_mV) / values["k_inact"]
        available, lost = jax.nn.sigmoid(x), jax.nn.sigmoid(-x)
        return persistent + (1 - persistent) * available, lost / tau_inact + available / tau_recover


@dataclass(frozen=True)
class Inactivation:
    """`count` gates, or if that is None, one that recovers as fast as it inactivates."""

    count: int | None = None

    @property
    def gates(self) -> list[SlowGate]:
        if self.count is None:
            return [SlowGate("persistent", "tau_inact", "tau_inact")]
        numbers = range(1, self.count + 1)
        return [SlowGate(*(f"{name}_{i}" for name in SlowGate._fields)) for i in numbers]

    @cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        if self.count is None:
            return _CURVE | {"persistent": _PERSISTENT, "tau_inact": _TIME}
        parameters, persistent = dict(_CURVE), round(_PERSISTENT.value ** (1 / self.count), 2)
        for i, gate in enumerate(self.gates):
            inactivating = _TIME.value * 10 ** (i - self.count // 3)
            for name, usual, value, meaning in (
                (gate.persistent, _PERSISTENT, persistent, "share that it leaves"),
                (gate.tau_inact, _TIME, inactivating, "time to inactivate"),
                (gate.tau_recover, _TIME, 1000.0, "time to recover"),
            ):
                parameters[name] = replace(usual, value=value, meaning=f"gate {i + 1}: {meaning}")
        return parameters

    def course(self, values: Values, conditions: Conditions) -> Course:
        """The share of the channels that is not inactivated."""
        courses = [
            gate_course(partial(gate.relaxation, values), conditions.clamp, start)
            for gate, start in zip(self.gates, self.starts(values, conditions), strict=True)
        ]
        return lambda *at: jnp.prod(jnp.stack([course(*at) for course in courses]), axis=0)

    def starts(self, values: Values, conditions: Conditions) -> Array:
        """For each gate, its state where each row of the clamp begins."""
        like = self.gates[0]

        def start(own: Array) -> Array:
            renamed = {**values, **dict(zip(like, own, strict=True))}
            return _start(partial(like.relaxation, renamed), conditions)

        return jax.vmap(start)(jnp.array([[values[name] for name in gate] for gate in self.gates]))

    def fastest_first(self, free: Mapping[str, float]) -> dict[str, float]:
        """The same gates, renumbered by their times to inactivate.

        Gates of which the user fixed a part are told apart by that, and keep their numbers.
        """
        gates = self.gates
        patterns = {tuple(name in free for name in gate) for gate in gates}
        if patterns - {(True, True, True), (True, True, False)} or len(patterns) > 1:
            return dict(free)
        ordered = sorted(gates, key=lambda gate: free[gate.tau_inact])
        moves = zip(sum(gates, ()), sum(ordered, ()), strict=True)
        return {**free, **{new: free[old] for new, old in moves if new in free}}


def _start(relaxation: Relaxation, conditions: Conditions) -> Array:
    """Rest, or what the earlier sweeps left. Each of those is an affine map of the state."""
    clamp, history = conditions.clamp, conditions.history
    rest, rate = relaxation(clamp.hold_mV, clamp.temperature_K)
    if history is None:
        return rest
    rows = jnp.arange(history.first.size)
    kept, added = gate_map(relaxation, history.clamp, rows, history.length_ms)
    before = relaxation(history.clamp.hold_mV, history.clamp.temperature_K)[0]

    def through(state: Array, sweep: tuple[Array, ...]) -> tuple[Array, Array]:
        first, before, kept, added = sweep
        state = kept * jnp.where(first, before, state) + added
        return state, state

    ends = lax.scan(through, before[0], (history.first, before, kept, added))[1]
    start = jnp.where(history.previous < 0, rest, ends[history.previous])
    if conditions.step_ms is None:
        return start
    return rest + (start - rest) * jnp.exp(-rate * conditions.step_ms)  # the clamp begins there
