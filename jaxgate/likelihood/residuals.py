"""From the residuals of a fit to sweeps: their noise, and how it moves the fitted values.

The gradient J'W r has the covariance J'W C W J for a noise covariance C. That holds for any
weights W, and for plain least squares with white noise it leads to the usual s^2 (J'J)^-1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from jaxgate.findings import note
from jaxgate.likelihood import misfit, noise, robust
from jaxgate.likelihood.base import Gains, Scatter
from jaxgate.likelihood.components import Residuals, components
from jaxgate.likelihood.dataset import Dataset
from jaxgate.parameters import Vector
from jaxgate.traces.model import Traces

_ACCURACY = 1e-6  # of the solvers: the least noise that is assumed, relative to the data


class _FileNoise(NamedTuple):
    parts: Vector
    doubt: Vector
    sizes: dict[str, float]
    subtracted: float = 0.0  # the mean variance that the baseline and the leak add
    lag_one: float | None = None  # the correlation of neighbours, if they are correlated
    leak: list[float] | None = None  # how one standard error of the leak moves the gradient
    shown: Vector | float = 0.0
    variances: Vector | None = None  # that each kind adds to the block means


@dataclass(frozen=True)
class Misses:
    """A fit to sweeps, to first order."""

    files: list[Traces]
    data: Dataset
    gains: Gains
    fitted: Vector
    slopes: Vector  # of the fitted values, by each parameter
    trust: Vector  # the robust weight of each point
    plateau: Callable[[], Vector]  # of each sweep

    @cached_property
    def residual(self) -> Vector:
        return robust.effective_residuals(self.data.value - self.fitted, self.trust)

    @property
    def freedom(self) -> int:
        return self.fitted.size - len(self.slopes) - self.gains.free

    def normal_matrix(self, weight: Vector) -> Vector:
        """J' diag(weight) J, without a dense column for each gain."""
        corner, count = (weight * self.slopes) @ self.slopes.T, self.gains.free
        if not count:
            return corner
        group, pull = self.gains.of_sweep[self.data.sweep], weight * self.fitted
        side = np.reshape([np.bincount(group, pull * row) for row in self.slopes], (-1, count))
        return np.block([[corner, side], [side.T, np.diag(np.bincount(group, pull * self.fitted))]])

    def scatter(self) -> Scatter:
        data, curvature = self.data, self.normal_matrix(self.data.weight)
        variances = self._white_variances()
        found, whites, records, warnings = [], [], [], []
        for i, file in enumerate(self.files):
            rows = data.file == i
            whites.append(self.normal_matrix(rows * data.weight**2 * variances))
            doubt = np.full((1, 1), 2 * rows.size / max(self.freedom, 1) / rows.sum())
            level = float(variances[rows].mean())
            plain = _FileNoise(whites[-1][None], doubt, {"white": level})
            found.append(self._structured(file, rows, variances[rows] / level) or plain)
            records.append(self._record(file, rows, found[-1]))
        if stray := np.count_nonzero(self.trust < 0.2):
            said = f"The robust loss gives {stray} stray point(s) under a fifth of their weight."
            warnings.append(note("stray points", said))
        parts = np.concatenate([each.parts for each in found]) if self.freedom else np.zeros(0)
        doubt = block_diag(*(each.doubt for each in found))
        walked = self.normal_matrix(data.weight * self.trust) if self.trust.min() < 1 else curvature
        shown = np.sum([each.shown + 0 * curvature for each in found], axis=0)
        return Scatter(curvature, parts, doubt, shown, np.sum(whites, 0), walked, records, warnings)

    def _white_variances(self) -> Vector:
        """One level for each file, or each weight within it."""
        data, squares = self.data, self.residual**2
        count, first = np.bincount(data.file), np.flatnonzero(np.diff(data.sweep, prepend=-1))
        pooled = (np.bincount(data.file, squares) / count)[data.file]
        key = data.file_of_sweep + 1j * np.maximum.reduceat(data.weight, first)
        kind = np.unique(key, return_inverse=True)[1][data.sweep]
        # A few points are a poor witness of their own noise, so they lean on the file's.
        own = (np.bincount(kind, squares)[kind] + 10 * pooled) / (np.bincount(kind)[kind] + 10)
        floor = _ACCURACY**2 * np.bincount(data.file, data.value**2) / count
        return np.maximum(own * squares.size / max(self.freedom, 1), floor[data.file])

    def _structured(self, file: Traces, rows: Vector, uneven: Vector) -> _FileNoise | None:
        """One file's noise, unless it is white and nothing was subtracted."""
        data, fitted, residual = self.data, self.fitted[rows], self.residual[rows]
        if np.mean(residual**2) <= _ACCURACY**2 * np.mean(data.value[rows] ** 2):
            return None
        sweep = data.sweep[rows] - data.sweep[rows][0]
        sweeps = np.arange(sweep[-1] + 1) + data.sweep[rows][0]
        blocks, group = noise.blocks_of(sweep, fitted), self.gains.of_sweep[sweeps]
        level, slopes = blocks.mean(fitted), [blocks.mean(row[rows]) for row in self.slopes]
        gains = [(group == gain)[:, None] * level for gain in range(self.gains.free)]
        own = self.gains.free and group[0] != group[-1]
        design = slopes + [level] * bool(self.gains.free and not own)
        steps = np.zeros(level.shape)
        if noise.leak_variance("white", file.subtraction):
            holds = np.array([each.hold_mV for each in file.sweeps])
            design.append(steps := blocks.mean(data.voltage_mV[rows] - holds[sweep]))
        used = blocks.count > 0
        if used.sum() - len(design) - own * sweeps.size < 4:
            return None
        shapes = noise.shapes(noise.KINDS, blocks, fitted, self.plateau()[sweeps], file.subtraction)
        shapes[0] *= blocks.mean(uneven).max(axis=1)[:, None, None]
        columns = np.stack(design or [0 * level], axis=-1)
        means = Residuals(blocks.mean(residual), used, columns, level if own else None)
        found = components(shapes, means)
        chosen, sizes, (rho, alike) = (
            found.chosen,
            found.sizes,
            noise.autocorrelation(sweep, residual),
        )
        # Noise that is correlated within the blocks alone shows in the size of the white kind.
        alike |= bool(sizes[0] / np.mean(residual**2) > 1 + 3 * np.sqrt(found.doubt[0, 0]))
        if chosen.size == 1 and not alike and file.subtraction is None:
            return None
        pull = np.stack(slopes + gains, axis=-1) * blocks.sum(data.weight[rows])[..., None]
        kinds, flat = [noise.KINDS[i] for i in chosen], pull.reshape(used.size, -1)
        leaks = sizes * [noise.leak_variance(kind, file.subtraction) for kind in kinds]
        leak, scaled = steps.ravel() @ flat, sizes[:, None, None, None] * shapes[chosen]
        pushed = scaled @ pull
        parts = flat.T @ pushed.reshape(len(kinds), *flat.shape)
        parts += leaks[:, None, None] * np.outer(leak, leak)
        offsets = sizes @ [noise.baseline_variance(kind, file.subtraction) for kind in kinds]
        subtracted = float(offsets + leaks.sum() * np.mean(steps**2))
        named = dict(zip(kinds, sizes.tolist(), strict=True))
        # The error of a baseline or a leak is known to make neighbours alike.
        correlated = bool({*kinds} - {*noise.INDEPENDENT} or (alike and not subtracted))
        lag_one, shown = rho if correlated else None, found.shown(pushed.sum(axis=0))
        variances = np.einsum("ksii,si->k", scaled, blocks.count)
        pulled = (leak * np.sqrt(leaks.sum())).tolist() if leaks.any() else None
        return _FileNoise(parts, found.doubt, named, subtracted, lag_one, pulled, shown, variances)

    def _record(self, file: Traces, rows: Vector, found: _FileNoise) -> dict[str, Any]:
        misses = (self.data.value - self.fitted)[rows]
        rms = float(np.sqrt(np.mean(misses**2)))
        levels = misfit.roughness(self.data.epoch[rows], misses, self.fitted[rows])
        level = misfit.noise_level(levels)
        level = None if level is None else float(np.sqrt(level**2 + found.subtracted))
        peak = misfit.peak(file.sweeps)
        record = {
            "rms": rms,
            "peak": peak,
            "signal_rms": float(np.sqrt(np.mean(self.data.value[rows] ** 2))),
            "noise": level,
            "lag_one": found.lag_one,
            "noise_sizes": found.sizes,
            "weight": float(np.median(self.data.weight[rows])),
            "leak_pull": found.leak,
        }
        variances = np.ones(1) if found.variances is None else found.variances
        kind = misfit.slow_kind(dict(zip(found.sizes, variances, strict=True)))
        random = kind == "channels" and misfit.is_channel_noise(file, rms, levels)
        if kind == "sweep size" and level is not None:
            parts = (
                self.data.sweep[rows],
                self.fitted[rows],
                np.vstack([misses, self.slopes[:, rows]]),
            )
            random = misfit.is_rundown(*parts, found.sizes[kind], level)
        return record | {"misfit": not random and misfit.exceeds_noise(rms, level, peak)}
