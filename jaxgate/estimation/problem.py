"""A model, its free parameters and a likelihood, which fits, profiles and sampling all share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.likelihood.base import ONSET, Constraints, Likelihood, Samples
from jaxgate.models.model import SweepModel, Values
from jaxgate.parameters import Space, Vector


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """A problem as a pytree, whose methods are pure."""

    model: SweepModel = field(metadata={"static": True})
    free: tuple[tuple[str, float | None], ...] = field(metadata={"static": True})  # with scales
    fixed: dict[str, Any]
    samples: Samples

    def values(self, x: Array) -> Values:
        free = {
            name: jnp.exp(x[i]) if scale is None else x[i] * scale
            for i, (name, scale) in enumerate(self.free)
        }
        return self.model.completed(self.fixed | free)

    def predict(self, x: Array) -> Array:
        return self.samples.predict(self.model, self.values(x))

    def linearize(self, x: Array) -> Array:
        """The prediction in the first row, and its derivatives in the others."""
        return with_slopes(self.predict, x)


def with_slopes(function: Callable[[Array], Array], x: Array) -> Array:
    """A vector in the first row, and its derivatives by each coordinate in the others."""
    once = jax.jit(function)  # tracing it alone and transforming the result is quicker
    value, slopes = jax.vmap(lambda d: jax.jvp(once, (x,), (d,)), out_axes=(None, 0))(
        np.eye(x.size)
    )
    return jnp.concatenate([value[None], slopes])


@dataclass(frozen=True)
class Problem:
    """Its coordinates are those of the `space`, followed by the logarithms of the free gains."""

    model: SweepModel
    space: Space
    fixed: dict[str, Any]
    likelihood: Likelihood

    @cached_property
    def objective(self) -> Objective:
        onset = self.space.parameters.get(ONSET)
        earliest = self.fixed[ONSET] if onset is None else onset.bounds[0]
        samples = self.likelihood.samples(self.model, max(-earliest, 0.0) + 1e-4, self.freedom)
        free = tuple((name, parameter.scale) for name, parameter in self.space.parameters.items())
        fixed = {name: None if x is None else np.float64(x) for name, x in self.fixed.items()}
        return Objective(self.model, free, fixed, samples)

    @property
    def constraints(self) -> Constraints:
        gains = self.likelihood.gains
        gain_bounds = np.repeat(np.array(gains.bounds)[:, None], gains.of_sweep.max() + 1, axis=1)
        return Constraints(self.space.bounds, gain_bounds, self.likelihood.data.weight)

    @property
    def freedom(self) -> int:
        return self.likelihood.data.sweep.size - self.limits.shape[1]

    @cached_property
    def limits(self) -> Vector:
        """The lower and upper bounds of all coordinates."""
        with np.errstate(divide="ignore"):
            gains = np.log(self.constraints.gain_bounds[:, : self.likelihood.gains.free])
        return np.c_[self.space.bounds, gains]

    def coordinates(self, x: Vector, gains: Vector) -> Vector:
        return np.r_[x, np.log(gains[: self.likelihood.gains.free].clip(1e-300))]
