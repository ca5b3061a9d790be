"""The moving scheme against the paper's scheme on SciPy's sparse solver."""

from collections.abc import Callable
from functools import partial
from statistics import median

import jax
import numpy as np

import jaxgate as jg
from benchmarks import pnp_baseline
from benchmarks.timing import Rows, seconds
from jaxgate.numerics.compiler import quick_jit

CHARGES = np.linspace(1.0, 3.0, 256)
TURNS = 5


def _delay(qb: object = 2.0, **options: int) -> jax.Array:
    return jg.simulate_pnp(jg.Channel(qb=qb), -80.0, 80.0, relax=False, **options).delay_ms


def _batch(function: Callable[..., object]) -> Callable[[], object]:
    return partial(quick_jit(jax.vmap(function)), CHARGES)


def _error(found: object, qb: object = 2.0) -> str:
    """The largest difference from the quasi-static delay, with the ions' real lag in it."""
    return f"{np.max(np.abs(found / jg.delay(jg.Channel(qb=qb), 160.0) - 1)):.1e}"


def measure() -> Rows:
    jax.config.update("jax_enable_x64", True)
    runs = [  # with the repeats in each turn
        (pnp_baseline.delay_ms, 1),
        (_delay, 15),
        (partial(_delay, steps=64), 15),
        (partial(_delay, cells=640), 3),
        (_batch(_delay), 1),
        (_batch(partial(_delay, steps=64)), 1),
        (_batch(jax.value_and_grad(_delay)), 1),
    ]

    def timed(run: Callable[[], object], repeats: int) -> float:
        return seconds(lambda: jax.block_until_ready(run()), repeats)

    first_s = timed(_delay, 1)
    found = jax.device_get([run() for run, _ in runs])
    scipy_ms, one_ms, full_ms, _, batch_ms, full_batch_ms, _ = found
    turns = [[timed(*each) for each in runs] for _ in range(TURNS)]
    scipy_s, one_s, full_s, fine_s, *batches = map(median, zip(*turns, strict=True))
    batch_s, full_batch_s, gradient_s = (each / len(CHARGES) for each in batches)
    return [
        (
            "PNP to the delay: times faster than the paper's scheme on SciPy",
            scipy_s / one_s,
            f"{1e3 * one_s:.1f} ms with an error of {_error(one_ms)}, against "
            f"{scipy_s:.2f} s with {_error(scipy_ms)} (h = 0.0025, 320 steps)",
        ),
        (
            "The same on the full grid",
            scipy_s / full_s,
            f"{1e3 * full_s:.1f} ms with an error of {_error(full_ms)}",
        ),
        (
            "For each channel of a batch of 256",
            scipy_s / batch_s,
            f"{1e3 * batch_s:.1f} ms; largest error {_error(batch_ms, CHARGES)}",
        ),
        (
            "The batch on the full grid",
            scipy_s / full_batch_s,
            f"{1e3 * full_batch_s:.1f} ms; largest error {_error(full_batch_ms, CHARGES)}",
        ),
        (
            "The batch with its gradient, over the batch alone",
            gradient_s / batch_s,
            f"{1e3 * gradient_s:.1f} ms a channel, in reverse mode",
        ),
        (
            "PNP to the delay: seconds to compile",
            first_s - one_s,
            "the first call less a later one",
        ),
        (
            "PNP at ten times the cells: times the time",
            fine_s / full_s,
            f"{1e3 * fine_s:.0f} ms with 640 cells",
        ),
    ]
