import jax
import numpy as np
import pytest

import jaxgate as jg


@pytest.fixture(scope="session")
def simulate():
    """The moving scheme with every option traced, so that all its tests share one compilation."""

    def call(drive_mV=160.0, *, hold_mV=-80.0, start=-0.2, limit_ms=1e6, **fields):
        options = {"start": start, "dipole_mV": -80.0, "limit_ms": limit_ms}
        run = jg.simulate_pnp(jg.Channel(**fields), hold_mV, drive_mV - 80.0, **options)
        return jax.device_get(run)

    return call


@pytest.fixture(scope="session")
def runs(simulate):
    """The paper's step under each scheme, with the arguments that the command passes."""
    fixed = jg.simulate_pnp(jg.Channel(), -80.0, 80.0, "fixed", start=-0.2)
    return {"moving": simulate(), "fixed": jax.device_get(fixed)}


@pytest.fixture(scope="session")
def differences():
    """The Jacobian by central differences, with a relative step."""

    def jacobian(function, point, step=1e-5):
        shifts = np.diag(step * np.where(point == 0, 1.0, np.abs(point)))
        columns = [(function(point + h) - function(point - h)) / (2 * h.sum()) for h in shifts]
        return np.stack(columns, axis=-1)

    return jacobian


@pytest.fixture(scope="session")
def hasty():
    """Compiler options for programs that are run only a few times."""
    return {"xla_backend_optimization_level": 0}
