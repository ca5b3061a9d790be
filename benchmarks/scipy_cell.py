"""A cell behind a pipette, on SciPy. It shares no code with jaxgate.

The channel and the circuit are integrated together, so the loop is closed by construction.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import expit, exprel

Vector = NDArray[np.float64]
Segment = tuple[float, float, float]  # a straight command: from, to and its duration

HH = {"alpha": 0.012, "v_alpha": -45.0, "k_alpha": 9.0, "beta": 0.15, "k_beta": 45.0}


@dataclass(frozen=True)
class Gates:
    """n to a power at 6.3 C, and one slow gate if `values` has its parameters."""

    values: dict[str, float]

    def _relaxation(self, voltage: float) -> tuple[Vector, Vector]:
        p = {"persistent": 1.0, "v_inact": 0.0, "k_inact": 10.0, "tau_inact": 100.0} | self.values
        opening = p["alpha"] * p["k_alpha"] / exprel((p["v_alpha"] - voltage) / p["k_alpha"])
        rate = opening + p["beta"] * np.exp(-(voltage + 65) / p["k_beta"])
        free = expit((p["v_inact"] - voltage) / p["k_inact"])
        slow = (1 - free) / p["tau_inact"] + free / p.get("tau_recover", p["tau_inact"])
        lasting = p["persistent"] + (1 - p["persistent"]) * free
        return np.array([opening / rate, lasting]), np.array([rate, slow])

    def rest(self, voltage: float) -> Vector:
        return self._relaxation(voltage)[0]

    def slopes(self, voltage: float, state: Vector) -> Vector:
        steady, rate = self._relaxation(voltage)
        return rate * (steady - state)

    def open(self, state: Vector) -> Any:
        return state[0] ** self.values.get("power", 4) * state[1]


@dataclass(frozen=True)
class Cell:
    """An ohmic channel, and a leak that reverses at 0 mV. A state is V, and then the channel's."""

    channel: Any  # as `Gates`
    gain_nS: float = 40.0
    resistance_MOhm: float = 5.0
    capacitance_pF: float = 12.0
    leak_nS: float = 0.0
    reversal_mV: float = -85.0

    def current(self, voltage: Any, state: Vector) -> Any:
        own = self.gain_nS * self.channel.open(state)
        return own * (voltage - self.reversal_mV) + self.leak_nS * voltage

    def rest(self, hold_mV: float) -> Vector:
        def excess(voltage: float) -> float:
            current = self.current(voltage, self.channel.rest(voltage))
            return hold_mV - voltage - self.resistance_MOhm / 1000 * current

        voltage = brentq(excess, hold_mV - 30, hold_mV + 30, xtol=1e-12)
        return np.r_[voltage, self.channel.rest(voltage)]

    def sweep(
        self, state: Vector, segments: Sequence[Segment], time_ms: Vector
    ) -> tuple[Vector, Vector]:
        """The current at these times, and the state at the end."""
        current, start = np.full(time_ms.size, self.current(state[0], state[1:])), 0.0
        for segment in segments:
            duration, later = segment[2], time_ms >= start - 1e-9
            settings = {"args": (segment,), "rtol": 1e-9, "atol": 1e-11, "dense_output": True}
            run = solve_ivp(self._slopes, (0, duration), state, "LSODA", **settings)
            times = np.r_[(time_ms[later] - start).clip(0, duration), duration]
            states = run.sol(times)
            states[0] = self._voltage(times, states, segment)
            current[later] = self.current(states[0], states[1:])[:-1]
            state, start = states[:, -1], start + duration
        return current, state

    def _voltage(self, time: Any, state: Vector, segment: Segment) -> Any:
        """Without a capacitance it follows at once."""
        if self.resistance_MOhm * self.capacitance_pF:
            return state[0]
        resistance, own = self.resistance_MOhm / 1000, self.gain_nS * self.channel.open(state[1:])
        loaded = np.interp(time, [0, segment[2]], segment[:2]) + resistance * own * self.reversal_mV
        return loaded / (1 + resistance * (own + self.leak_nS))

    def _slopes(self, time: float, state: Vector, segment: Segment) -> Vector:
        (begin, end, duration), resistance = segment, self.resistance_MOhm / 1000
        voltage, lag = self._voltage(time, state, segment), resistance * self.capacitance_pF
        command = begin + (end - begin) * time / duration
        charging = command - voltage - resistance * self.current(voltage, state[1:])
        return np.append(charging / lag if lag else 0.0, self.channel.slopes(voltage, state[1:]))
