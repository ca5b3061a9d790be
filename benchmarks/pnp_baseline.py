"""The paper's finite differences on SciPy's sparse solver. It shares no code with jaxgate."""

from itertools import pairwise

import numpy as np
from scipy import constants, sparse
from scipy.sparse.linalg import spsolve

# Appendix A, in the paper's scales (eq11, eq13).
L, AREA, C0, TEMPERATURE = 0.75e-9, 0.49e-18, 560 * constants.N_A, 292.15
THERMAL_MV = 1e3 * constants.k * TEMPERATURE / constants.e
EPS = constants.epsilon_0 * constants.k * TEMPERATURE / (constants.e**2 * C0 * L**2)
S, QB, DB, T0_MS = 0.2, 2.0, 1e-9, 1e3 * L**2 / 1e-10
CHARGE = QB / (L * AREA * C0)
Z, D = np.array([1.0, 1.0, -1.0]), np.array([1.0, 0.01, 0.01])
OUTSIDE, INSIDE = np.array([10, 550, 560]) / 560, np.array([400, 160, 560]) / 560


def solve(x, c, s_b, voltage, dt, sealed=True):
    """One step of eq31: the new potential and concentrations, from the old concentrations `c`."""
    h, n = x[1] - x[0], len(x)
    dry = np.diff(np.clip(x, s_b, S)) / h
    eps = EPS / (dry / 2 + (1 - dry) / 40)  # eq55
    at_nodes = np.where(((x > s_b + 1e-12) & (x < S - 1e-12))[:, None], 1e-15, D)
    d = 2 / (1 / at_nodes[1:] + 1 / at_nodes[:-1])  # eq32
    width = max(S - s_b, 1e-9)
    if sealed:  # also when the bubble is narrower than a cell
        d[np.searchsorted(x, S - width / 2 - 1e-9) - 1] = 1e-15
    bubble = CHARGE * np.diff(np.clip((x[:-1] + h / 2 - s_b) / width, 0, 1)) / h  # eq54

    # Unknowns are ordered by node, so the matrix is banded: phi, K, Na, Cl.
    k = 4 * np.arange(1, n - 1)
    ends = np.r_[:4, 4 * n - 4 : 4 * n]
    entries = [(ends, ends, np.ones(8))]

    def add_laplacian(row, column, weight):
        left, right = weight[:-1] / h**2, weight[1:] / h**2
        for offset, values in ((-4, -left), (0, left + right), (4, -right)):
            entries.append((k + row, k + column + offset, values))

    add_laplacian(0, 0, eps)
    for i in range(3):
        add_laplacian(i + 1, i + 1, d[:, i])
        add_laplacian(i + 1, 0, d[:, i] * Z[i] * (c[1:, i] + c[:-1, i]) / 2)
        entries.append((k, k + i + 1, np.full(n - 2, -Z[i])))
        entries.append((k + i + 1, k + i + 1, np.full(n - 2, 1 / dt)))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    target = np.vstack(
        [[0, *OUTSIDE], np.column_stack([-bubble, c[1:-1] / dt]), [voltage, *INSIDE]]
    )
    matrix = sparse.csc_array((values, (rows, columns)))
    solution = spsolve(matrix, target.ravel(), permc_spec="NATURAL").reshape(n, 4)
    return solution[:, 0], solution[:, 1:]


def delay_ms(drive_mV=160.0, cells=800, steps=300):
    """Relax from eq33, step the voltage, and move the interface by forward Euler (eq15)."""
    x = np.linspace(-1, 1, cells + 1)
    c = np.where(x[:, None] < 0, OUTSIDE, INSIDE) * (np.abs(x) > S - 1e-12)[:, None]
    for voltage in (0.0, drive_mV / THERMAL_MV):
        for dt in np.geomspace(1e-2, 1e4, 10):
            phi, c = solve(x, c, -S, voltage, dt)
    time, faces = 0.0, np.linspace(-S, S, steps + 1)
    for s_b, after in pairwise(faces):
        f = (np.interp(S, x, phi) - np.interp(s_b, x, phi)) / (S - s_b)
        dt = (after - s_b) / (2 * DB * QB * f)
        phi, c = solve(x, c, after, voltage, dt)
        time += dt
    return time * T0_MS
