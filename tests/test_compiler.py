"""A kept program must never stand in for a different one."""

import jax
import numpy as np
import pytest

import jaxgate as jg
from jaxgate.inference.models import MODELS
from jaxgate.inference.options import Options
from jaxgate.inference.plan import plan_fit
from jaxgate.numerics.compiler import kept_jit


@pytest.fixture
def folder(tmp_path):
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", before)


def test_a_program_is_traced_once_and_again_if_its_file_is_damaged(folder):
    traces = []

    def double(x):
        traces.append(x.shape)
        return (2 * x,)

    for _ in range(2):
        assert kept_jit(double)(np.ones(2))[0].tolist() == [2, 2]
    assert traces == [(2,)]
    (kept,) = folder.glob("traced-*")
    kept.write_bytes(kept.read_bytes()[:-9])
    assert kept_jit(double)(np.ones(2))[0].tolist() == [2, 2]
    assert kept_jit(double)(np.ones(3))[0].tolist() == [2, 2, 2]
    assert traces == [(2,), (2,), (3,)]


def test_different_fits_have_different_keys():
    data, both = jg.read("hh1952"), ["Db", "sigma"]
    fits = [
        ("bubble", Options(free=["Db"], values={"sigma": 0.1})),
        ("bubble", Options(free=["sigma"])),
        ("bubble", Options(free=both)),
        ("bubble", Options(free=both, values={"dipole_mV": -80})),
        ("bubble", Options(free=both, values={"temperature_K": 300})),
        ("bubble-pnp", Options(free=both)),
    ]
    objectives = [plan_fit(data, MODELS[name], options).problem.objective for name, options in fits]
    keys = {str(jax.tree.structure(objective)) for objective in objectives}
    assert len(keys) == len(fits)
    assert not any(" at 0x" in key or "..." in key for key in keys)
