"""Nodes and matrices for polynomials on [0, 1]. They are NumPy constants, made once."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray

Matrix = NDArray[np.floating]


class Collocation(NamedTuple):
    """Chebyshev-Lobatto nodes, and matrices that act on values at them."""

    nodes: Matrix
    derivative: Matrix
    integral: Matrix  # from 0 to each node
    coefficients: Matrix


@cache
def collocation(count: int) -> Collocation:
    x = chebyshev.chebpts2(count)
    coefficients = np.linalg.inv(chebyshev.chebvander(x, count - 1))
    derivative = chebyshev.chebval(x, chebyshev.chebder(coefficients, scl=2)).T
    integral = chebyshev.chebval(x, chebyshev.chebint(coefficients, lbnd=-1, scl=0.5)).T
    return Collocation((x + 1) / 2, derivative, integral, coefficients)


@cache
def gauss(count: int) -> tuple[Matrix, Matrix]:
    """Gauss-Legendre nodes and weights."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def interpolation(nodes: Matrix, points: Matrix) -> Matrix:
    """The matrix that takes a polynomial's values at `nodes` to its values at `points`."""
    source, target = (chebyshev.chebvander(2 * x - 1, nodes.size - 1) for x in (nodes, points))
    return np.linalg.solve(source.T, target.T).T
