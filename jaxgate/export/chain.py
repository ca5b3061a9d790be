"""The thermal bubble as a chain of states: the open pore, then bubbles of rising width.

Its rates are those of the fit's own scheme without the terms that couple neighbouring fluxes, which
leaves a Markov chain of second order with the exact equilibrium. Cells are added until it agrees
with the full model.
"""

from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.special import softmax

from jaxgate.errors import ComputationError
from jaxgate.export.fitted import Fitted
from jaxgate.export.mmt import Part, horner
from jaxgate.kinetics.clamp import clamp_of
from jaxgate.models.bubble.thermal import chain_rates
from jaxgate.models.conditions import Conditions
from jaxgate.numerics.compiler import quick_jit
from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol, Step

ACCURACY = 3e-3  # of each test sweep's peak, which leaves room for a simulator's own error
_FINENESSES = 1, 2, 3, 4, 6, 8, 12
_SERIES = 1e-3  # the error of a rate's logarithm. That of the equilibrium does not add up.
_FAINT = 0.01  # a sweep's peak counts as at least this share of the largest
_DOUBLINGS = 14
_SHARES = np.outer([2 ** (-2 / 3), 2 ** (-1 / 3), 1], 2.0 ** np.arange(-_DOUBLINGS, 1)).ravel()

_rates = quick_jit(chain_rates, static_argnums=3)
_Sweep = tuple[float, float, float, float]  # the hold, a step, a tail; and how long each lasts


def chain(fit: Fitted) -> Part:
    sweeps = _test_sweeps(fit)
    exact = _reference(fit, sweeps)
    peaks = exact.max(axis=1, keepdims=True).clip(_FAINT * exact.max())
    for fineness in _FINENESSES:
        series = _series(fit, fineness)
        error = np.max(np.abs([_simulated(series, *sweep) for sweep in sweeps] - exact) / peaks)
        if error <= ACCURACY:
            return _written(fit, series, error, exact.max())
    raise ComputationError(
        f"at these values even a chain of {len(series) + 1} states misses the thermal bubble by "
        f"{100 * error:.2g} %, so it is not exported: fit again with narrower --bounds."
    )


def _test_sweeps(fit: Fitted) -> list[_Sweep]:
    low, high, hold = fit.span.low, fit.span.high, fit.hold_mV
    steps = [(hold, -40.0, low), (hold, 0.0, -60.0), (hold, 40.0, -100.0), (low, high, hold)]
    return [(*each, length) for length in (fit.longest_ms, 5.0) for each in steps]


def _reference(fit: Fitted, sweeps: list[_Sweep]) -> Vector:
    """The open probability on the model's finest grid, with a row for each sweep."""
    model: Any = fit.model
    while model.finer():
        model = model.finer()
    protocols = [Protocol(hold, [Step(a, ms), Step(b, ms)]) for hold, a, b, ms in sweeps]
    times = np.outer([sweep[-1] for sweep in sweeps], np.r_[_SHARES, 1 + _SHARES])
    conditions = Conditions(clamp_of(protocols, fit.kelvin, times[:, -1]), None, None)
    rows = np.repeat(np.arange(len(sweeps)), times.shape[1])
    return np.array(_opening(model, fit.values, conditions, rows, times.ravel())).reshape(
        times.shape
    )


def _read(model: Any, values: Any, conditions: Conditions, *points: Any) -> Any:
    return model.opening(values, conditions)(*points)


_opening = quick_jit(_read, static_argnums=0)


def _series(fit: Fitted, fineness: int) -> list[list[Any]]:
    """For each link, the logarithms of its rates toward the open state and away from it."""
    inward, outward = np.log(_rates(fit.values, fit.span.nodes, fit.kelvin, fineness))
    links, owed = [], 0.0
    for toward, away in zip(inward.T, outward.T, strict=True):
        first = fit.span.series(toward, _SERIES)
        # Each second series takes up the errors so far, so that they never add up along the chain.
        wanted = away + first(fit.span.nodes) - toward + owed
        links.append([first, second := fit.span.series(wanted, _SERIES / 2)])
        owed = wanted - second(fit.span.nodes)
    return links


def _at(series: list[list[Any]], voltage_mV: float) -> tuple[Vector, Vector]:
    """The matrix of rates, and its equilibrium."""
    inward, outward = np.transpose([[each(voltage_mV) for each in link] for link in series])
    matrix = np.diag(np.exp(inward), 1) + np.diag(np.exp(outward), -1)
    return matrix - np.diag(matrix.sum(axis=0)), softmax(np.r_[0, np.cumsum(outward - inward)])


def _simulated(series: list[list[Any]], hold: float, step: float, tail: float, ms: float) -> Vector:
    state, seen = _at(series, hold)[1], []
    for voltage_mV in (step, tail):
        matrix, start = _at(series, voltage_mV)[0], state
        for first in _SHARES[:: _DOUBLINGS + 1]:
            change = expm(matrix * ms * first)
            for _ in range(_DOUBLINGS + 1):
                seen.append((state := change @ start)[0])
                change = change @ change
    return np.array(seen)


def _written(fit: Fitted, series: list[list[Any]], error: float, peak: float) -> Part:
    part, count = Part(), len(series) + 1
    # A solver's absolute tolerance would swamp an open state that is hardly ever occupied.
    total = 10.0 ** max(np.floor(-np.log10(peak)), 0)
    fit.span.declare(part)
    for i, link in enumerate(series):
        for name, each in zip(("shrink", "grow"), link, strict=True):
            part.define(f"{name}{i}", f"1 [1/ms] * exp({horner(each)})", "1/ms")
    for i, start in enumerate(total * _at(series, fit.hold_mV)[1]):
        wider = [f"shrink{i} * s{i + 1} - grow{i} * s{i}"] * (i + 1 < count)
        narrower = [f"grow{i - 1} * s{i - 1} - shrink{i - 1} * s{i}"] * (i > 0)
        part.state(f"s{i}", " + ".join(wider + narrower), start)
    part.share = f"s0 / {total:g}"
    part.notes += [
        "The thermal bubble is jaxgate's extension. It is not the model of Song, Eisenberg, Xu and "
        "Huang, 'A Bubble Model for the Gating of Kv Channels'.",
        f"It is written as a Markov chain of {count} states, which sum to {total:g}: s0 is open, "
        "and the others are bubbles of rising width. The chain is stiff, so use an implicit "
        f"solver. On test steps with tails it met the full model to {100 * error:.2g} % of the "
        "peak.",
        f"Its rates hold at {fit.kelvin:g} K and {fit.span}; beyond that they stay constant.",
    ]
    return part
