"""A map from unbounded variables z, in which the posterior is nearly round, to the coordinates.

It is triangular, after Parno and Marzouk, "Transport map accelerated Markov chain Monte Carlo".
The parameter that fills most of its range comes first. Each later one is a polynomial of those
before it, plus a multiple of its z that is squeezed into its bounds; so a ridge stays straight in z
even where it curves or meets a bound. A gain also follows the size of the prediction. The Jacobian
is exact, so a poor map costs time, never accuracy.
"""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import log_sigmoid
from scipy.special import log_expit

from jaxgate.parameters import Vector

_CURVED = 3  # the loosest parameters, whose products enter the polynomials
_LEVEL = 4.0  # standard deviations at which those products level off


class Draw(NamedTuple):
    coordinates: Any
    sizes: Any  # the log of the prediction's size under each free gain


class Transport(NamedTuple):
    order: Any
    centre: Any  # these two standardise the parameters
    spread: Any
    means: Any  # for each coordinate, a coefficient for each term
    widths: Any  # likewise, of the logarithm

    def terms(self, x: Any, xp: Any = np) -> Any:
        u = ((x - self.centre) / self.spread)[..., self.order]
        level = _LEVEL * xp.tanh(u / _LEVEL)
        curved = [level[..., np.array(each)].prod(-1, keepdims=True) for each in _powers(u)]
        return xp.concatenate([xp.ones((*u.shape[:-1], 1)), u, *curved], axis=-1)

    def parameters(self, z: Array, limits: Array) -> tuple[Array, Array]:
        """And the log of the Jacobian."""

        def place(x: Array, i: Array) -> tuple[Array, Array]:
            terms = self.terms(x, jnp)
            mean, width = self.means[i] @ terms, _width(self.widths[i], terms, jnp)
            value, log_slope = _squeezed(z[i], mean, width, *limits[:, i])
            return x.at[i].set(value), log_slope

        if not self.order.size:
            return self.centre, jnp.zeros(())
        x, log_slopes = lax.scan(place, self.centre, self.order)
        return x, log_slopes.sum()

    def gains(self, z: Array, limits: Array, x: Array, sizes: Array) -> tuple[Array, Array]:
        """Their logarithms, and the log of the Jacobian."""
        terms, own = self.terms(x, jnp), slice(x.size, None)
        mean, width = self.means[own] @ terms - sizes, _width(self.widths[own], terms, jnp)
        logs, log_slopes = _squeezed(z[own], mean, width, *limits[:, own])
        return logs, log_slopes.sum()

    def inverse(self, draws: Draw, limits: Vector) -> Vector:
        coordinates, sizes = draws
        x = coordinates[..., : self.order.size]
        terms, shift = self.terms(x), np.concatenate([0 * x, sizes], axis=-1)
        mean, width = terms @ self.means.T - shift, _width(self.widths, terms, np)
        low, t, high = ((each - mean) / width for each in (limits[0], coordinates, limits[1]))
        return _log_between(low, t) - _log_between(t, high)


def fitted(draws: Draw, limits: Vector) -> Transport:
    """By least squares, from a row for each draw."""
    coordinates, sizes = draws
    count = coordinates.shape[1] - sizes.shape[1]
    x = coordinates[:, :count]
    order = _loosest_first(x / (limits[1] - limits[0])[:count])
    blank = Transport(order, x.mean(axis=0), x.std(axis=0) + 1e-12, None, None)
    terms = blank.terms(x)
    needs = np.array([-1, *range(count), *map(max, _powers(x))])  # the last parameter in each term
    places = np.r_[np.argsort(order), np.full(sizes.shape[1], count)]
    rows = []
    for place, values in zip(places, np.c_[x, coordinates[:, count:] + sizes].T, strict=True):
        known, linear = needs < place, np.arange(needs.size) <= count
        mean = _regression(terms, values, known & linear, known)
        misses = values - terms @ mean
        spread = misses.std() + 1e-12
        logs = np.log(np.abs(misses) + 0.2 * spread)
        width = _regression(terms, logs, needs < 0, known & linear)
        width[0] += np.log(np.std(misses / _width(width, terms, np)) + 1e-12)
        rows.append((mean, width))
    return Transport(*blank[:3], *map(np.array, zip(*rows, strict=True)))


def _powers(x: Any) -> list[tuple[int, ...]]:
    count = min(x.shape[-1], _CURVED)
    pairs = list(combinations_with_replacement(range(count), 2))
    return pairs + [(i, i, i) for i in range(count)] + [(0,) * 4] * bool(count)


def _width(coefficients: Any, terms: Any, xp: Any) -> Any:
    """It levels off, beyond the draws that it was fitted to."""
    return xp.exp(coefficients[..., 0] + 2 * xp.tanh(terms[..., 1:] @ coefficients[..., 1:].T / 2))


def _regression(terms: Vector, values: Vector, kept: Vector, offered: Vector) -> Vector:
    """With the terms that are kept, and those offered that explain more than chance would."""

    def solved(used: Vector) -> tuple[float, Vector]:
        coefficients = np.zeros(used.size)
        coefficients[used] = np.linalg.lstsq(terms[:, used], values)[0]
        misfit = np.log(np.mean((values - terms @ coefficients) ** 2) + 1e-26)
        return misfit + 15 * used.sum() / values.size, coefficients  # draws are not independent

    best, used = solved(kept), kept
    while trials := [used | (np.arange(used.size) == i) for i in np.flatnonzero(offered & ~used)]:
        found = [solved(trial) for trial in trials]
        i = int(np.argmin([score for score, _ in found]))
        if found[i][0] >= best[0]:
            break
        best, used = found[i], trials[i]
    return best[1]


def _loosest_first(x: Vector) -> Vector:
    """Each time the parameter that varies most, given those before it."""
    left, order = x - x.mean(axis=0), np.zeros(0, int)
    for _ in range(x.shape[1]):
        squares = np.sum(left**2, axis=0)
        squares[order] = -1
        order = np.append(order, i := np.argmax(squares))
        left = left - np.outer(left[:, i], left[:, i] @ left) / max(squares[i], 1e-300)
    return order


def _squeezed(z: Array, mean: Array, width: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The quantile sigmoid(z) of a logistic distribution that is cut off at the bounds.

    Far from both, that is mean + width z. Also the log of its slope.
    """
    a, b, up, down = (low - mean) / width, (high - mean) / width, log_sigmoid(z), log_sigmoid(-z)
    below = jnp.logaddexp(up + log_sigmoid(b), down + log_sigmoid(a))
    above = jnp.logaddexp(up + log_sigmoid(-b), down + log_sigmoid(-a))
    between = log_sigmoid(b) + log_sigmoid(-a) + jnp.log(-jnp.expm1((low - high) / width))
    return mean + width * (below - above), jnp.log(width) + up + down + between - below - above


def _log_between(a: Vector, b: Vector) -> Vector:
    """log(sigmoid(b) - sigmoid(a))."""
    return log_expit(b) + log_expit(-a) + np.log(-np.expm1(np.minimum(a - b, -1e-12)))
