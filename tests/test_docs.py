"""Every command and example in the README, the manual and the docstrings runs."""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

import jaxgate as jg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = "README.md", "comparison.md", "walk.md"


def shell(line, command):
    """jaxgate runs in this process, to share compilations. Make uses this environment."""
    words = shlex.split(line, comments=True)
    if words[:1] == ["jaxgate"]:
        arguments, target = (words[1:-2], words[-1]) if ">" in words else (words[1:], os.devnull)
        status, out, err = command(*arguments)
        assert status == 0, err
        Path(target).write_text(out)
        return
    tools = str(Path(sys.executable).parent)
    environment = {"BIN": tools, "READY": "", "PATH": tools + os.pathsep + os.environ["PATH"]}
    environment["MAKEFLAGS"] = "n" if words[:2] == ["make", "test"] else ""
    run = subprocess.run(line, shell=True, env=os.environ | environment, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize(
    "page",
    [pytest.param(x, id=x.name, marks=[pytest.mark.slow] * (x.name in SLOW)) for x in PAGES],
)
def test_a_page_runs_and_its_links_hold(page, command, tmp_path, monkeypatch):
    text, names = page.read_text(), {}
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for folder in ("data", "fitting", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "Makefile", tmp_path)
    monkeypatch.chdir(tmp_path)
    for language, block in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(block, names)
        else:
            for line in block.replace("\\\n", " ").splitlines():
                shell(line, command)


@pytest.mark.parametrize("name", jg.__all__)
def test_a_public_name_is_documented_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = getattr(jg, name)
    assert thing.__doc__ and f"`{name}" in (ROOT / "docs/api.md").read_text()
    names = {"jg": jg, "jax": jax, "jnp": jnp}
    example = doctest.DocTestParser().get_doctest(thing.__doc__, names, name, None, 0)
    assert example.examples and not doctest.DocTestRunner().run(example).failed
