import errno
import os
import shutil
from pathlib import Path

import pytest

import jaxgate as jg
from jaxgate.files import write_files


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture
def lock(monkeypatch):
    """As Windows treats a file that a spreadsheet holds open."""

    def locked(path):
        def guarded(usual):
            def call(*paths, **more):
                if path in map(Path, paths):
                    raise PermissionError(errno.EACCES, "Permission denied")
                return usual(*paths, **more)

            return call

        monkeypatch.setattr(os, "replace", guarded(os.replace))
        monkeypatch.setattr(os, "unlink", guarded(os.unlink))

    return locked


@pytest.mark.parametrize("name", ["a.csv", "c.csv", "gone.csv"])
def test_a_locked_file_leaves_the_old_run_whole_and_the_new_one_beside_it(name, lock, tmp_path):
    out = tmp_path / "out"
    write_files(out, dict.fromkeys(["a.csv", "old.csv", "c.csv", "gone.csv"], "old"))
    before = contents(out)
    lock(out / name)
    new = {"a.csv": "new", "b/b.csv": "new", "old.csv": None, "c.csv": "new", "gone.csv": None}
    for place in ("out-new", "out-new2"):
        with pytest.raises(jg.InputError, match=rf"{name}: Permission denied.*{place}\.$"):
            write_files(out, new)
        assert contents(out) == before
        assert [*contents(tmp_path / place).values()] == [b"new"] * 3


def test_a_run_that_fails_or_stops_spoils_no_earlier_one(plate, command, lock, no_figure):
    out, flags = plate[0].parents[1] / "out", ("--each", "--model=hh", "--out")
    assert command("fit", *plate[:2], *flags, out)[0] == 0
    before = contents(out)
    for sources in ([*plate[:2], "--sweeps", "99"], ["away/cell000.csv", "away/cell001.csv"]):
        status, _, told = command("fit", *sources, *flags, out)
        assert status == 1 and "Nothing was written" in told and contents(out) == before

    def interrupt(text):
        if text.startswith("2 of"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jg.fit_each(plate[:2], model="hh", seed=1, out=out, progress=interrupt)
    assert before.items() < contents(out).items()
    lock(out / "means.csv")
    status, _, told = command("fit", *plate[:2], "--seed=1", *flags, out)
    assert status == 2 and "means.csv" in told and f"{out}-new" in told and contents(out) == before
    assert contents(Path(f"{out}-new")).keys() == before.keys()
    assert jg.load_result(f"{out}-new/cells/cell001").search["seed"] == 1


def test_another_days_file_of_the_same_name_is_announced(plate, command, tmp_path, no_figure):
    out, other = tmp_path / "out", tmp_path / "day2" / plate[0].name
    other.parent.mkdir()
    shutil.copy(plate[1], other)
    first = jg.fit_each(plate[0], model="hh", out=out).cells[0].stored
    told = []
    jg.fit_each(other, model="hh", out=out, progress=told.append)
    assert str(plate[0]) in told[0] and str(other) in told[0]
    assert [*contents(out / "replaced").values()] == [first.encode()]
    assert command("fit", plate[0], "--each", "--model=hh", "--out", out)[2].count("replaces") == 1
