"""First latencies of single channels, by maximum likelihood. A value says whether one opened."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxgate.errors import InputError
from jaxgate.findings import serious
from jaxgate.likelihood import rundown
from jaxgate.likelihood.base import (
    ONSET,
    Constraints,
    Density,
    Gains,
    Likelihood,
    Point,
    Reader,
    Scatter,
    padded,
)
from jaxgate.likelihood.dataset import Dataset
from jaxgate.models.conditions import Conditions
from jaxgate.models.guide import Choices, Survey
from jaxgate.models.model import SweepModel, Values
from jaxgate.parameters import Vector
from jaxgate.traces.model import Latencies, Sweep

# Where latencies have a longest, the last few would fix it far more tightly than any interval
# from the curvature can describe. So this share of them, or at least this many, counts as censored.
_TAIL, _FEWEST = 0.08, 4
_UNLIKELY = -25.0  # a log density
_CHANCE = 0.005  # of calling a right model poor, at most


class _Samples(NamedTuple):
    conditions: Conditions
    sweep: Any
    time_ms: Any
    opened: Any

    def predict(self, model: SweepModel, values: Values) -> Array:
        """The log-likelihood of each point."""
        time_ms = jnp.maximum(self.time_ms - values[ONSET], 0.0)
        return jnp.where(self.opened, *model.latency(values, self.conditions)(self.sweep, time_ms))

    def score(self, x: Array, linear: Array, constraints: Constraints) -> Point:
        weighed = constraints.weight * linear
        sums = weighed.sum(axis=1)
        return Point(x, -2 * sums[0], jnp.ones(1), -sums[1:], weighed[1:] @ linear[1:].T)

    def resolution(self, loss: Any) -> Any:
        return 1e-6

    def at(self, sweep: Vector, time_ms: Vector) -> Self:
        return self._replace(sweep=sweep, time_ms=time_ms, opened=np.zeros(sweep.size, bool))


@dataclass(frozen=True)
class FirstLatencies(Likelihood):
    has_gain: ClassVar[bool] = False
    remedy: ClassVar[str] = (
        "More latencies, at more test potentials, would help. They show only the speed of gating, "
        "so fix any parameter that only the size of a current can tell from another."
    )

    @staticmethod
    def sweeps_of(file: Latencies) -> Sequence[Sweep]:
        sweeps = []
        for hold, test in np.unique(np.c_[file.hold_mV, file.test_mV], axis=0):
            rows = np.flatnonzero((file.hold_mV == hold) & (file.test_mV == test))
            rows = rows[np.argsort(file.latency_ms[rows], kind="stable")]
            opened = file.opened[rows].astype(float)
            sweeps.append(
                Sweep(f"{hold:g} to {test:g} mV", hold, test, file.latency_ms[rows], opened)
            )
        return sweeps

    @staticmethod
    def describe(file: Latencies) -> dict[str, Any]:
        return {"quantity": "latency_ms", "unit": "ms", "filter_kHz": None, "filter_poles": 4}

    @staticmethod
    def survey(files: Sequence[Any], data: Dataset) -> Survey:
        most = max(data.sweeps, key=lambda sweep: sweep.values.sum())
        holds, tests = np.transpose([(sweep.hold_mV, sweep.test_mV) for sweep in data.sweeps])
        rise = (most.hold_mV, most.test_mV), float(np.median(most.time_ms)), np.nan
        longest, kelvin = data.time_ms.max(), data.experiment.temperature_K[0]
        return Survey(data.file_of_sweep, holds, tests, *rise, longest, kelvin)

    @classmethod
    def prepared(
        cls, files: Sequence[Any], data: Dataset, model: SweepModel, choices: Choices, options: Any
    ) -> Self:
        if rundown.is_used(model, choices, options) or options.asks_for_sweeps():
            raise InputError(
                "first latencies have no gain, weights, pore, inactivation, rundown, robust loss "
                "or open probability: leave those out."
            )
        longest = model.guide.adapt_to_latencies(choices, cls.survey(files, data))
        if longest is not None and data.sweep.size > 2 * _FEWEST:
            shares = data.time_ms / longest[data.sweep]
            limit = np.sort(shares)[-1 - max(_FEWEST, round(_TAIL * shares.size))]
            time_ms = np.where(shares > limit, limit * longest[data.sweep], data.time_ms)
            data = replace(data, time_ms=time_ms, value=data.value * (shares <= limit))
        return cls(files, data, Gains([], np.zeros(len(data.sweeps), int)))

    def samples(self, model: SweepModel, margin_ms: float, freedom: int) -> _Samples:
        data, (conditions, size) = self.data, self._layout(model, margin_ms)
        columns = (padded(x, size, "edge") for x in (data.sweep, data.time_ms, data.value > 0))
        return _Samples(conditions, *columns)

    def fitted(self, gains: Vector, sweep: Vector, prediction: Vector) -> Vector:
        """The share that has opened."""
        return -np.expm1(prediction)

    def observed(self) -> list[tuple[Vector, Vector]]:
        """The Kaplan-Meier estimate."""
        return [
            (each.time_ms, 1 - np.cumprod(1 - each.values / np.arange(each.values.size, 0, -1)))
            for each in self.data.sweeps
        ]

    def scatter(
        self, model: SweepModel, point: Point, linear: Vector, weight: Vector, read: Reader
    ) -> Scatter:
        data, information = self.data, point.curvature
        recorded = np.concatenate([sweep.time_ms for sweep in data.sweeps])
        # The longest latency is itself uncertain, so one must lie well beyond it.
        late = read(data.sweep, np.maximum(recorded / 1.5, data.time_ms))
        stray = recorded[np.minimum(linear[0], late) < _UNLIKELY]
        text = serious(
            "stray latencies",
            f"The model can hardly give the latencies at {', '.join(f'{x:g}' for x in stray[:5])} "
            "ms, so no intervals are given.",
            "Check those sweeps, or censor all at an earlier time.",
        )
        parts = np.zeros(0) if stray.size else information[None]
        warnings: list[str] = [text] if stray.size else []
        warnings += self._misfit(data.split(-np.expm1(read(data.sweep, recorded))))
        doubt, files = np.full((1, 1), 2 / data.sweep.size), [{"rms": None} for _ in self.files]
        return Scatter(information, parts, doubt, information, information, files, warnings)

    def _misfit(self, fitted: list[Vector]) -> list[str]:
        """Kolmogorov's test of each step, which fitted parameters make conservative."""
        found = []
        for sweep, (time, share), model in zip(
            self.data.sweeps, self.observed(), fitted, strict=True
        ):
            shares, count = np.r_[0.0, share], time.size
            # Equal latencies were rounded, so the model may lie anywhere within their step.
            low, high = (shares[np.searchsorted(time, time, side)] for side in ("left", "right"))
            gaps = np.maximum(low - model, model - high).clip(0)
            uncensored = np.arange(count, 0, -1) / np.maximum(1 - shares[:-1], 1 / count)
            worst = int(np.argmax(uncensored * gaps**2))
            if 2 * len(fitted) * np.exp(-2 * uncensored[worst] * gaps[worst] ** 2) < _CHANCE:
                found.append((gaps[worst], sweep.name, time[worst], share[worst], model[worst]))
        return [
            serious(
                "misfit",
                f"The fit is poor for {name}: by {time:.3g} ms, {100 * seen:.0f} % of the sweeps "
                f"have opened, and in the model {100 * model:.0f} %. The misfit is the model's, so "
                "the values may be further from the channel's than their intervals show.",
            )
            for _, name, time, seen, model in sorted(found)[-1:]
        ]

    def density(self, gains: Vector, linear: Vector, weight: Vector, covariance: Any) -> Density:
        return Partial(_log_density, weight)

    def repeated(self, shown: Vector, sweep: int, rms: Any, rng: np.random.Generator) -> Vector:
        count = self.data.sweeps[sweep].time_ms.size
        return rng.binomial(count, shown.clip(0, 1)) / count


def _log_density(weight: Array, prediction: Array, _: Array) -> Array:
    return weight @ prediction[: weight.size]
