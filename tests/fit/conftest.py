from functools import cache

import numpy as np
import pytest

import jaxgate as jg
from benchmarks.scipy_model import SciPyChannel

ACTIVATION = [(-80, test) for test in (-40, 0, 40, 80)]
COLE_MOORE = [(hold, 80) for hold in (-52, -72, -93, -113, -133, -162, -212)]


@cache
def _solved(qb, test_mV, temperature_K):
    channel = SciPyChannel(qb=qb, temperature_K=temperature_K, tolerance=1e-5, nodes=32)
    return channel, channel.width_at(test_mV + 80), channel.open_current(test_mV)


def _family(
    steps=ACTIVATION,
    *,
    qb=2.0,
    Db=1e-19,
    sigma=0.05,
    k=0.002,
    v_ref=-80.0,
    gain=1.0,
    noise=0.0,
    seed=0,
    time_ms=None,
    temperature_K=292.15,
    **fields,
):
    """Sweeps from the SciPy model, which shares no numerics with the fit. The dipole is -80 mV."""
    rng, sweeps = np.random.default_rng(seed), []
    time_ms = np.linspace(0, 30, 41) * 2e-19 / (qb * Db) if time_ms is None else time_ms
    for hold, test in steps:
        channel, width_at, current = _solved(qb, test, temperature_K)
        mu = 0.2 * np.tanh(k * (hold - v_ref))
        values = gain * current * channel.fraction(width_at, time_ms * Db / 1e-19, mu, sigma)
        values += noise * rng.standard_normal(values.size)
        sweeps.append(jg.Sweep(f"{hold} to {test}", hold, test, time_ms, values))
    return jg.Traces(tuple(sweeps), temperature_K=temperature_K, **fields)


@pytest.fixture(scope="session")
def family():
    return _family


@pytest.fixture(scope="session")
def both_protocols():
    return ACTIVATION + COLE_MOORE


@pytest.fixture(scope="session")
def hh1952():
    return jg.read("hh1952")
