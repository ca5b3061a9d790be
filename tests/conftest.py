import gc
import os
from importlib.metadata import version

import jax
import pytest
from hypothesis import settings

# The package's quick compiler settings, for what the tests compile themselves.
FLAGS = "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
OLDER = " --xla_cpu_use_fusion_emitters=false" if version("jaxlib").startswith("0.10.") else ""
os.environ.setdefault("XLA_FLAGS", FLAGS + OLDER)

gc.set_threshold(200_000)  # as the command does: tracing makes many objects and little garbage
jax.config.update("jax_enable_x64", True)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """All processes of one run share a new compilation cache, and leave the user's alone."""
    base = tmp_path_factory.getbasetemp()
    folder = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")
    os.environ["JAXGATE_CACHE"] = folder
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command compiles the sources again
    jax.config.update("jax_compilation_cache_dir", folder)


@pytest.fixture
def command(capsys):
    """Run `jaxgate ...` in this process; returns the exit status, standard output and error."""
    from jaxgate.cli.main import run

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return call
