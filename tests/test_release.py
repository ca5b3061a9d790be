"""What a release promises: its names, arguments and flags, and a light start."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import jaxgate as jg
from jaxgate.cli.main import cli

# A line for each name or command, with its arguments or flags. Add to it; never take away.
RELEASED = dict(
    (line + " ").split(": ")
    for line in (Path(__file__).parent / "public_names.txt").read_text().splitlines()
)


def surface():
    for name in jg.__all__:
        thing = getattr(jg, name)
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        yield name, [] if is_error else list(inspect.signature(thing).parameters)
    for name, command in cli.commands.items():
        flags = (flag for option in command.params for flag in option.opts)
        yield f"jaxgate {name}", sorted(flag for flag in flags if flag.startswith("--"))


def test_the_released_surface_is_kept():
    now = dict(surface())
    for name, words in RELEASED.items():
        assert [word for word in now[name] if word in words.split()] == words.split(), name


@pytest.mark.parametrize("arguments", ["--help", "fit --help", "datasets", "convert hh1952"])
def test_light_commands_import_neither_jax_nor_matplotlib(arguments):
    words = [sys.executable, "-X", "importtime", "-m", "jaxgate", *arguments.split()]
    run = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "click" in imported and not {"jax", "matplotlib"} & imported


def test_importing_changes_no_setting_and_hides_no_function():
    program = """
import jax, jaxgate as jg
before = dict(jax.config.values)
assert all(callable(getattr(jg, name)) for name in 2 * jg.__all__)
assert before == {name: jax.config.values[name] for name in before}
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
