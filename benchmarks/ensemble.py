"""A million sampled channels on 400 time points, against the N x T way in NumPy."""

import jax
import numpy as np
from scipy import special

import jaxgate as jg
from benchmarks.timing import Rows, in_turns, python

CHANNELS, TIME = 10**6, np.linspace(0, 30, 400)
_ALONE = """
from benchmarks.ensemble import CHANNELS, ours
from benchmarks.timing import peak_bytes
ours(CHANNELS)
print(peak_bytes())
"""


def ours(count: int) -> np.ndarray:
    jax.config.update("jax_enable_x64", True)
    step = (jg.Channel(), jg.Population(), -80.0, 80.0, TIME)
    return np.asarray(jg.sample_current(jax.random.key(0), *step, count))


def numpy_way(count: int, starts: np.ndarray, delays: np.ndarray, open_pA: float) -> np.ndarray:
    """Compare every channel with every time. The delay table and the open current come free."""
    ends = special.ndtr(starts[[0, -1]] / 0.05)
    drawn = 0.05 * special.ndtri(np.random.default_rng(0).uniform(*ends, count))
    latency = np.interp(drawn, starts, delays)
    return open_pA * (latency[:, None] < TIME).mean(axis=0)


def measure() -> Rows:
    mean = ours(CHANNELS)
    starts = np.linspace(-0.2, 0.2, 401)
    table = (starts, np.asarray(jg.delay(jg.Channel(), 160.0, starts)), float(mean[-1]))
    # Two independent samples of a million differ by about 0.007 pA where they differ most.
    np.testing.assert_allclose(mean, numpy_way(CHANNELS, *table), atol=0.04)
    one, ten, baseline = in_turns(
        lambda: ours(CHANNELS), lambda: ours(10 * CHANNELS), lambda: numpy_way(CHANNELS, *table)
    )
    peak = int(python("-c", _ALONE).split()[0])
    return [
        (
            "A million channels on 400 times: times faster than N x T NumPy",
            baseline / one,
            f"{1e3 * one:.1f} ms with the solves, against {1e3 * baseline:.0f} ms without them",
        ),
        (
            "A million channels on 400 times: peak memory, in MB",
            peak / 1e6,
            "of a whole process, with JAX and its compiler",
        ),
        (
            "Sampled ensemble: time for 10 times the channels",
            ten / one,
            f"{1e3 * one:.1f} ms for a million, {1e3 * ten:.0f} ms for ten million",
        ),
    ]
