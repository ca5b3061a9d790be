import pytest

import jaxgate as jg
from benchmarks.simulated_cells import cell, write


@pytest.fixture(scope="session")
def small():
    """All of one shape, so that one compilation serves."""
    return lambda seed, **change: cell(seed, sweeps=6, samples=40, noise_pA=3.0, **change)


@pytest.fixture(scope="session")
def alone(small):
    return [jg.fit(small(seed), model="hh") for seed in range(5)]


@pytest.fixture
def plate(small, tmp_path):
    return [write(tmp_path / "plate", small(seed)) for seed in range(5)]
