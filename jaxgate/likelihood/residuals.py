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
from jaxgate.likelihood import misfit, noise, robust, rundown, weights
from jaxgate.likelihood.base import Gains, Scatter
from jaxgate.likelihood.components import Residuals, components
from jaxgate.likelihood.dataset import Dataset
from jaxgate.likelihood.weights import ACCURACY, whitened
from jaxgate.parameters import Vector
from jaxgate.traces.model import Traces


class _FileNoise(NamedTuple):
    parts: Vector
    doubt: Vector
    sizes: dict[str, float]
    subtracted: float = 0.0  # the mean variance that the baseline and the leak add
    lag_one: float | None = None  # the correlation of neighbours, if they are correlated
    leak: list[float] | None = None  # how one standard error of the leak moves the gradient
    slow_kind: str | None = None


class _BlockMeans(NamedTuple):
    """Of one file, with a row for each sweep."""

    residuals: Residuals
    shapes: Vector  # of the covariance, for each kind of noise
    samples: Vector  # in each block
    level: Vector  # of the fit
    steps_mV: Vector  # from the hold, if a leak was measured
    pull: Vector  # how each block's mean moves the gradient


@dataclass(frozen=True)
class Misses:
    """A fit to sweeps, to first order."""

    files: list[Traces]
    data: Dataset
    gains: Gains
    linear: Vector  # the fitted values, and their slopes by each parameter
    trust: Vector  # the robust weight of each point
    plateau: Callable[[], Vector]  # of each sweep
    size_effect: Vector | None = None

    @cached_property
    def residual(self) -> Vector:
        return robust.effective_residuals(self.data.value - self.linear[0], self.trust)

    @property
    def freedom(self) -> int:
        return self.data.sweep.size - len(self.linear[1:]) - self.gains.free

    def scatter(self) -> Scatter:
        data, variances = self.data, self._white_variances()
        once = whitened(self.linear, self.size_effect, data.weight, data.sweep)
        twice = whitened(once, self.size_effect, data.weight, data.sweep)
        edges = np.searchsorted(data.file, np.arange(len(self.files) + 1))
        found, curvatures, whites, records = [], [], [], []
        warnings: list[str] = []
        for file, rows in zip(self.files, map(slice, edges, edges[1:]), strict=True):
            weight, level = data.weight[rows], float(variances[rows].mean())
            curvatures.append(self._normal_matrix(once, rows, weight))
            whites.append(self._normal_matrix(twice, rows, weight**2 * variances[rows]))
            doubt = np.full((1, 1), 2 * data.sweep.size / max(self.freedom, 1) / weight.size)
            means = self._block_means(file, rows, variances[rows] / level)
            structured = means and self._structured(file, rows, means)
            found.append(structured or _FileNoise(whites[-1][None], doubt, {"white": level}))
            records.append(self._record(file, rows, found[-1]))
            if means:
                warnings += rundown.trend(file, records[-1]["misfit"], *means[:4])
        if stray := np.count_nonzero(self.trust < 0.2):
            said = f"The robust loss gives {stray} stray point(s) under a fifth of their weight."
            warnings.append(note("stray points", said))
        if self.freedom:
            meats = [each.parts.sum(axis=0) for each in found]
            warnings += weights.offer(records, curvatures, meats, len(self.linear[1:]))
        curvature = walked = np.sum(curvatures, axis=0)
        if self.trust.min() < 1:
            trusted = data.weight * self.trust
            linear = whitened(self.linear, self.size_effect, trusted, data.sweep)
            walked = self._normal_matrix(linear, slice(None), trusted)
        parts = np.concatenate([each.parts for each in found]) if self.freedom else np.zeros(0)
        doubt = block_diag(*(each.doubt for each in found))
        return Scatter(curvature, parts, doubt, np.sum(whites, axis=0), walked, records, warnings)

    def _normal_matrix(self, linear: Vector, rows: slice, weight: Vector) -> Vector:
        """J' diag(weight) J, without a dense column for each gain."""
        fitted, slopes, count = linear[0, rows], linear[1:, rows], self.gains.free
        corner = np.reshape([slopes @ (weight * row) for row in slopes], (len(slopes),) * 2)
        if not count:
            return corner
        group, pull = self.gains.of_sweep[self.data.sweep[rows]], weight * fitted
        sums = np.array([np.bincount(group, pull * row, count) for row in linear[:, rows]])
        return np.block([[corner, sums[1:]], [sums[1:].T, np.diag(sums[0])]])

    def _white_variances(self) -> Vector:
        """One level for each file, or each weight within it."""
        data, squares = self.data, self.residual**2
        count, first = np.bincount(data.file), np.flatnonzero(np.diff(data.sweep, prepend=-1))
        pooled = (np.bincount(data.file, squares) / count)[data.file]
        key = data.file_of_sweep + 1j * np.maximum.reduceat(data.weight, first)
        kind = np.unique(key, return_inverse=True)[1][data.sweep]
        # A few points are a poor witness of their own noise, so they lean on the file's.
        own = (np.bincount(kind, squares)[kind] + 10 * pooled) / (np.bincount(kind)[kind] + 10)
        floor = ACCURACY**2 * np.bincount(data.file, data.value**2) / count
        return np.maximum(own * squares.size / max(self.freedom, 1), floor[data.file])

    def _block_means(self, file: Traces, rows: slice, uneven: Vector) -> _BlockMeans | None:
        """Unless the residuals are too few or too small to show any structure."""
        data, fitted, residual = self.data, self.linear[0, rows], self.residual[rows]
        if np.mean(residual**2) <= ACCURACY**2 * np.mean(data.value[rows] ** 2):
            return None
        sweep = data.sweep[rows] - data.sweep[rows][0]
        sweeps = np.arange(sweep[-1] + 1) + data.sweep[rows][0]
        blocks, group = noise.blocks_of(sweep, fitted), self.gains.of_sweep[sweeps]
        linear = np.array([blocks.mean(row) for row in self.linear[:, rows]])
        level, steps = linear[0], np.zeros(blocks.count.shape)
        own = self.gains.free and group[0] != group[-1]
        design = [*linear[1:]] + [level] * bool(self.gains.free and not own)
        if noise.leak_variance("white", file.subtraction):
            holds = np.array([each.hold_mV for each in file.sweeps])
            design.append(steps := blocks.mean(data.voltage_mV[rows] - holds[sweep]))
        used = blocks.count > 0
        if used.sum() - len(design) - own * sweeps.size < 4:
            return None
        shapes = noise.shapes(noise.KINDS, blocks, fitted, self.plateau()[sweeps], file.subtraction)
        shapes[0] *= blocks.mean(uneven).max(axis=1)[:, None, None]
        columns = np.stack(design or [0 * level], axis=-1)
        residuals = Residuals(blocks.mean(residual), used, columns, level if own else None)
        weight = blocks.sum(data.weight[rows])
        if self.size_effect is not None:
            effect, row = blocks.mean(self.size_effect[rows]), np.indices(used.shape)[0]
            flat = linear.reshape(len(linear), -1)
            for _ in range(2):
                flat = whitened(flat, effect.ravel(), weight.ravel(), row.ravel())
            linear = flat.reshape(linear.shape)
        gains = [(group == gain)[:, None] * linear[0] for gain in range(self.gains.free)]
        pull = np.stack([*linear[1:], *gains], axis=-1) * weight[..., None]
        return _BlockMeans(residuals, shapes, blocks.count, level, steps, pull)

    def _structured(self, file: Traces, rows: slice, means: _BlockMeans) -> _FileNoise | None:
        """One file's noise, unless it is white and nothing was subtracted."""
        residual, subtraction = self.residual[rows], file.subtraction
        found = components(means.shapes, means.residuals)
        kinds, sizes = [noise.KINDS[i] for i in found.chosen], found.sizes
        rho, alike = noise.autocorrelation(self.data.sweep[rows], residual)
        # Noise that is correlated within the blocks alone shows in the size of the white kind.
        alike |= bool(sizes[0] / np.mean(residual**2) > 1 + 3 * np.sqrt(found.doubt[0, 0]))
        if len(kinds) == 1 and not alike and subtraction is None and self.size_effect is None:
            return None
        scaled = sizes[:, None, None, None] * means.shapes[found.chosen]
        pull = means.pull.reshape(means.samples.size, -1)
        parts = pull.T @ (scaled @ means.pull).reshape(len(kinds), *pull.shape)
        leaks = sizes * [noise.leak_variance(kind, subtraction) for kind in kinds]
        leak = means.steps_mV.ravel() @ pull
        offsets = sizes @ [noise.baseline_variance(kind, subtraction) for kind in kinds]
        subtracted = float(offsets + leaks.sum() * np.mean(means.steps_mV**2))
        # The error of a baseline or a leak is known to make neighbours alike.
        correlated = bool({*kinds} - {*noise.INDEPENDENT} or (alike and not subtracted))
        variances = np.einsum("ksii,si->k", scaled, means.samples)
        return _FileNoise(
            parts + leaks[:, None, None] * np.outer(leak, leak),
            found.doubt,
            dict(zip(kinds, sizes.tolist(), strict=True)),
            subtracted,
            rho if correlated else None,
            (leak * np.sqrt(leaks.sum())).tolist() if leaks.any() else None,
            misfit.slow_kind(dict(zip(kinds, variances, strict=True))),
        )

    def _record(self, file: Traces, rows: slice, found: _FileNoise) -> dict[str, Any]:
        data, linear = self.data, self.linear[:, rows]
        misses, peak = data.value[rows] - linear[0], misfit.peak(file.sweeps)
        rms = float(np.sqrt(np.mean(misses**2)))
        levels = misfit.roughness(data.epoch[rows], misses, linear[0])
        level = misfit.noise_level(levels)
        level = None if level is None else float(np.sqrt(level**2 + found.subtracted))
        record = {
            "rms": rms,
            "peak": peak,
            "signal_rms": float(np.sqrt(np.mean(data.value[rows] ** 2))),
            "noise": level,
            "lag_one": found.lag_one,
            "noise_sizes": found.sizes,
            "weight": float(np.median(data.weight[rows])),
            "leak_pull": found.leak,
        }
        if found.slow_kind == "channels" and misfit.is_channel_noise(file, rms, levels):
            return record | {"misfit": False}
        if found.slow_kind == "sweep size" and found.sizes["sweep size"] < misfit.SCATTER**2:
            within = misfit.rms_within_sweeps(data.sweep[rows], misses, linear)
            if misfit.is_noise_alone(within, level, peak):
                scatter = found.sizes["sweep size"] ** 0.5
                return record | {"sweep_scatter": scatter, "misfit": False}
        return record | {"misfit": misfit.exceeds_noise(rms, level, peak)}
