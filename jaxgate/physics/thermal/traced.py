"""One protocol as a clamp, inside JAX, so that its levels and durations have derivatives."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.errors import InputError
from jaxgate.kinetics.clamp import Clamp, Levels, NEVER_ms
from jaxgate.protocol import LARGEST_mV, Protocol, Step, Waveform


class Parts(NamedTuple):
    """A protocol taken apart for `compiled`."""

    kinds: tuple[type, ...]  # static
    numbers: dict[int, Any]  # the hold, steps and ramps, in which arrays broadcast
    waveforms: dict[int, Any]  # passed whole

    @classmethod
    def of(cls, protocol: Protocol) -> "Parts":
        if not isinstance(protocol, Protocol):
            raise InputError("that is not a protocol: give jg.Protocol(-80, [jg.Step(40, 20)]).")
        parts = cls(tuple(map(type, protocol.segments)), {-1: protocol.hold_mV}, {})
        for i, segment in enumerate(protocol.segments):
            (parts.waveforms if isinstance(segment, Waveform) else parts.numbers)[i] = (*segment,)
        return parts

    def clamp(self, temperature_K: Array, time_ms: Array) -> tuple[Clamp, Array]:
        """The one sweep, as far as the last of these finite times, and whether it is valid."""
        fields = self.numbers | self.waveforms
        levels = [fields[-1], *(fields[i][0] for i in range(len(self.kinds)))]
        lengths = [fields[i][1] for i in range(len(self.kinds))]
        valid = jnp.all(jnp.abs(jnp.hstack(levels)) <= LARGEST_mV)
        valid &= jnp.all((jnp.hstack(lengths) >= 0) & (jnp.hstack(lengths) < np.inf))
        levels, lengths = ([jnp.where(valid, x, 0.0) for x in xs] for xs in (levels, lengths))
        segments = [kind(*x) for kind, *x in zip(self.kinds, levels[1:], lengths, strict=True)]
        start, begin, end = Protocol(levels[0], segments).pieces(jnp)
        if self.kinds[-1] is Step:  # it goes on for ever as it is
            start, begin, end = start[:-1], begin[:-1], end[:-1]
        last = lax.stop_gradient(jnp.max(time_ms, initial=0.0)) * (1 + 1e-9) + 1e-9
        whole = jnp.diff(start, append=NEVER_ms)
        duration = jnp.clip(last - start, 0.0, None)
        cut = duration < whole
        duration = jnp.where(cut, duration, whole)
        end = jnp.where(cut, begin + (end - begin) * duration / jnp.where(cut, whole, 1.0), end)
        hold, temperature = jnp.ravel(levels[0]), jnp.ravel(temperature_K)
        rows = np.arange(start.size + 1)
        return Clamp(
            hold,
            temperature,
            jnp.where(start < last, start, NEVER_ms)[None],
            duration[None],
            begin[None],
            None if set(self.kinds) == {Step} else end[None],
            Levels(jnp.append(hold, begin), temperature, rows[:1], rows[None, 1:]),
        ), valid
