"""The voltage behind a series resistance R, on a capacitance C: R C dV/dt = command - V - R I.

This is the reduced amplifier model of Lei and others 2020, Phil Trans R Soc A 378:20190348. It is
solved on a fine grid, in NumPy. A model of the channel sees the answer as a few straight pieces.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_banded

from jaxgate.kinetics.grid import runs
from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol

_GROWTH = 0.02  # of the grid's steps, with the time since a jump or a kink
_RAMP_mV, _KINK_mV = 0.25, 5.0  # a step's span on a ramp; a kink is as old as it takes to move this
_QUICKEST_ms = 0.02  # where the grid's steps stop shrinking, unless the lag is shorter
_FEW_CORNERS = 200  # of a command, which then all become knots
PROBE_mV = 1e-3  # by which a voltage is moved to find the current's slope
_STRIDE_mV = 20.0  # the most that one iteration moves the voltage
_ITERATIONS, _SETTLED = 200, 0.1  # the last step, as a share of the tolerance


@dataclass(frozen=True)
class Membrane:
    """One sweep on a grid that has each jump's time twice. Its first point is the hold."""

    resistance_GOhm: float  # which is mV for each pA
    lag_ms: float
    time_ms: Vector
    command_mV: Vector
    voltage_mV: Vector  # straight between the knots
    knots: Vector  # places in the grid
    tolerance_mV: Any  # of the straight pieces, for each point
    current_pA: Any = 0.0  # that left this voltage
    noise_mV: Any = 0.0  # that the noise of a recorded current brings
    noise_ms: float = 0.0  # the time over which that noise is alike

    @classmethod
    def of(
        cls, resistance_MOhm: float, capacitance_pF: float, command: Protocol, times_ms: Vector
    ) -> Self:
        """At the command, on a grid that holds these times and ends with the last."""
        resistance = resistance_MOhm / 1000
        lag = resistance * capacitance_pF
        last = max(times_ms.max(), _QUICKEST_ms)
        corners = command.outline(last).start_ms
        jumps = np.union1d(0.0, command.jumps()[command.jumps() <= last + 1e-9])
        graded = _graded(command, last, min(lag / 4 or np.inf, _QUICKEST_ms))
        time = np.unique(np.r_[graded, times_ms[times_ms > 0], jumps, last].round(9))
        time = np.sort(np.r_[time, jumps])
        before = np.diff(time, append=np.inf) == 0
        voltage = command.voltage(time - 1e-9 * before)
        bends = np.isin(time, corners if corners.size <= _FEW_CORNERS else jumps)
        knots = np.union1d(np.flatnonzero(bends & ~(before & (lag > 0))), [1, time.size - 1])
        tolerance = 5e-5 * max(np.ptp(voltage), 10.0)
        return cls(resistance, lag, time, voltage, voltage, knots[knots > 0], tolerance)

    @cached_property
    def before_jump(self) -> Vector:
        return np.diff(self.time_ms, append=np.inf) == 0

    @property
    def protocol(self) -> Protocol:
        knots = self.knots
        return Protocol.sampled(self.voltage_mV[0], self.time_ms[knots], self.voltage_mV[knots])

    def at(self, values: Vector, time_ms: Vector) -> Vector:
        """Values on the grid, at other times. A time on a jump belongs to the new level."""
        return np.interp(time_ms, self.time_ms - 1e-9 * self.before_jump, values)

    def spread(self, values: Vector, time_ms: Vector, lasting: bool = False) -> Vector:
        """Samples on the grid: straight between them, and never across a jump.

        Beyond the samples they fade at once. `lasting` ones stay level, but rise from a smaller
        value before the jump.
        """
        edges = np.append(np.flatnonzero(self.before_jump) + 1, self.time_ms.size)
        firsts = np.append(np.searchsorted(time_ms, self.time_ms[edges[:-1]] - 1e-10), time_ms.size)
        found, spacing = np.zeros(self.time_ms.size), np.ptp(time_ms) / time_ms.size + 1e-9
        found[0] = values[: firsts[0]].mean() if firsts[0] else 0.0
        for i in np.flatnonzero(np.diff(firsts)):
            cells, rows = slice(*edges[i : i + 2]), slice(*firsts[i : i + 2])
            time, own = time_ms[rows], values[rows]
            ends, outer = (time[0] - spacing, time[-1] + spacing), (0.0, 0.0)
            if lasting:
                ends = self.time_ms[cells.start] - 1e-9, ends[1]
                outer = min(found[cells.start - 1], own[0], key=abs), own[-1]
            time, own = np.r_[ends[0], time, ends[1]], np.r_[outer[0], own, outer[1]]
            found[cells] = np.interp(self.time_ms[cells], time, own)
        return found

    def passed(self, values: Vector, time_ms: Vector) -> Vector:
        """As much of these samples as the lag and the straight pieces let through."""
        lagging = self._relaxed(self.spread(values, time_ms))
        return self.at(self.straightened(lagging, self.knots), time_ms)

    def carrying(self, current_pA: Vector) -> Self:
        """At the voltage that this current through the membrane leaves."""
        return self.following(self._driven(current_pA), current_pA)

    def scaled(self, factor: float) -> Self:
        """With the same current and knots, behind a resistance so many times as large."""
        larger = replace(
            self, resistance_GOhm=factor * self.resistance_GOhm, lag_ms=factor * self.lag_ms
        )
        voltage = self.straightened(larger._driven(self.current_pA), self.knots)
        return replace(larger, voltage_mV=voltage)

    def step(self, current_pA: Vector, slope_nS: Vector) -> Vector:
        """To the voltage that a current would leave, if it followed the voltage with this slope."""
        defect = self._driven(current_pA) - self.voltage_mV
        feedback = self.resistance_GOhm * slope_nS
        return defect - self._relaxed(defect * feedback / (1 + feedback), 1 + feedback)

    def _driven(self, current_pA: Vector) -> Vector:
        return self._relaxed(self.command_mV - self.resistance_GOhm * current_pA)

    def _relaxed(self, level: Vector, speed: Any = 1.0) -> Vector:
        """lag dz/dt = speed (level - z) from rest; exact for a level that is straight in a step."""
        if not self.lag_ms:
            return level
        speed = np.broadcast_to(speed, level.shape)
        exponent = np.diff(self.time_ms) * (speed[1:] + speed[:-1]) / 2 / self.lag_ms + 1e-300
        kept, mean = np.exp(-exponent), -np.expm1(-exponent) / exponent
        added = np.r_[level[0], (1 - mean) * level[1:] + (mean - kept) * level[:-1]]
        bands = np.array([np.ones(level.size), np.r_[-kept, 0.0]])
        return solve_banded((1, 0), bands, added, check_finite=False)

    def following(self, voltage_mV: Vector, current_pA: Vector, slack_mV: float = 0.0) -> Self:
        """With straight pieces by least squares, each halved until it is close enough.

        A piece is close if it misses no point by much more than the noise, and if its misses do
        not add up further than noise would. So no corner is made of noise.
        """
        knots, tolerance = self.knots, np.maximum(self.tolerance_mV, slack_mV + 0 * voltage_mV)
        noise = np.broadcast_to(self.noise_mV, voltage_mV.shape)
        while True:
            straight = self.straightened(voltage_mV, knots)
            miss, first, spans = voltage_mV - straight, knots[:-1], np.diff(self.time_ms[knots])
            far = np.abs(miss) > tolerance + 5 * noise
            sums = np.cumsum(miss * self._weights)
            drift = np.maximum.reduceat(sums, first) - np.minimum.reduceat(sums, first)
            allowed = 0.2 * np.minimum.reduceat(tolerance, first) * spans
            allowed += 2.5 * np.maximum.reduceat(noise, first) * np.sqrt(self.noise_ms * spans)
            halved = np.logical_or.reduceat(far, first) | far[knots[1:]] | (drift > allowed)
            middles = (first + knots[1:])[halved] // 2
            middles += self.before_jump[middles] & (self.lag_ms > 0)  # a lag leaves no jump
            if (more := np.union1d(knots, middles)).size == knots.size:
                return replace(self, voltage_mV=straight, knots=knots, current_pA=current_pA)
            knots = more

    @cached_property
    def _weights(self) -> Vector:
        return np.gradient(self.time_ms) + 1e-15

    def straightened(self, voltage_mV: Vector, knots: Vector) -> Vector:
        """The nearest voltage that is straight between these knots. The hold stays as it is."""
        time, weight, voltage = self.time_ms[1:], self._weights[1:], voltage_mV[1:]
        piece = np.searchsorted(knots[:-1], np.arange(1, voltage_mV.size), "right") - 1
        start, span = self.time_ms[knots][piece], np.diff(self.time_ms[knots])[piece]
        share = (time - start) / np.where(span > 0, span, 1.0)
        share[-1] = 1.0

        def summed(left: Vector, right: Vector) -> Vector:
            own = np.bincount(piece, weight * left, knots.size)
            return own + np.bincount(piece + 1, weight * right, knots.size)

        beside = summed(0 * share, share * (1 - share))
        bands = np.array([beside, summed((1 - share) ** 2, share**2), np.roll(beside, -1)])
        pulls = summed((1 - share) * voltage, share * voltage)
        levels = solve_banded((1, 1), bands, pulls, check_finite=False)
        return np.r_[voltage_mV[0], (1 - share) * levels[piece] + share * levels[piece + 1]]


