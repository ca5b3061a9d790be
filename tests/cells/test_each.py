import csv
import json
import weakref
from dataclasses import replace

import numpy as np
import pytest

import jaxgate as jg
from benchmarks.simulated_cells import cell, write
from jaxgate.cells import run as each
from jaxgate.cells import store
from jaxgate.estimation import batches
from jaxgate.estimation.sharing import Sharing, grown, sizes_of
from jaxgate.estimation.solve import predict
from jaxgate.likelihood.base import Sizes
from jaxgate.workflows.options import options_from


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def fitted(monkeypatch, no_figure):
    """The names of the cells that were fitted."""
    names, fitting = [], each.fitting

    def noted(plan, *others):
        names.append(plan.files[0].name)
        return fitting(plan, *others)

    monkeypatch.setattr(each, "fitting", noted)
    return names


def test_each_result_is_the_cells_own_fit(small, alone):
    found = jg.fit_each(map(small, range(5)), model="hh", groups=list("aabbb"))
    for own, one in zip(alone, found.cells, strict=True):
        assert found.result(one.name).to_json() == own.to_json()
    logs = np.log([own.values["gain"] for own in alone])
    (ratio,) = (x for x in found.differences if x.parameter == "gain")
    assert ratio.value == pytest.approx(np.exp(logs[2:].mean() - logs[:2].mean()), rel=1e-3)
    assert "b / a" in found._repr_html_() and "5 cell(s), 0 failed" in repr(found)
    assert "gain (nS)" in [axes.get_title() for axes in found.plot().axes]


def test_the_batches_of_an_accelerator_give_the_same(small, alone, monkeypatch):
    sizes, together = [], batches._TOGETHER

    def noted(*arguments):
        sizes.append(len(arguments[-1]))
        return together(*arguments)

    monkeypatch.setattr(batches, "width", lambda _: 4)
    monkeypatch.setattr(batches, "_TOGETHER", noted)
    found = jg.fit_each([small(seed) for seed in range(5)], model="hh")
    assert set(sizes) == {4}
    for own, one in zip(alone, found.cells, strict=True):
        for name, estimate in own.estimates.items():
            assert one.estimates[name].interval == pytest.approx(estimate.interval, rel=1e-8)


def test_a_call_that_fails_spoils_no_other_in_its_batch(small, alone, monkeypatch):
    on_device, bad = batches._on_device, small(1).sweeps[0].values[:9]

    def failing(device, calls, size):
        if size > 1 or np.array_equal(calls[0].objective.samples.value[:9], bad):
            raise MemoryError("out of memory.")
        return on_device(device, calls, size)

    monkeypatch.setattr(batches, "width", lambda _: 4)
    monkeypatch.setattr(batches, "_on_device", failing)
    first, second, third = jg.fit_each([small(seed) for seed in range(3)], model="hh").cells
    assert second.reason.startswith("MemoryError: out of memory.")
    assert (first.rms, third.rms) == (alone[0].rms, alone[2].rms)


def test_cells_of_other_lengths_and_sweeps_share_one_compilation(
    small, alone, caplog, log_compiles
):
    shapes = [(5, 17), (7, 36), (9, 25), (12, 40), (11, 31)]
    cells = [small(0), *(cell(i, *shape, noise_pA=1.0) for i, shape in enumerate(shapes, 1))]
    with log_compiles():
        found = jg.fit_each(cells, model="hh")
    assert sum("Compiling jit(descend)" in text for text in caplog.messages) == 1
    assert not found.failed
    for name, estimate in alone[0].estimates.items():
        assert found.cells[0].estimates[name].interval == pytest.approx(estimate.interval, rel=1e-9)


@pytest.mark.parametrize("model", ["bubble", "hh"])
def test_padding_changes_no_prediction(small, model):
    data = replace(small(0), filter_kHz=2.0) if model == "hh" else small(0)
    plan = each.plan_fit(data, model, options_from({}))
    larger = grown(plan.problem, Sizes(512, 12, 16, 12 * (model == "bubble")))
    assert sizes_of(larger)[:3] == (512, 12, 16)
    own, padded = (predict(x.objective, plan.guesses[0])[:240] for x in (plan.problem, larger))
    assert np.ptp(own) > 0.1 and np.allclose(own, padded, rtol=1e-12, atol=0)


