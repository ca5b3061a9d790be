"""The bubble model on SciPy's `solve_bvp`. It shares no code with jaxgate.

It is the benchmarks' baseline and, with tighter settings, the tests' independent solver. Each solve
starts from the one before it, and the quasi-static one has its Jacobian written out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray
from scipy import constants
from scipy.integrate import solve_bvp
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

Vector = NDArray[np.float64]
VALENCE = np.array([[1.0], [1.0], [-1.0]])
EPS0 = 8.8541878128e-12  # CODATA 2018


def _thinned(mesh: Vector, values: Vector) -> tuple[Vector, Vector]:
    """`solve_bvp` only adds nodes, so a mesh that is handed on would grow without end."""
    keep = np.linspace(0, mesh.size - 1, min(mesh.size, 200)).astype(int)
    return mesh[keep], values[:, keep]


@dataclass
class SciPyChannel:
    """One channel in the paper's scaled units. Delays are for Db = 1e-19 m^2/s."""

    qb: float = 2.0
    temperature_K: float = 292.15
    area_nm2: float = 0.49
    eps_bubble: float = 2.0
    eps_water: float = 40.0
    outside_mM: tuple[float, ...] = (10, 550, 560)
    inside_mM: tuple[float, ...] = (400, 160, 560)
    L_nm: float = 0.75
    s_nm: float = 0.15
    tolerance: float = 1e-4
    nodes: int = 16

    def __post_init__(self) -> None:
        length, c0, kT = self.L_nm * 1e-9, 560 * constants.N_A, constants.k * self.temperature_K
        eps = EPS0 * kT / (constants.e**2 * c0 * length**2)
        self.s, self.mV = self.s_nm / self.L_nm, 1e3 * kT / constants.e
        self.wet, self.dry = eps * self.eps_water, eps * self.eps_bubble
        self.charge = self.qb / (length * self.area_nm2 * 1e-18 * c0)
        self.ms = 1e3 * length**2 / (2 * self.qb * 1e-19)
        self.pA = 1e-6 * constants.e * self.area_nm2 * 1e-10 * c0 / length
        self.baths = np.array([self.outside_mM, self.inside_mM]) / 560
        # Both sides run from their bath (0) to the charge (1). Rows: potentials, then slopes.
        mesh = 1 - np.linspace(1, 0, 30) ** 2
        kappa = np.sqrt(2 / self.wet)
        tanh = np.tanh(np.arcsinh(self.charge / (4 * self.wet * kappa)) / 2)
        cloud = -4 * np.arctanh(tanh * np.exp(-kappa * (1 - mesh)))
        slope = 2 * kappa * np.sinh(cloud / 2)
        self.closed = mesh, np.array([cloud, cloud, slope, slope])
        ions = np.outer(self.baths, np.ones_like(mesh))
        self.open = mesh, np.vstack([self.closed[1], ions]), np.zeros(3)

    def f(self, drive_mV: float, s_b: float) -> float:
        """The mean slope of the potential in the bubble."""
        length = np.array([[1 + s_b], [1 - self.s]])
        strength = 2 * self.baths[:, 2:] / self.wet * length

        def field(y: Vector) -> float:
            return self.wet * (y[2] - y[3]) / (2 * self.dry)

        def ends(bath: Vector, face: Vector) -> Vector:
            across = drive_mV / self.mV + face[1] - face[0] - field(face) * (self.s - s_b)
            return np.array([bath[0], bath[1], across, face[2] + face[3] + self.charge / self.wet])

        def jacobian(_: Vector, y: Vector) -> Vector:
            matrix = np.zeros((4, 4, y.shape[1]))
            matrix[[0, 1], [2, 3]], matrix[[2, 3], [0, 1]] = length, strength * np.cosh(y[:2])
            return matrix

        solution = solve_bvp(
            lambda _, y: np.vstack([length * y[2:], strength * np.sinh(y[:2])]),
            ends,
            *self.closed,
            fun_jac=jacobian,
            tol=self.tolerance,
            max_nodes=100_000,
        )
        if not solution.success:
            raise RuntimeError(solution.message)
        self.closed = _thinned(solution.x, solution.y)
        return field(solution.y[:, -1])

    def passage(self, drive_mV: float, start: float) -> Legendre:
        """The delay from s_b = s - (s - start) y^2, as a polynomial in y."""
        y = (leggauss(self.nodes)[0][::-1] + 1) / 2
        width = self.s - start
        rate = [2 * width * each / self.f(drive_mV, self.s - width * each**2) for each in y]
        return self.ms * Legendre.fit(y, rate, self.nodes - 1, domain=[0, 1]).integ(lbnd=0)

    def delay(self, drive_mV: float, start: float | None = None) -> float:
        return self.passage(drive_mV, -self.s if start is None else start)(1.0)

    def width_at(self, drive_mV: float) -> CubicSpline:
        """The width of the bubble whose delay is the square of the argument."""
        y = np.linspace(0, 1, 25 * self.nodes)
        time = self.passage(drive_mV, -self.s)(y)
        keep = np.r_[True, time[1:] > np.maximum(np.maximum.accumulate(time)[:-1], 0)]
        return CubicSpline(np.sqrt(np.r_[0, time[keep][1:]]), 2 * self.s * y[keep] ** 2)

    def fraction(self, width_at: CubicSpline, time_ms: Vector, mu: float, sigma: float) -> Vector:
        width = width_at(np.minimum(np.sqrt(np.maximum(time_ms, 0)), width_at.x[-1]))
        low, high = ndtr((mu - self.s) / sigma), ndtr((mu + self.s) / sigma)
        return (ndtr((mu - self.s + width) / sigma) - low) / (high - low)

    def fluxes(self, test_mV: float) -> Vector:
        """J / D for K, Na and Cl when open. Each side adds rows for c exp(z (phi - bath))."""
        length = np.array([[1 + self.s], [1 - self.s]])
        boltzmann = np.exp(VALENCE[:, 0] * test_mV / self.mV)

        def rates(_: Vector, y: Vector, flux: Vector) -> Vector:
            weight = np.exp(VALENCE * y[:2, None])
            density = (VALENCE * y[4:].reshape(2, 3, -1) / weight).sum(axis=1)
            drift = length * np.array([-flux, flux])
            steps = (drift[:, :, None] * weight).reshape(6, -1)
            return np.vstack([length * y[2:4], -length * density / self.wet, steps])

        def ends(bath: Vector, face: Vector, _: Vector) -> Vector:
            kink = face[2] + face[3] + self.charge / self.wet
            potential = [bath[0], bath[1], face[1] + test_mV / self.mV - face[0], kink]
            return np.r_[potential, bath[4:] - self.baths.ravel(), face[7:] * boltzmann - face[4:7]]

        solution = solve_bvp(rates, ends, *self.open, tol=self.tolerance, max_nodes=100_000)
        if not solution.success:
            raise RuntimeError(solution.message)
        self.open = *_thinned(solution.x, solution.y), solution.p
        return solution.p

    def open_current(self, test_mV: float) -> float:
        return -self.fluxes(test_mV)[0] * self.pA
