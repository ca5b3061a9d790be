"""The loss of a fit, as arrays on the device.

Every number is data and every length is padded to one of a few sizes, so a compiled fit serves
new values and slightly longer files. Gains enter linearly, so they are solved for, not searched.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgate.inference import lowpass
from jaxgate.inference.dataset import Dataset, Vector
from jaxgate.inference.models.interface import Distinct, Model, Steps
from jaxgate.inference.space import Space

_CHUNK = 2**19  # model values computed at once, which bounds the memory


class Member(NamedTuple):
    """What differs between the fits of one batch. Equal bounds hold a parameter fixed."""

    bounds: Any  # lower and upper, of the coordinates
    gain_bounds: Any
    weight: Any


class _Points(NamedTuple):
    conditions: Any  # hold, test, temperature and reversal
    test_row: Any
    jump_row: Any
    filter_row: Any
    factor: Any
    time_ms: Any
    value: Any


class Objective(eqx.Module):
    """Least squares for sweeps, or -2 log likelihood for first latencies."""

    model: Model = eqx.field(static=True)
    free: tuple[tuple[str, float | None], ...] = eqx.field(static=True)  # names and scales
    latencies: bool = eqx.field(static=True)
    fixed: dict[str, Any]
    points: _Points
    tests: Distinct  # without their rows, which are among the points
    jumps: Distinct
    filters: Any  # the lags and weights of each filter, or None
    group: Any  # the gain of each point

    def predict(self, x: Array) -> Array:
        """The model at a gain of 1 at each point; for latencies, the log-likelihood of each."""
        return self._by_chunk(lambda points: self._predict(x, points))

    def linearize(self, x: Array) -> Array:
        """The prediction in the first row, and its derivatives in the others."""

        def chunk(points: _Points) -> Array:
            def along(tangent: Any) -> tuple[Array, Array]:
                return jax.jvp(jax.jit(lambda x: self._predict(x, points)), (x,), (tangent,))

            value, slopes = jax.vmap(along, out_axes=(None, 0))(np.eye(x.size))
            return jnp.concatenate([value[None], slopes])

        return self._by_chunk(chunk)

    def score(self, prediction: Array, member: Member) -> tuple[Array, Array]:
        """Half the loss, and its derivative with respect to the prediction."""
        if self.latencies:
            return -jnp.dot(member.weight, prediction), -member.weight
        products = member.weight * prediction * jnp.stack([self.points.value, prediction])
        sums = jax.ops.segment_sum(products.T, self.group, member.gain_bounds.shape[1])
        best = sums[:, 0] / jnp.where(sums[:, 1] > 1e-200, sums[:, 1], jnp.inf)
        # The loss is stationary in a free gain, and a clipped one does not move.
        gain = lax.stop_gradient(jnp.clip(best, *member.gain_bounds))[self.group]
        residual = gain * prediction - self.points.value
        return jnp.dot(member.weight * residual, residual) / 2, member.weight * residual * gain

    def _by_chunk(self, function: Any) -> Array:
        size = _chunk_size(self.filters is not None)
        if self.group.size <= size:
            return function(self.points)
        chunks = jax.tree.map(lambda x: x.reshape(-1, size), self.points)
        result = jnp.moveaxis(lax.map(function, chunks), 0, -2)
        return result.reshape(*result.shape[:-2], -1)

    def _predict(self, x: Array, points: _Points) -> Array:
        values = self.fixed | {
            name: jnp.exp(x[i]) if scale is None else x[i] * scale
            for i, (name, scale) in enumerate(self.free)
        }
        hold, test, temperature, reversal = points.conditions
        tests, jumps = (
            self.tests._replace(row=points.test_row),
            self.jumps._replace(row=points.jump_row),
        )
        steps = Steps(hold, test, temperature, reversal, tests, jumps)
        if self.latencies:
            model: Any = self.model
            return model.log_likelihood(values, steps, points.time_ms, points.value > 0)
        if self.filters is None:
            return self._after_step(values, steps, points.time_ms) * points.factor
        lags, weights = (table[:, points.filter_row] for table in self.filters)
        currents = self._after_step(values, steps, points.time_ms - lags)
        return jnp.sum(weights * currents, axis=0) * points.factor

    def _after_step(self, values: dict[str, Any], steps: Steps, time_ms: Array) -> Array:
        return jnp.where(time_ms < 0, 0.0, self.model.current(values, steps, jnp.abs(time_ms)))


def objective_of(
    model: Model,
    space: Space,
    fixed: dict[str, float | None],
    data: Dataset,
    group: Vector,
    latencies: bool,
    size: int | None = None,
) -> Objective:
    """`group` numbers each sweep's gain. `size` is the padded length, if it is prescribed."""
    sweeps = data.sweeps
    filtered = not np.all(np.isnan(sweeps.filter_kHz))
    size = size or _padded_length(data.sweep.size, _chunk_size(filtered))
    sweep = padded(data.sweep, size, "edge")
    tests, test_row = _distinct(sweeps.test_mV, sweeps.temperature_K)
    jumps, jump_row = _distinct(sweeps.test_mV - sweeps.hold_mV, sweeps.temperature_K)
    first = np.unique(sweeps.file, return_index=True)[1]
    filters = [lowpass.lags(sweeps.filter_kHz[i], sweeps.filter_poles[i]) for i in first]
    conditions = (sweeps.hold_mV, sweeps.test_mV, sweeps.temperature_K, sweeps.reversal_mV)
    objective = Objective(
        model=model,
        free=tuple((name, parameter.scale) for name, parameter in space.parameters.items()),
        latencies=latencies,
        fixed={name: None if x is None else np.float64(x) for name, x in fixed.items()},
        points=_Points(
            tuple(column[sweep] for column in conditions),
            test_row[sweep],
            jump_row[sweep],
            sweeps.file[sweep],
            sweeps.factor[sweep],
            padded(data.time_ms, size, "edge"),
            padded(data.value, size),
        ),
        tests=tests,
        jumps=jumps,
        filters=tuple(np.transpose(filters, (1, 2, 0))) if filtered else None,
        group=group[sweep],
    )
    return jax.device_put(objective)


def padded(values: Vector, size: int, mode: Any = "constant") -> Vector:
    """Lengthened along the last axis."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, size - values.shape[-1])], mode)


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def _chunk_size(filtered: bool) -> int:
    return _CHUNK // (32 if filtered else 4)


def _padded_length(count: int, chunk: int) -> int:
    return round_up(count, chunk) if count > chunk else max(512, 1 << (count - 1).bit_length())


def _distinct(voltage_mV: Vector, temperature_K: Vector) -> tuple[Any, Vector]:
    pairs, row = np.unique(np.c_[voltage_mV.round(9), temperature_K], axis=0, return_inverse=True)
    voltages, temperatures = padded(pairs.T, round_up(len(pairs), 4), "edge")
    return Distinct._make([voltages, temperatures, None]), row.ravel()