def test_a_common_size_is_not_padded_for_a_rare_one():
    usual, long, huge = Sizes(4096, 12, 16), Sizes(8192, 16, 16), Sizes(16384, 12, 16)
    sharing = Sharing()
    assert sharing([usual, long]) == [long, long]
    assert sharing([*15 * [usual], huge]) == [*15 * [usual], huge]


def test_files_are_read_late_and_let_go(plate, monkeypatch):
    alive, most, plan_fit = weakref.WeakSet(), [], each.plan_fit

    def noted(data, *others):
        alive.add(data.sweeps[0])
        most.append(len(alive))
        return plan_fit(data, *others)

    monkeypatch.setattr(each, "plan_fit", noted)
    monkeypatch.setattr(batches, "room", lambda: (100, 300))
    assert not jg.fit_each(plate * 2, model="hh").failed
    assert len(most) == 10 and max(most) <= 3


def test_the_command_lists_what_failed_and_keeps_names_as_text(plate, small, alone, command):
    folder, out = plate[0].parent, plate[0].parents[1] / "out"
    plate[4].rename(folder / "=1+1 <b>$x^$.csv")
    (folder / "broken.csv").write_bytes(b"\x00\x01 no table")
    zeros = [replace(sweep, values=0 * sweep.values) for sweep in small(0).sweeps]
    write(folder, replace(small(0), name="zeros", sweeps=zeros))
    groups = "--group", "<i>wt=cell00[23].csv", "--group", "@mutant=cell00[01].csv"
    sources = folder / "*.csv", folder / "gone.csv"
    status, shown, told = command("fit", *sources, "--each", "--model=hh", *groups, "--out", out)
    assert status == 1 and "@mutant / <i>wt" in shown
    rows = {row["name"]: row for row in rows_of(out / "cells.csv")}
    failed = [name for name, row in rows.items() if row["reason"]]
    assert failed == ["broken.csv", "zeros.csv", "gone.csv"]
    assert all(f"failed: {name}" in told and rows[name]["converged"] == "false" for name in failed)
    row, own = rows["'=1+1 <b>$x^$.csv"], alone[4]
    assert [float(row[key]) for key in ("rms", "noise")] == [own.rms, own.noise]
    for name, estimate in own.estimates.items():
        numbers = [float(row[name + end]) for end in ("", "_stderr", "_low", "_high")]
        assert numbers == [estimate.value, estimate.stderr, *estimate.interval]
    assert jg.load_result(out / row["result"]).estimates == own.estimates
    assert rows_of(out / "differences.csv")[0]["group"] == "'@mutant"
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 5 and "&lt;b&gt;" in page
    assert "<b>" not in page and "<i>" not in page and "`" not in page


def test_a_study_labels_its_cells_and_each_result_repeats(plate, command, tmp_path, no_figure):
    study, out = tmp_path / "study.toml", tmp_path / "out"
    study.write_text(
        'each = true\nmodel = "hh"\n'
        '[[data]]\nsource = "plate/cell00[01].c*"\ngroup = "wt"\n'
        '[[data]]\nsource = "plate/cell00[234].c*"\ngroup = "mutant"\nsweeps = [2, 3, 4, 5, 6]\n',
        encoding="utf-8",
    )
    assert command("fit", study, "--out", out)[0] == 0
    assert [row["group"] for row in rows_of(out / "cells.csv")] == 2 * ["wt"] + 3 * ["mutant"]
    stored = jg.load_result(out / "cells/cell004")
    status, shown, told = command("fit", out / "cells/cell004")
    assert status == 0 and f"{stored.values['beta']:.4g}" in shown and "differs" not in told
    assert stored.n_points == 200 and command("compare", study)[0] == 2


