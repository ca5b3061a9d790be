import jax.numpy as jnp
import numpy as np
import pytest

import jaxgate as jg

TIME_ms, TESTS_mV = np.linspace(0.25, 8, 8), (0.0, 40.0)


def _rise(values, steps, time_ms):
    return (steps.test_mV - steps.reversal_mV) * -jnp.expm1(-time_ms / values["tau"])


@pytest.fixture(scope="session")
def one_gate():
    return jg.Model("one gate", {"tau": jg.Parameter(2.0, (0.1, 100.0), "ms")}, _rise)


@pytest.fixture(scope="session")
def noisy():
    """So few points, and so much noise, that the posterior is skewed and has heavy tails."""
    rng, sweeps = np.random.default_rng(1), []
    for test in TESTS_mV:
        values = 2 * (test + 80) * -np.expm1(-TIME_ms / 3) + 12 * rng.standard_normal(TIME_ms.size)
        sweeps.append(jg.Sweep(f"{test:g}", -80, test, TIME_ms, values))
    return jg.Traces(tuple(sweeps), reversal_mV=-80, temperature_K=293)


@pytest.fixture(scope="session")
def sampled(one_gate, noisy):
    return jg.fit(noisy, model=one_gate, posterior=True, draws=1000)
