"""The posterior density of a fit's coordinates: its likelihood times the priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.errors import InputError, unknown
from jaxgate.estimation.problem import Objective, Problem
from jaxgate.estimation.solve import Solution
from jaxgate.likelihood.base import Density
from jaxgate.parameters import Vector, coordinate, value_at
from jaxgate.posterior.transport import Draw, Transport
from jaxgate.priors import Prior, checked_prior
from jaxgate.uncertainty.covariance import Covariance
from jaxgate.uncertainty.estimates import coordinates_of

_GAINS = 1e-12, 1e15  # a prior needs ends, which the fit's gains lack


class Priors(NamedTuple):
    """An entry for each coordinate. A flat prior has a `sharpness` of 0."""

    limits: Any
    scale: Any  # of a signed parameter, or else 0
    logarithmic: Any
    mean: Any
    sharpness: Any

    def log_densities(self, coordinates: Any, xp: Any = np) -> Any:
        """Of the coordinates, so with the Jacobian of their logarithms."""
        signed = self.scale > 0
        size = xp.where(signed, 1.0, xp.exp(xp.where(signed, 0.0, coordinates)))
        value = xp.where(signed, coordinates * self.scale, size)
        logarithm = xp.log(xp.where(self.logarithmic, value, 1.0))
        distance = (xp.where(self.logarithmic, logarithm, value) - self.mean) * self.sharpness
        return xp.log(size) - logarithm - distance**2 / 2


def priors_of(problem: Problem, given: Mapping[str, Any]) -> tuple[Priors, dict[str, str]]:
    """And each in words. By default a prior is flat in its coordinate, within the bounds."""
    parameters, gains = coordinates_of(problem), problem.likelihood.gains
    # What each file or sweep has of its own, as gain[name], takes the prior of the bare name.
    kinds = {name: name.partition("[")[0] for name in parameters}
    known = list(dict.fromkeys([*parameters, *kinds.values()]))
    for name in given.keys() - {*known}:
        if name in problem.fixed or name in (*problem.model.parameters, "gain"):
            raise InputError(f"{name} has a prior but is not fitted: free it with --also-free.")
        raise unknown("parameter for a prior", name, known)
    rows, words = [], {}
    for name, parameter in parameters.items():
        low, high, stated = *parameter.bounds, given.get(name) or given.get(kinds[name])
        if name not in problem.space.names:
            low, high = gains.bounds[0] or _GAINS[0], min(gains.bounds[1], _GAINS[1])
        prior = Prior("uniform" if parameter.scale else "loguniform", low, high)
        prior = checked_prior(name, stated) if stated else prior
        if prior.logarithmic and low <= 0 and not prior.flat:
            raise InputError(f"{name} can be 0 or less, so it has no logarithm: use normal.")
        if not (ends := (max(low, prior.support[0]), min(high, prior.support[1])))[0] < ends[1]:
            raise InputError(
                f"the prior of {name} lies outside its bounds, {low:g} to {high:g}: "
                f"widen them with --bounds {name}=LOW,HIGH."
            )
        limits = [coordinate(parameter, end) for end in ends]
        rows.append((limits, parameter.scale or 0.0, prior.logarithmic, *prior.bell))
        words[name] = prior.describe(*(value_at(parameter, end) for end in limits))
    return Priors(*(np.array(column).T for column in zip(*rows, strict=True))), words


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    objective: Objective
    density: Density
    priors: Priors
    weight: Any
    group: Any  # the gain of each point
    gains: Any  # as they were fitted or fixed
    forward: bool = field(default=False, metadata={"static": True})  # the mode of differentiation

    def log_density(self, transport: Transport, z: Array) -> tuple[Array, Draw]:
        """In the sampler's variables."""
        x, log_slope = transport.parameters(z, self.priors.limits)
        prediction, gains, sizes = self._predict(x), self.gains, jnp.zeros(0)
        if z.size > x.size:
            squares = self.weight * prediction[: self.weight.size] ** 2
            sizes = jnp.log(jax.ops.segment_sum(squares, self.group, gains.size) + 1e-200) / 2
            logs, more = transport.gains(z, self.priors.limits, x, sizes)
            x, gains, log_slope = jnp.r_[x, logs], jnp.exp(logs), log_slope + more
        total = self.density(prediction, gains) + self.priors.log_densities(x, jnp).sum()
        return jnp.where(jnp.isnan(total), -jnp.inf, total + log_slope), Draw(x, sizes)

    def _predict(self, x: Array) -> Array:
        if not self.forward:
            return self.objective.predict(x)
        still = jax.lax.stop_gradient(x)
        linear = self.objective.linearize(still)
        return linear[0] + (x - still) @ linear[1:]


def target_of(solution: Solution, covariance: Covariance, priors: Priors) -> Target:
    likelihood, weight = solution.problem.likelihood, solution.constraints.weight
    gains = solution.point.gains[: likelihood.gains.of_sweep.max() + 1]
    density = likelihood.density(gains, solution.linear, weight, covariance)
    group = likelihood.gains.of_sweep[likelihood.data.sweep]
    return Target(solution.problem.objective, density, priors, weight, group, gains)


def approximate(solution: Solution, covariance: Covariance, target: Target, seed: int) -> Draw:
    """Draws from the normal distribution that the fit's curvature and the priors give."""
    priors, (low, high), count = target.priors, target.priors.limits, solution.point.x.size
    centre, rng = np.clip(solution.centre, low, high), np.random.default_rng(seed)
    step = 1e-3 * np.array([[-1], [0], [1]])
    at_peak = np.clip(_peaks(priors), low, high)
    bend = np.abs(np.array([1, -2, 1]) @ priors.log_densities(at_peak + step)) / 1e-6
    bend = np.where(priors.sharpness > 0, bend, 0.0)
    outside = np.where(centre == solution.centre, 0.0, 12 / (high - low) ** 2)
    variances, axes = np.linalg.eigh(covariance.matrix)
    precision = (axes / variances.clip(1e-14 * variances.max())) @ axes.T
    precision += np.diag(bend + 12 / (high - low) ** 2)
    pull = bend * (at_peak - solution.centre) + outside * (centre - solution.centre)
    lengths, axes = np.linalg.eigh(precision)
    moves = rng.standard_normal((2000, centre.size)) @ (axes / np.sqrt(np.abs(lengths))).T
    moves += np.linalg.solve(precision, pull) - moves.mean(axis=0)
    products = target.weight * solution.linear[0] * solution.linear
    sums = np.array([np.bincount(target.group, row) for row in products])[:, : centre.size - count]
    sums[0] += 1e-200
    sizes = np.log(sums[0]) / 2 + moves[:, :count] @ (sums[1:] / sums[0])
    return Draw(np.maximum(solution.centre, low - 1) + moves, sizes)


def _peaks(priors: Priors) -> Vector:
    value = np.where(priors.logarithmic, np.exp(priors.mean * priors.logarithmic), priors.mean)
    signed = priors.scale > 0
    return np.where(signed, value / np.where(signed, priors.scale, 1), np.log(value.clip(1e-300)))
