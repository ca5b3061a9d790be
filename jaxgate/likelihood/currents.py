"""Sweeps of current or conductance, by least squares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from scipy.special import stdtrit

from jaxgate.errors import InputError
from jaxgate.findings import detail
from jaxgate.likelihood import rundown
from jaxgate.likelihood.base import (
    Density,
    Likelihood,
    Point,
    Reader,
    Scatter,
    padded,
)
from jaxgate.likelihood.dataset import Dataset
from jaxgate.likelihood.gains import gains_of
from jaxgate.likelihood.lowpass import filter_of
from jaxgate.likelihood.residuals import Misses
from jaxgate.likelihood.survey import survey_of
from jaxgate.likelihood.sweeps import SweepSamples, sweep_sums
from jaxgate.likelihood.weights import weighted, whitened
from jaxgate.models.conditions import for_rows
from jaxgate.models.guide import Choices, Survey
from jaxgate.models.model import SweepModel
from jaxgate.parameters import Vector
from jaxgate.traces.model import Sweep, Traces

# Above this many points, the starts race on means of neighbouring points, and the winner goes on.
_DENSE, _THINNED = 4096, 1000
LATE_ms = 1e9


@dataclass(frozen=True)
class Currents(Likelihood):
    has_gain: ClassVar[bool] = True

    @staticmethod
    def sweeps_of(file: Traces) -> Sequence[Sweep]:
        return file.sweeps

    @staticmethod
    def describe(file: Traces) -> dict[str, Any]:
        names = "quantity", "unit", "filter_kHz", "filter_poles"
        applied = "series_resistance_MOhm", "capacitance_pF", "sweep_interval_ms"
        optional = {name: getattr(file, name) for name in applied}
        optional["amplifier"] = dict(file.amplifier) or None
        optional["subtraction"] = file.subtraction and vars(file.subtraction)
        known = {name: value for name, value in optional.items() if value is not None}
        return {name: getattr(file, name) for name in names} | known

    @staticmethod
    def survey(files: Sequence[Any], data: Dataset) -> Survey:
        return survey_of(data)

    @classmethod
    def prepared(
        cls, files: Sequence[Any], data: Dataset, model: SweepModel, choices: Choices, options: Any
    ) -> Self:
        data = weighted(data, options.weighting, options.weights)
        experiment = data.experiment
        if experiment.conductance.any() and "reversal_mV" in {*choices.free} & {*model.supplied}:
            raise InputError(
                "a conductance was worked out with a reversal potential, so it cannot tell that: "
                "fit currents, or leave reversal_mV fixed."
            )
        choices.notes += [
            detail(
                "subtraction",
                "The intervals include the error of the baseline"
                f"{' and the leak' * (file.subtraction.leak_span_mV is not None)} of {file.name}.",
                subject=file.name,
            )
            for file in files
            if file.subtraction
        ]
        gains = gains_of(files, data, choices, options)
        if not rundown.is_used(model, choices, options):
            return cls(files, data, gains)
        orders, parameters = rundown.declared(files, choices, options)
        return cls(files, data, gains, orders=orders, parameters=parameters)

    def check(self, model: SweepModel) -> None:
        data, experiment = self.data, self.data.experiment
        if experiment.conductance.any() and model.pore.divides_by_force():
            reversal = np.where(experiment.conductance, experiment.reversal_mV, np.nan)[data.sweep]
            undefined = (data.voltage_mV == reversal) & (model.closes | (data.time_ms >= 0))
            for voltage in reversal[undefined]:
                raise InputError(
                    f"a conductance is not defined at the reversal potential, {voltage:g} mV: "
                    "leave that sweep out with --sweeps."
                )

    def samples(self, model: SweepModel, margin_ms: float, freedom: int) -> SweepSamples:
        data, (conditions, size) = self.data, self._layout(model, margin_ms)
        rows = for_rows(np.arange(len(data.sweeps)), conditions.clamp)
        files = [self.files[i] for i in data.file_of_sweep[rows]]
        protocols = [data.experiment.protocols[i] for i in rows]
        zeroed = np.array([file.subtraction is not None for file in files], dtype=float)
        sweep = padded(data.sweep, size, "edge")
        return SweepSamples(
            conditions,
            filter_of(protocols, [x.filter_kHz for x in files], [x.filter_poles for x in files]),
            zeroed if model.closes and zeroed.any() else None,
            {name: order[rows] for name, order in self.orders.items()},
            np.float64(max(freedom, 1)),
            np.float64(data.sweep.size),
            sweep,
            padded(data.time_ms, size, "edge"),
            padded(data.value, size),
            self.gains.of_sweep[sweep],
            None if self.size_effect is None else padded(self.size_effect, size),
        )

    def coarser(self) -> Self | None:
        if self.data.sweep.size <= _DENSE:
            return None
        data, effect = self.data.thinned(_THINNED), self.size_effect
        if effect is not None:
            effect = replace(self.data, value=effect).thinned(_THINNED).value
        return replace(self, data=data, least=self.least._replace(points=0), size_effect=effect)

    def fitted(self, gains: Vector, sweep: Vector, prediction: Vector) -> Vector:
        return gains[self.gains.of_sweep[sweep]] * prediction

    def observed(self) -> list[tuple[Vector, Vector]]:
        data = self.data
        return list(zip(data.split(data.time_ms), data.split(data.value), strict=True))

    def scatter(
        self, model: SweepModel, point: Point, linear: Vector, weight: Vector, read: Reader
    ) -> Scatter:
        @cache
        def plateau() -> Vector:
            sweeps = np.arange(len(self.data.sweeps))
            late = 0 * sweeps if model.closes else read(sweeps, np.full(sweeps.size, LATE_ms))
            return np.nan_to_num(self.fitted(point.gains, sweeps, late))

        scaled = self.fitted(point.gains, self.data.sweep, linear)
        trust = weight / self.data.weight
        files, effect = [*self.files], self.size_effect
        return Misses(files, self.data, self.gains, scaled, trust, plateau, effect).scatter()

    def density(self, gains: Vector, linear: Vector, weight: Vector, covariance: Any) -> Density:
        """The residuals have the fitted noise along the directions that move the parameters.

        Across them they count as white. For white noise this is the exact likelihood, with the
        noise level integrated out; for any other, its peak and its width are those of the fit.
        """
        data, group = self.data, self.gains.of_sweep[self.data.sweep]
        root, effect = np.sqrt(weight), self.size_effect
        rows = np.vstack([data.value, gains[group] * linear])
        value, *scaled = root * whitened(rows, effect, weight, data.sweep)
        slopes = np.vstack(
            [*scaled[1:], *(scaled[0] * (group == i) for i in range(self.gains.free))]
        )
        axes, lengths, basis = np.linalg.svd(slopes, full_matrices=False)
        seen = lengths > 1e-5 * lengths.max()
        # The sandwich, in coordinates that each move the weighted residuals by a unit length.
        units, scatter = axes[:, seen] / lengths[seen], covariance.scatter
        pulls = np.linalg.solve(units.T @ scatter.curvature @ units, units.T)
        variances, turn = np.linalg.eigh(pulls @ scatter.parts.sum(axis=0) @ pulls.T)
        basis, freedom = turn.T @ basis[seen], max(data.sweep.size - len(slopes), 1)
        # A size of noise that rests on few sweeps is itself uncertain.
        quantiles = [covariance.quantile(row) for row in turn.T @ (axes * lengths).T[seen]]
        variances = variances * (np.array(quantiles) / stdtrit(freedom, 0.975)).clip(1) ** 2
        across = np.median(variances)
        excess = 1 / variances.clip(1e-6 * across) - 1 / across
        best = scaled[0] - value
        least = excess @ (basis @ best) ** 2 + best @ best / across
        numbers = np.array([across, least, freedom])
        points = root, data.value, data.sweep, effect
        return Partial(_log_density, points, self.gains.of_sweep, basis, excess, numbers)

    def repeated(self, shown: Vector, sweep: int, rms: Any, rng: np.random.Generator) -> Vector:
        return shown + rms * rng.standard_normal((len(shown), 1))


def _log_density(*arguments: Any) -> Array:
    """With the prior 1 / level on the noise, the integral is (sum of squares)^(-points / 2)."""
    points, group, basis, excess, (across, least, freedom), prediction, gains = arguments
    root, value, sweep, effect = points
    misses = gains[group][sweep] * prediction[: sweep.size] - value
    by_sweep = partial(sweep_sums, sweep, group.size)
    residual = root * whitened(misses[None], effect, root**2, sweep, by_sweep)[0]
    squares = excess @ (basis @ residual) ** 2 + residual @ residual / across
    return -sweep.size / 2 * jnp.log1p(jnp.maximum((squares - least) / freedom, -0.999))
