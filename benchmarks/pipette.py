"""Fits and predictions behind a series resistance, against cells that SciPy simulates.

The simulator shares no code with the package. It integrates the channel and the circuit together.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import expit, exprel

HH = {"alpha": 0.012, "v_alpha": -45.0, "k_alpha": 9.0, "beta": 0.15, "k_beta": 45.0, "gain": 40.0}


@dataclass(frozen=True)
class Cell:
    """n to a power, an ohmic pore, perhaps one slow gate, and a leak that reverses at 0 mV."""

    values: dict[str, float] = field(default_factory=lambda: HH)
    resistance_MOhm: float = 5.0
    capacitance_pF: float = 12.0
    leak_nS: float = 0.0
    reversal_mV: float = -85.0

    def gates(self, voltage):
        """The steady states of n and of the slow gate, and their rates."""
        p = {"persistent": 1.0, "v_inact": 0.0, "k_inact": 10.0, "tau_inact": 100.0} | self.values
        opening = p["alpha"] * p["k_alpha"] / exprel((p["v_alpha"] - voltage) / p["k_alpha"])
        rate = opening + p["beta"] * np.exp(-(voltage + 65) / p["k_beta"])
        free = expit((p["v_inact"] - voltage) / p["k_inact"])
        slow = (1 - free) / p["tau_inact"] + free / p.get("tau_recover", p["tau_inact"])
        lasting = p["persistent"] + (1 - p["persistent"]) * free
        return np.array([opening / rate, lasting]), np.array([rate, slow])

    def conductance(self, gates):
        return self.values["gain"] * gates[0] ** self.values.get("power", 4) * gates[1]

    def current(self, voltage, gates):
        return self.conductance(gates) * (voltage - self.reversal_mV) + self.leak_nS * voltage

    def rest(self, hold_mV):
        def excess(voltage):
            drop = self.resistance_MOhm / 1000 * self.current(voltage, self.gates(voltage)[0])
            return hold_mV - voltage - drop

        voltage = brentq(excess, hold_mV - 30, hold_mV + 30, xtol=1e-12)
        return np.r_[voltage, self.gates(voltage)[0]]

    def sweep(self, state, segments, time_ms):
        """The current at these times, and the last state. Segments are (from, to, duration)."""
        resistance = self.resistance_MOhm / 1000
        lag = resistance * self.capacitance_pF
        current, start = np.full(time_ms.size, self.current(state[0], state[1:])), 0.0
        for begin, end, duration in segments:

            def voltage(t, y, begin=begin, slope=(end - begin) / duration):
                """The command and the membrane's voltage, which without a lag follows at once."""
                command, g = begin + slope * t, self.conductance(y[1:])
                loaded = command + resistance * g * self.reversal_mV
                return command, y[0] if lag else loaded / (1 + resistance * (g + self.leak_nS))

            def slopes(t, y, voltage=voltage):
                command, own = voltage(t, y)
                steady, rate = self.gates(own)
                charging = command - own - resistance * self.current(own, y[1:])
                return np.r_[charging / lag if lag else 0.0, rate * (steady - y[1:])]

            run = solve_ivp(
                slopes, (0, duration), state, "LSODA", rtol=1e-9, atol=1e-11, dense_output=True
            )
            if (inside := time_ms >= start - 1e-9).any():
                local = (time_ms[inside] - start).clip(0, duration)
                states = run.sol(local)
                current[inside] = self.current(voltage(local, states)[1], states[1:])
            state, start = (
                np.r_[voltage(duration, run.y[:, -1])[1], run.y[1:, -1]],
                start + duration,
            )
        return current, state
