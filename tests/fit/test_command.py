import csv
import json
import os
import signal
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import jaxgate as jg
from jaxgate.report import save

ROOT = Path(__file__).parents[2]
STORED = Path(__file__).parent / "format_1"
HOSTILE = '=HYPERLINK("x")<script>alert(1)</script> $\\bad{$ [bold]'


def strict(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


def test_a_fit_writes_a_result_that_loads_predicts_and_repeats(command, tmp_path):
    status, out, err = command("fit", ROOT / "fitting/hh1952.toml", "--out", tmp_path)
    assert status == 0 and "bubble diffusion coefficient" in out and "Converged" in out
    assert err.startswith("hh1952 (measured): 12 sweeps") and "v_ref is set to it" in err
    assert {p.name for p in tmp_path.iterdir()} == {
        "result.json",
        "curves.csv",
        "fit.png",
        "report.html",
    }
    record, loaded = strict(tmp_path / "result.json"), jg.load_result(tmp_path)
    assert record["format_version"] == 1 and record["n_points"] == 145
    assert json.loads(loaded.to_json()) == record and loaded.warnings[0].kind == "misfit"
    rows = [row for row in csv.DictReader((tmp_path / "curves.csv").open()) if row["sweep"] == "C"]
    predicted = loaded.predict(-65, 23, [float(row["time_ms"]) for row in rows])
    np.testing.assert_allclose(predicted, [float(row["fit"]) for row in rows], rtol=1e-8)
    assert command("fit", tmp_path / "result.json", "--out", tmp_path / "again")[0] == 0
    assert strict(tmp_path / "again/result.json") == record


def test_stored_files_of_format_1_keep_loading(command):
    result = jg.load_result(STORED / "result.json")
    assert result.parameters["Db"].value == pytest.approx(4.49e-19, rel=2e-3, abs=0)
    assert json.loads(result.to_json()) == strict(STORED / "result.json")
    sweeps = jg.read("hh1952").sweeps
    misses = np.concatenate([result.predict(-65, s.test_mV, s.time_ms) - s.values for s in sweeps])
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(result.rms, rel=1e-6)
    for name in ("study.toml", "result.json"):
        status, out, err = command("fit", STORED / name)
        assert status == 0 and "rms 0.627" in out and "differs" not in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("hh1952 --free Dbb", "did you mean Db?"),
        ("hh1952 --set sgima=1", "did you mean sigma?"),
        ("hh1952 --set qb=-2", "unphysical"),
        ("hh1952 --set gain=0", "unphysical"),
        ("hh1952 --set qb=many", "finite number"),
        ("hh1952 --set qb=50", "outside its bounds"),
        ("hh1952 --set outside_mM=10,550,100", "not electroneutral"),
        ("hh1952 --bounds Db=2,1", "not a range"),
        ("hh1952 --model hhh", "did you mean hh?"),
        ("hh1952 --set temperature_K=22", "Celsius"),
        ("hh1952 --hold 65", "no step depolarises"),
        ("hh1952 --free Dbb --free sigma", "did you mean Db?"),
        ("hh1952 --free k", "nothing that these data can fit"),
        ("hh1952 --weights 1,2", "weights do not fit"),
        ("hh1952 --starts 0", "whole number"),
        ("hh1952 --data x.csv", "give a study"),
        ("hh1952 --out empty.csv", "is a file"),
        ("empty.csv", "empty"),
        ("no_time.csv", "time"),
        ("two.csv", "more free parameters (4) than points (2)"),
        ("broken.toml", "not valid TOML"),
        ("typo.toml", "did you mean free?"),
        ("future.toml", "upgrade jaxgate"),
        ("cut.json", "not a whole result.json"),
    ],
)
def test_bad_input_gets_one_line(command, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    files = {
        "empty.csv": "",
        "no_time.csv": "hold_mV,test_mV,current_pA\n-80,0,1\n",
        "two.csv": "hold_mV,test_mV,time_ms,current_pA\n-80,0,1,1\n-80,0,2,2\n",
        "broken.toml": "free = [",
        "typo.toml": 'fre = ["Db"]\n[[data]]\nsource = "hh1952"',
        "future.toml": "format_version = 2",
        "cut.json": '{"format_version": 1, "model"',
    }
    for name, text in files.items():
        Path(name).write_text(text)
    status, out, err = command("fit", *arguments.split())
    assert status == 2 and not out
    assert err.splitlines()[-1].startswith("error: ") and words in err.splitlines()[-1]


def test_a_fit_that_does_not_converge_exits_with_1(command, tmp_path):
    status, out, err = command(
        "fit", "hh1952", "--model", "hh", "--max-steps", 2, "--out", tmp_path
    )
    assert status == 1 and "NOT CONVERGED" in out and "did not converge" in err
    assert strict(tmp_path / "result.json")["converged"] is False


def test_text_from_files_stays_text(hh1952, tmp_path):
    sweeps = tuple(replace(sweep, name=HOSTILE) for sweep in hh1952.sweeps)
    traces = replace(hh1952, name=HOSTILE, sweeps=sweeps, metadata={"source": HOSTILE})
    page = jg.save_report(jg.fit(traces, model="hh"), tmp_path).read_text()
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    assert "script" not in dict(tags) and "&lt;script&gt;" in page
    assert all(each["src"].startswith("data:") for tag, each in tags if tag == "img")
    for row in csv.DictReader((tmp_path / "curves.csv").open()):
        assert row["file"][0] == row["sweep"][0] == "'"


@pytest.mark.parametrize("stage", [(save, "plot_fit"), (Path, "write_bytes")])
def test_a_failed_run_leaves_earlier_results_whole(command, tmp_path, monkeypatch, stage):
    (tmp_path / "result.json").write_text("earlier")

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(*stage, interrupt)
    assert command("fit", "hh1952", "--model", "hh", "--out", tmp_path)[0] == 130
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "result.json": "earlier"
    }


