"""An amplifier's Bessel low-pass filter, as a weighted sum of the model at earlier times."""

from functools import cache
from math import factorial

import numpy as np
from numpy.polynomial import Polynomial

from jaxgate.inference.dataset import Vector
from jaxgate.numerics.spectral import gauss

LAGS = 24


def lags(corner_kHz: float, poles: int) -> tuple[Vector, Vector]:
    """Lags in ms and their weights: a Gauss rule on the impulse response. NaN means no filter."""
    if np.isnan(corner_kHz):
        return np.zeros(LAGS), np.full(LAGS, 1 / LAGS)
    times, weights = _unit_rule(int(poles))
    return times / (2 * np.pi * corner_kHz), weights


@cache
def _unit_rule(n: int) -> tuple[Vector, Vector]:
    """The rule for a corner of 1 rad/ms."""
    bessel = Polynomial(
        [
            factorial(2 * n - k) / (2 ** (n - k) * factorial(k) * factorial(n - k))
            for k in range(n + 1)
        ]
    )
    frequency = np.linspace(0, 10, 10_001)
    corner = np.interp(np.sqrt(2), np.abs(bessel(1j * frequency) / bessel(0)), frequency)
    roots = bessel.roots().astype(complex)
    length = max(2.0, 9 / np.min(-roots.real))  # the response has fallen by e^-9; its delay is 1
    nodes, weights = gauss(LAGS)
    response = (np.exp(np.outer(length * nodes, roots)) @ (1 / bessel.deriv()(roots))).real
    return corner * length * nodes, weights * response / (weights @ response)
