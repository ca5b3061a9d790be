import gc
import os
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import jax
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from jaxgate.cli import cache

# The package's quick compiler settings, for what the tests compile themselves.
FLAGS = "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
FLAGS += " --xla_cpu_parallel_codegen_split_count=1"
OLDER = " --xla_cpu_use_fusion_emitters=false" if version("jaxlib").startswith("0.10.") else ""
os.environ.setdefault("XLA_FLAGS", FLAGS + OLDER)

# Each worker keeps to its own cores, or its idle threads would spin on those of the others.
if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
    worker, workers = os.environ["PYTEST_XDIST_WORKER"][2:], os.environ["PYTEST_XDIST_WORKER_COUNT"]
    CORES = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, CORES[int(worker) :: int(workers)] or CORES)
    threadpool_limits(1)

gc.set_threshold(200_000)  # as the command does: tracing makes many objects and little garbage
jax.config.update("jax_enable_x64", True)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests of a folder go to one worker, which then traces each of their programs once."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group(item.path.parent.name))


@pytest.fixture(scope="session", autouse=True)
def private_cache(pytestconfig):
    """All processes, and later runs, share what was compiled. The user's cache is left alone."""
    folder = str(pytestconfig.cache.mkdir("compiled"))
    os.environ["JAXGATE_CACHE"] = os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command compiles the sources again
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    yield
    cache.trim(Path(folder))


@pytest.fixture
def command(capsys):
    """Run `jaxgate ...` in this process; returns the exit status, standard output and error."""
    from jaxgate.cli.main import run

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return call


@pytest.fixture
def log_compiles():
    """As `jax.log_compiles`, but on every thread."""

    @contextmanager
    def logging():
        jax.config.update("jax_log_compiles", True)
        try:
            yield
        finally:
            jax.config.update("jax_log_compiles", False)

    return logging
