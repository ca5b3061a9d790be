"""Chains of BlackJAX's NUTS. Between bursts of draws, Python shows progress and hears Ctrl-C."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.mcmc import hmc, nuts
from jax import Array

from jaxgate.errors import ComputationError
from jaxgate.estimation.batches import width
from jaxgate.numerics.compiler import quick_jit
from jaxgate.parameters import Vector
from jaxgate.posterior.target import Target
from jaxgate.posterior.transport import Draw, Transport, fitted

WINDOWS = 20, 30, 50, 70, 40  # of the warm-up. The map is fitted anew after all but the last.
ACCEPTANCE, DOUBLINGS = 0.85, 7
# Where the likelihood jumps, as when a sample changes sides of a step, no step is short enough.
_SHORTEST = 0.05
_BURST = 10


class Move(NamedTuple):
    """One transition, and what held at its start."""

    z: Any  # at its end
    draw: Draw
    log_density: Any
    sound: Any  # whether that and its gradient are finite
    acceptance: Any
    divergent: Any
    steps: Any


def _move(target: Target, transport: Transport, z: Array, step: Array, seed: Array) -> Move:
    density = jax.jit(partial(target.log_density, transport))  # so that it is traced once
    (value, draw), slope = jax.value_and_grad(density, has_aux=True)(z)
    state, info = nuts.build_kernel()(
        jax.random.key(seed),
        hmc.HMCState(z, value, slope),
        lambda z: density(z)[0],
        step[0],
        step[1:],
        DOUBLINGS,
    )
    sound = jax.numpy.isfinite(value + slope.sum())
    found = info.acceptance_rate, info.is_divergent, info.num_integration_steps
    return Move(state.position, draw, value, sound, *found)


_ALONE, _TOGETHER = quick_jit(_move), quick_jit(jax.vmap(_move, (None, None, 0, 0, 0)))
_BEGIN, _TUNE, _SETTLE = dual_averaging_adaptation(ACCEPTANCE, gamma=0.15)
_TUNE = quick_jit(_TUNE)


@dataclass
class Chains:
    """All chains share one map, one mass matrix and one step size, which they learn together."""

    target: Target
    transport: Transport
    rng: np.random.Generator
    progress: Callable[[str], None]
    z: Vector
    variances: Vector
    step: float = 0.5

    @classmethod
    def started(
        cls, target: Target, guess: Draw, count: int, seed: int, progress: Callable[[str], None]
    ) -> "Chains":
        """Scattered around the fit, given draws from an approximation of the posterior."""
        transport, size = fitted(guess, target.priors.limits), guess.coordinates.shape[1]
        rng, middle = np.random.default_rng([seed, 1]), np.zeros((count, size))
        progress("compiling the sampler")
        chains = cls(target, transport, rng, progress, middle, np.ones(size))
        try:
            first = chains._tried(middle)
        except (ValueError, TypeError, NotImplementedError):  # the fit needed forward mode alone
            first = None
        if first is None or not first.sound.all():
            chains.target = replace(target, forward=True)
            first = chains._tried(middle)
        offsets = rng.standard_normal((count, size))
        for _ in range(12):
            tried = chains._tried(offsets)
            if (
                good := tried.sound & (tried.log_density > first.log_density - 5 * size - 10)
            ).all():
                return replace(chains, z=offsets)
            offsets = np.where(good[:, None], offsets, rng.permuted(offsets, axis=1) / -2)
        raise ComputationError("the model fails right beside the fit")

    def warm_up(self) -> None:
        done, limits, kept = 0, self.target.priors.limits, list[Move]()
        for window, length in enumerate(WINDOWS):
            tuning, moves = _BEGIN(self.step), []
            tuning = tuning._replace(mu=tuning.log_step_size)
            for _ in range(length):
                moves.append(self._advanced(1))
                tuning = _TUNE(tuning, np.nan_to_num(moves[-1].acceptance).mean())
                self.step, done = max(float(np.exp(tuning.log_step_size)), _SHORTEST), done + 1
                self.progress(f"posterior: warming up, {done} of {sum(WINDOWS)}")
            self.step = max(float(_SETTLE(tuning)), _SHORTEST)
            if window + 1 < len(WINDOWS):
                kept = kept[-len(kept) // 2 :] + moves[5:]
                draws = joined(kept).draw
                self.transport = fitted(Draw(*map(np.concatenate, draws)), limits)
                z = self.transport.inverse(draws, limits)
                self.z, self.variances = z[:, -1], z.var(axis=(0, 1)).clip(0.3, 10)

    def extended(self, earlier: Move | None, total: int) -> Move:
        """The earlier moves, and new ones up to a total in each chain."""
        moves = [earlier] if earlier else []
        for done in range(earlier.z.shape[1] if earlier else 0, total, _BURST):
            self.progress(f"posterior: draw {done} of {total} in each chain")
            moves.append(self._advanced(min(_BURST, total - done)))
        return joined(moves)

    def _tried(self, z: Vector) -> Move:
        """A step so long that it diverges at once leaves only the evaluation."""
        moves = replace(self, z=z, step=1e6)._advanced(1, threads=False)
        return jax.tree.map(lambda x: x[:, 0], moves)

    def _advanced(self, count: int, threads: bool = True) -> Move:
        """As (chains, count). On a CPU a batch would wait for its longest path, so threads run."""
        chains, devices = len(self.z), jax.local_devices()
        size = chains if width(self.target.weight.size) >= chains else 1
        seeds = self.rng.integers(2**63, size=(chains, count))
        tasks = [
            partial(self._run, devices[i % len(devices)], self.z[i : i + size], seeds[i : i + size])
            for i in range(0, chains, size)
        ]
        # A user's model may not be safe on several threads.
        apply = _pool().map if threads and self.target.objective.model.built_in else map
        moves = joined([*apply(lambda task: task(), tasks)], 0)
        self.z = moves.z[:, -1]
        return moves

    def _run(self, device: Any, z: Vector, seeds: Vector) -> Move:
        step, moves = np.tile(np.r_[self.step, self.variances], (len(z), 1)), []
        with jax.enable_x64(True), jax.default_device(device):  # both hold for one thread alone
            for seed in seeds.T:
                if len(z) > 1:
                    move = _TOGETHER(self.target, self.transport, z, step, seed)
                    moves.append(jax.tree.map(lambda x: np.asarray(x)[:, None], move))
                else:
                    move = _ALONE(self.target, self.transport, z[0], step[0], seed[0])
                    moves.append(jax.tree.map(lambda x: np.asarray(x)[None, None], move))
                z = moves[-1].z[:, 0]
        return joined(moves)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(os.cpu_count() or 1, jax.local_device_count()))


def joined(moves: list[Move], axis: int = 1) -> Move:
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis), *moves)
