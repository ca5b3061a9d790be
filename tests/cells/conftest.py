import pytest

import jaxgate as jg
from benchmarks.simulated_cells import cell, write
from jaxgate.cells import save


@pytest.fixture(scope="session")
def small():
    """All of one shape, so that one compilation serves."""
    return lambda seed, **change: cell(seed, sweeps=6, samples=40, noise_pA=3.0, **change)


@pytest.fixture(scope="session")
def alone(small):
    return [jg.fit(small(seed), model="hh") for seed in range(5)]


@pytest.fixture
def no_figure(monkeypatch):
    """It takes longer than these fits."""
    monkeypatch.setattr(save, "plot_cells", lambda _: None)
    monkeypatch.setattr(save, "png", lambda _: b"")


@pytest.fixture
def plate(small, tmp_path):
    return [write(tmp_path / "plate", small(seed)) for seed in range(5)]