def _graded(command: Protocol, last_ms: float, quickest_ms: float) -> Vector:
    """Times that crowd after each jump and sharp kink, and cut ramps evenly."""
    start, begin, end = command.outline(last_ms)
    slope = (end - begin) / np.diff(start, append=np.inf)
    jumped = begin != np.r_[command.hold_mV, end[:-1]]
    own_age = np.where(jumped, 0.0, _KINK_mV / (np.abs(np.diff(slope, prepend=0.0)) + 1e-9))
    start = np.minimum(start, last_ms)
    age = quickest_ms + start - np.maximum.accumulate(start - np.minimum(own_age, last_ms))
    duration = np.diff(start, append=last_ms)
    folds = np.log1p(duration / age)
    piece, share = _shares(folds / _GROWTH)
    crowded = start[piece] + age[piece] * np.expm1(share * folds[piece])
    piece, share = _shares(np.abs(slope) * duration / _RAMP_mV)
    return np.r_[crowded, start[piece] + share * duration[piece]]


def _shares(counts: Vector) -> tuple[Vector, Vector]:
    """Each piece cut evenly into about so many parts: their pieces, and where they begin."""
    counts = np.ceil(counts).astype(int).clip(1)
    piece, place = runs(counts)
    return piece, place / counts[piece]