def test_ctrl_c_ends_a_fit_without_a_traceback(tmp_path):
    arguments = [
        sys.executable,
        "-m",
        "jaxgate",
        "fit",
        "hh1952",
        "--starts=900",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("hh1952"))
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().strip() == "error: interrupted."
    assert process.returncode == 130 and not list(tmp_path.iterdir())


@pytest.mark.parametrize("place", ["cache", "file/cache", "off"])
def test_the_cache_can_be_used_turned_off_or_unwritable(tmp_path, place):
    (tmp_path / "file").touch()
    environment = {k: x for k, x in os.environ.items() if not k.startswith("JAX_")}
    environment |= {"JAXGATE_CACHE": place, "XDG_CACHE_HOME": str(tmp_path)}
    arguments = [sys.executable, "-m", "jaxgate", "fit", "hh1952", "--model=hh", "--free=gain"]
    run = subprocess.run(arguments, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and "cache" not in run.stderr
    assert (len(list(tmp_path.rglob("*"))) > 2) == (place == "cache")


def test_the_joint_study_says_surrogate_everywhere(command, tmp_path):
    status, out, err = command("fit", ROOT / "fitting/joint.toml", "--out", tmp_path)
    assert status == 0 and "surrogate" in out and "is a surrogate" in err
    assert "Surrogate data" in (tmp_path / "report.html").read_text()
    assert [file["kind"] for file in strict(tmp_path / "result.json")["data"]] == ["surrogate"] * 2
    assert (tmp_path / "delays.png").exists()


@pytest.mark.parametrize(
    ("study", "label"),
    [("llano1988", "{0.test_mV:+g} mV"), ("cole_moore1960", "hold {0.hold_mV:g} mV")],
)
def test_a_study_runs_on_a_webplotdigitizer_export(command, tmp_path, study, label):
    sweeps, export = jg.read(f"{study}_surrogate").sweeps, tmp_path / "traced.csv"
    header = (
        ",".join(label.format(s) + "," for s in sweeps) + "\n" + ",".join(["X,Y"] * len(sweeps))
    )
    table = np.column_stack([column for s in sweeps for column in (s.time_ms, s.values)])
    np.savetxt(
        export, np.random.default_rng(0).permutation(table), "%.8g", ",", header=header, comments=""
    )
    path = ROOT / f"fitting/{study}.toml"
    status, _, err = command("fit", path, "--data", export, "--out", tmp_path / "own")
    assert status == 0 and "assumed time_unit = ms" in err and "surrogate" not in err
    assert command("fit", path, "--out", tmp_path / "built_in")[0] == 0
    own, built_in = (jg.load_result(tmp_path / name) for name in ("own", "built_in"))
    assert own.rms == pytest.approx(built_in.rms, rel=1e-6)


def test_what_a_study_assumes_never_overrides_a_file(tmp_path):
    from jaxgate.workflows.study import gather

    (tmp_path / "own.csv").write_text("Time (s),+40 mV (nA)\n0.001,1\n0.002,2\n")
    (entry,) = gather([str(ROOT / "fitting/llano1988.toml")], [str(tmp_path / "own.csv")]).entries
    (sweep,) = entry.read({}).sweeps
    assert (sweep.hold_mV, sweep.time_ms[0], sweep.values[0]) == (-80, 1, 1000)


def test_compare_and_design(command, tmp_path):
    status, out, _ = command("compare", "hh1952", "--out", tmp_path)
    models = {row["model"]: row for row in strict(tmp_path / "comparison.json")["models"]}
    assert status == 0 and "AICc" in out
    assert [row["n_free"] for row in models.values()] == [4, 6, 7]
    assert all(row["held_out_rms"][0] > row["rms"] for row in models.values())
    assert models["cole-moore"]["rms"] <= models["hh"]["rms"] < models["bubble"]["rms"]
    status, out, _ = command(
        "design", tmp_path / "hh", "--test", "-80,-20,100", "--hold", "-65,-100"
    )
    assert status == 0 and out.count("-100") == 3
