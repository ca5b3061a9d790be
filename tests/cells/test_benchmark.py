import jax
import numpy as np
import pytest

import jaxgate as jg
from jaxgate.cli import benchmark as cli
from jaxgate.ensemble import batch
from jaxgate.estimation import batches
from jaxgate.workflows import benchmark


def test_the_command_checks_a_job_against_a_process_on_the_cpu(command, monkeypatch):
    assert tuple(benchmark.JOBS) == cli._JOBS
    status, shown, _ = command("benchmark", "delay", "--size", 0.001)
    assert status == 0 and "agree" in shown
    right = benchmark.timed("delay", 16)
    for factor in (1 + 1e-5, np.nan):
        wrong = right._replace(values=np.r_[right.values[:-1], [[factor * right.values[-1][0]]]])
        monkeypatch.setattr(benchmark, "on_cpu", lambda _, wrong=wrong: [wrong])
        status, shown, _ = command("benchmark", "delay", "--size", 0.001)
        assert status == 1 and "DIFFER" in shown


@pytest.mark.parametrize("backend, size, fits", [("cpu", 256, 1), ("gpu", 4096, 85)])
def test_chunks_follow_the_device(backend, size, fits, monkeypatch):
    sizes, found = [], batch.Ensemble(None, None, None, 0)
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    monkeypatch.setattr(batch, "_map", lambda *arguments: sizes.append(arguments[-1]) or found)
    jg.map_ensemble(abs, np.ones(3))
    jg.map_ensemble(abs, np.ones(3), chunk_size=7)
    assert sizes == [size, 7]
    assert batches.room()[0] >= batches.width(24576) == fits
