"""The thermal bubble on SciPy. It shares no numerics with jaxgate.

It is the benchmark's baseline and, with tighter settings, the tests' independent solver. The field
comes from `solve_bvp`, the density is one polynomial on Legendre-Lobatto nodes, a step is a matrix
exponential, and a ramp goes to `solve_ivp`.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Legendre, chebyshev, legendre
from scipy.constants import e, k
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import expm

from benchmarks.scipy_model import SciPyChannel, Vector
from jaxgate.protocol import Protocol

FULL, L_m = 0.4, 0.75e-9  # the paper's 2 s and L
_CROWDING = 5.0  # the width is proportional to expm1(this times y)
_RAMP_VOLTAGES = 20


def width(y: Vector) -> tuple[Vector, Vector]:
    """The width for y in [0, 1], and its derivative."""
    scale = FULL / np.expm1(_CROWDING)
    return scale * np.expm1(_CROWDING * y), scale * _CROWDING * np.exp(_CROWDING * y)


@cache
def electric(qb: float, temperature_K: float, drive_mV: float, tight: bool) -> Chebyshev:
    """The field's part of U, against y."""
    channel = SciPyChannel(qb, temperature_K, tolerance=1e-6 if tight else 1e-3)
    y = (1 - chebyshev.chebpts1(24 if tight else 12)) / 2
    slope = [
        qb / 2 * channel.f(drive_mV, channel.s - w) * dw for w, dw in zip(*width(y), strict=True)
    ]
    return Chebyshev.fit(y, slope, y.size - 1, domain=[0, 1]).integ(lbnd=0)


@cache
def _lobatto(count: int) -> tuple[Vector, Vector, Vector]:
    """Nodes on [0, 1], their weights, and the derivative's matrix."""
    last = Legendre.basis(count - 1)
    x = np.r_[-1, last.deriv().roots().real, 1]
    slopes = legendre.legval(x, legendre.legder(np.eye(count), scl=2)).T
    derivative = slopes @ np.linalg.inv(legendre.legvander(x, count - 1))
    return (x + 1) / 2, 1 / (count * (count - 1) * last(x) ** 2), derivative


@dataclass
class SciPyThermal:
    """A state is P, and then the probability that belongs to each node."""

    qb: float = 2.0
    Db: float = 1e-19
    temperature_K: float = 292.15
    dipole_mV: float = -80.0
    wetting_kT: float = -9.0
    open_kT: float = -5.0
    reform_per_ms: float = 0.5
    reform_charge: float = 0.0
    nodes: int = 64
    tight: bool = True

    @property
    def diffusion(self) -> float:
        return 4e-3 * self.Db / L_m**2

    def energy(self, voltage_mV: float, y: Vector) -> Vector:
        field = electric(self.qb, self.temperature_K, voltage_mV - self.dipole_mV, self.tight)
        return field(y) + self.wetting_kT * width(y)[0] / FULL

    def work(self, voltage_mV: float) -> float:
        """Of forming a bubble, in kT."""
        return (
            self.reform_charge * 1e-3 * (voltage_mV - self.dipole_mV) * e / k / self.temperature_K
        )

    def equilibrium(self, voltage_mV: float) -> Vector:
        y, weights, _ = _lobatto(self.nodes)
        cells = weights * width(y)[1] * np.exp(-self.energy(voltage_mV, y))
        state = np.r_[FULL * np.exp(self.open_kT + self.work(voltage_mV)), cells]
        return state / state.sum()

    def generator(self, voltage_mV: float) -> Vector:
        y, weights, derivative = _lobatto(self.nodes)
        stretch, force = width(y)[1], derivative @ self.energy(voltage_mV, y)
        flux = self.diffusion * (derivative + np.diag(force)) / (weights * stretch)
        matrix = np.pad(-derivative.T @ ((weights / stretch)[:, None] * flux), (1, 0))
        opening = FULL * np.exp(self.open_kT) / (weights[0] * stretch[0])
        closing = np.exp(-self.work(voltage_mV))
        matrix[:2, :2] += self.reform_per_ms * np.outer([1, -1], [-closing, opening])
        return matrix

    def open_probability(self, protocol: Protocol, time_ms: Vector) -> Vector:
        """At rising times."""
        state, (starts, begins, ends) = self.equilibrium(protocol.hold_mV), protocol.outline()
        stops = np.r_[starts[1:], max(time_ms[-1], starts[-1]) + 1e-9]
        chance = np.full(len(time_ms), state[0])
        for start, stop, begin, end in zip(starts, stops, begins, ends, strict=True):
            inside = (time_ms >= start) & (time_ms < stop)
            times = np.r_[time_ms[inside], stop] - start
            if begin == end:
                states = exponentials(self.generator(begin), state, times)
            else:
                states = self._ramp(state, times, begin, end)
            chance[inside], state = states[:-1, 0], states[-1]
        return chance

    def _ramp(self, state: Vector, times: Vector, begin: float, end: float) -> Vector:
        shares = (1 + chebyshev.chebpts2(_RAMP_VOLTAGES)) / 2
        matrices = [self.generator(begin + share * (end - begin)) for share in shares]
        at = BarycentricInterpolator(times[-1] * shares, matrices)
        settings = {"jac": lambda t, _: at(t), "rtol": 1e-8, "atol": 1e-11}
        return solve_ivp(
            lambda t, y: at(t) @ y, (0, times[-1]), state, "BDF", times, **settings
        ).y.T


def exponentials(matrix: Vector, state: Vector, times: Vector) -> Vector:
    """The states at rising times, with one exponential for each distinct interval."""
    over, states = cache(lambda interval: expm(matrix * interval)), []
    for interval in np.diff(times, prepend=0.0).round(12):
        state = state if interval < 2e-9 else over(interval) @ state
        states.append(state)
    return np.array(states)