def test_a_fit_that_did_not_converge_gives_no_numbers(plate, command, tmp_path, no_figure):
    arguments = "--each", "--model=hh", "--max-steps=1", "--out", tmp_path / "out"
    assert command("fit", *plate[:2], *arguments)[0] == 1
    for row in rows_of(tmp_path / "out/cells.csv"):
        assert row["converged"] == "false" and "converge" in row["reason"] and not row.get("beta")
    assert not rows_of(tmp_path / "out/means.csv")


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--each --model hhh", "unknown model"),
        ("--each --free nothing", "unknown parameter"),
        ("--each --bounds qb=3,1", "not a range"),
        ("--each --group wt", "LABEL=PATTERN"),
        ("--each --posterior", "for one fit"),
        ("--group wt=*", "add --each"),
        ("--exclude x", "add --each"),
        ("--each --exclude x", "matches no cell"),
        ("--each --exclude *", "every cell"),
        ("--pool --profile", "leave out --pool"),
        ("--each --hosts 2", "--coordinator NAME:PORT"),
        ("--each --coordinator 127.0.0.1:1 --hosts 2 --host 2", "from 0 to N - 1"),
    ],
)
def test_a_mistake_that_concerns_all_cells_is_refused_once(flags, words, plate, command):
    status, shown, told = command("fit", *plate, *flags.split())
    assert (status, shown, told.count("\n")) == (2, "", 1) and words in told


def test_cells_that_are_left_out_are_listed(plate, command, tmp_path, no_figure):
    arguments = "--each", "--model=hh", "--exclude=*[0-2].csv", "--out", tmp_path / "out"
    status, shown, told = command("fit", *plate, *arguments)
    assert status == 0 and "on 2 cells" in shown and "left out: cell000.csv, cell001.csv" in told
    reasons = [row["reason"] for row in rows_of(tmp_path / "out/cells.csv")]
    assert reasons == 2 * [""] + 3 * ["left out by --exclude *[0-2].csv"]


def test_a_folder_of_cells_is_not_taken_for_one_cell(plate):
    with pytest.raises(jg.InputError, match="For a cell in each file"):
        jg.fit_each(plate[0].parent)


def test_an_interrupted_run_goes_on(plate, fitted, tmp_path, monkeypatch):
    def interrupt(text):
        if text.startswith("2 of"):
            raise KeyboardInterrupt

    monkeypatch.setattr(batches, "room", lambda: (2, 10**6))
    with pytest.raises(KeyboardInterrupt):
        jg.fit_each(plate, model="hh", out=tmp_path / "parts", progress=interrupt)
    assert len(fitted) == 2
    jg.fit_each(plate, model="hh", out=tmp_path / "parts")
    assert fitted == [path.name for path in plate]
    jg.fit_each(plate, model="hh", out=tmp_path / "whole")
    for name in ("cells.csv", "means.csv", "cells/cell000/result.json"):
        assert (tmp_path / "parts" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_no_stale_number_is_reused(plate, small, fitted, tmp_path, monkeypatch):
    out, first, both = tmp_path / "out", [plate[0].name], [path.name for path in plate[:2]]

    def again(**settings):
        fitted.clear()
        jg.fit_each(plate[:2], model="hh", out=out, **settings)
        return fitted

    assert again() == both and again() == [] and again(groups=["a", "b"]) == []
    write(plate[0].parent, replace(small(0), reversal_mV=-91))
    assert again() == first
    write(plate[0].parent, replace(small(7), reversal_mV=-91, name="cell000"))
    assert again() == first
    result = out / "cells/cell000/result.json"
    result.write_text(json.dumps(json.loads(result.read_bytes()) | {"rms": 1}), encoding="utf-8")
    assert again() == first
    result.with_name("resume.json").write_bytes(b"[")
    assert again() == first
    for settings in ({"seed": 1}, {"values": {"q10": 2}}, {"reading": {"junction_mV": 2}}, {}):
        assert again(**settings) == both
    monkeypatch.setattr(store, "_code", lambda: b"another version")
    assert again() == both
    plate[0].unlink()
    assert again() == [] and result.exists()
    assert not rows_of(out / "cells.csv")[0]["result"] and len([*out.glob("cells/*/NOT_*")]) == 1
    assert "not used here: cell000 and cell001" in " ".join(
        jg.fit_each(plate[2], model="hh", out=out).notes
    )
