"""What a release promises: its names, arguments and flags, and a light start."""

import inspect
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxgate as jg
from jaxgate.cli.main import cli

LATEST = Path(__file__).parent / "fit/format_1/929a4fe"  # what that release stored, and its names


def names_in(path):
    """A line for each name or command, with its arguments or flags."""
    pairs = ((line + " ").split(": ") for line in path.read_text().splitlines())
    return {name: words.split() for name, words in pairs}


def surface():
    for name in jg.__all__:
        thing = getattr(jg, name)
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        yield name, [] if is_error else list(inspect.signature(thing).parameters)
    for name, command in cli.commands.items():
        flags = (flag for option in command.params for flag in option.opts)
        yield f"jaxgate {name}", sorted(flag for flag in flags if flag.startswith("--"))


def test_the_released_names_flags_and_orders_of_arguments_are_kept():
    now = dict(surface())
    for name, words in names_in(LATEST / "public_names.txt").items():
        assert [word for word in now[name] if word in words] == words, name
        if not name.startswith("jaxgate ") and words:
            arguments = inspect.signature(getattr(jg, name)).parameters.values()
            placed = [x.name for x in arguments if x.kind is x.POSITIONAL_OR_KEYWORD]
            kept = [word for word in words if word in placed]
            assert placed[: len(kept)] == kept, name


def test_the_public_surface_is_as_listed():
    """A name that is added here is promised for good."""
    assert dict(surface()) == names_in(Path(__file__).parent / "public_names.txt")


@pytest.mark.parametrize("folder", ["each/cells/a", "thermal"])
def test_a_result_of_the_latest_release_opens_whole_and_predicts_as_it_did(folder):
    result = jg.load_result(LATEST / folder)
    assert json.loads(result.to_json()) == json.loads((LATEST / folder / "result.json").read_text())
    assert "v_half" in result._repr_html_()
    protocol = jg.Protocol(-80, [jg.Step(30, 20), jg.Ramp(-100, 10)])
    expected = json.loads((LATEST / "predictions.json").read_text())[folder]
    found = result.predict(protocol=protocol, time_ms=[1, 5, 19, 25])
    assert found == pytest.approx(expected, abs=1e-4 * max(expected))


def test_a_study_its_tidy_files_and_its_folder_of_the_latest_release_go_on(command, tmp_path):
    shutil.copytree(LATEST, tmp_path, dirs_exist_ok=True)
    traces, (stored,) = jg.read(tmp_path / "a.csv"), jg.load_result(LATEST / "each/cells/a").data
    assert stored["subtraction"].items() <= vars(traces.subtraction).items()
    assert command("fit", tmp_path / "study.toml", "--out", tmp_path / "each")[0] == 0
    assert jg.load_result(tmp_path / "each/cells/a").data[0]["sha256"] == stored["sha256"]
    for name in ("cells.csv", "means.csv"):
        old, new = ((x / "each" / name).read_text().splitlines()[0] for x in (LATEST, tmp_path))
        assert {*old.split(",")[:9]} <= {*new.split(",")}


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