Currents = Callable[[list[Membrane]], list[Vector]]  # through each membrane, on its grid


def close_loop(membranes: list[Membrane], currents_of: Currents) -> list[Membrane] | None:
    """The voltages that agree with the currents which they drive; None if none are found.

    Plain iteration diverges where R times the conductance is above 1. So each step allows for the
    current's own change, and a sweep that still swings takes shorter steps.
    """
    damping, steps = np.ones(len(membranes)), [0 * each.time_ms for each in membranes]
    slopes, slow = list(steps), False
    largest = unprobed_mV = np.inf  # the last step, and the way since the slopes were found
    for _ in range(_ITERATIONS):
        currents = currents_of(membranes)
        if slow and unprobed_mV > 1.0:
            slopes, unprobed_mV = _slopes(membranes, currents, currents_of), 0.0
        if not np.isfinite(np.concatenate([*currents, *slopes])).all():
            return None
        moved, settled = [], True
        for i, old in enumerate(membranes):
            step = old.step(currents[i], slopes[i])
            straight = old.straightened(step, old.knots)
            swings = straight @ steps[i] < -0.6 * steps[i] @ steps[i]
            damping[i] = damping[i] / 2 if swings else min(1.2 * damping[i], 1.0)
            size = np.abs(straight).max()
            voltage = old.voltage_mV + damping[i] * step / max(size / _STRIDE_mV, 1)
            moved.append(old.following(voltage, currents[i], size / 10))
            settled &= moved[-1].knots.size == old.knots.size
            settled &= bool(np.all(np.abs(straight) < _SETTLED * old.tolerance_mV))
            steps[i] = straight
        if settled:
            return moved
        before, largest = largest, max(np.abs(step).max() for step in steps)
        slow, membranes = largest > before / 3 or largest > _STRIDE_mV, moved
        unprobed_mV += min(largest, _STRIDE_mV)
    return None


def _slopes(
    membranes: list[Membrane], currents: list[Vector], currents_of: Currents
) -> list[Vector]:
    """Halfway between the current's answers to a quick change of voltage and to a lasting one.

    For a gate of one time constant, that makes an error fade equally at every frequency.
    """

    def answers(shapes: list[Vector]) -> list[Vector]:
        pairs = list(zip(membranes, shapes, strict=True))
        probed = currents_of([replace(m, voltage_mV=m.voltage_mV + PROBE_mV * x) for m, x in pairs])
        return [(new - old) / PROBE_mV for new, old in zip(probed, currents, strict=True)]

    places = [np.r_[0, each.knots] for each in membranes]
    signs = [(-1.0) ** np.arange(each.size) for each in places]
    grids = [np.arange(each.time_ms.size) for each in membranes]
    quick = answers(list(map(np.interp, grids, places, signs)))
    lasting = answers([np.ones(grid.size) for grid in grids])
    slopes = []
    for grid, knots, sign, zigzag, slow in zip(grids, places, signs, quick, lasting, strict=True):
        fast = np.interp(grid, knots, sign * zigzag[knots])
        slopes.append(np.maximum(fast + np.maximum(slow - fast, 0) / 2, 0))
    return slopes
