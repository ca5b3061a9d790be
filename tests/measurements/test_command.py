"""`jaxgate measure` and `jg.measure`, on cells whose midpoints are known."""

import csv
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import jaxgate as jg
from jaxgate.traces.tidy import to_csv

MIDPOINTS = {"wt1": -21, "wt2": -20, "wt3": -19, "mut1": -6, "mut2": -5, "mut3": -4}


def cell(*midpoints, nS=10.0):
    """With a repetition for each midpoint."""
    time, rng, sweeps = np.arange(200) / 5, np.random.default_rng(0), []
    for n, v_half in enumerate(midpoints):
        for v in range(-60, 70, 15):
            current = nS * expit((v - v_half) / 8) * (v + 90) * -np.expm1(-time / 3)
            sweeps.append(jg.Sweep(f"{n}: {v}", -80, v, time, rng.normal(current, 2).round(1)))
    return jg.Traces(sweeps, reversal_mV=-90, metadata={"kind": "simulated"})


@pytest.fixture
def plate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, v_half in MIDPOINTS.items():
        (tmp_path / f"{name}.csv").write_text(to_csv(cell(v_half)))
    (tmp_path / "wt4.csv").write_text(to_csv(cell(-20, -45)))
    return tmp_path


def rows(path, key):
    with path.open(encoding="utf-8") as file:
        return {tuple(row[k] for k in key.split()): row for row in csv.DictReader(file)}


def test_groups_a_cell_left_out_and_an_unreadable_one(plate, command):
    (plate / "mut4.csv").write_text("no numbers")
    groups = "--group", "wt=wt*", "--group", "mut=mut*"
    status, out, err = command("measure", "*.csv", *groups, "--exclude", "wt4*", "--out", "out")
    assert status == 1 and "failed: mut4.csv" in err and "left out: wt4.csv" in err
    assert "measured_v_half" in out
    cells = rows(plate / "out/cells.csv", "name")
    for name, v_half in MIDPOINTS.items():
        assert float(cells[f"{name}.csv",]["measured_v_half"]) == pytest.approx(v_half, abs=0.2)
    assert cells["wt4.csv",]["reason"] and cells["mut4.csv",]["reason"]
    mean = rows(plate / "out/means.csv", "parameter group")["measured_v_half", "wt"]
    ends = [float(mean[end]) for end in ("low", "high")]
    assert ends == pytest.approx([-20 - 4.303 / 3**0.5, -20 + 4.303 / 3**0.5], abs=0.3)
    shift = rows(plate / "out/differences.csv", "parameter")["measured_v_half",]
    assert float(shift["value"]) == pytest.approx(15, abs=0.2)
    assert "The quality of each cell" in (plate / "out/report.html").read_text(encoding="utf-8")
    assert (plate / "out/curves.png").exists()


def test_a_doubtful_cell_is_listed_even_under_average_and_no_jax_is_imported(plate):
    code = "import sys; from jaxgate.cli.main import run; sys.exit(run() or 'jax' in sys.modules)"
    arguments = [sys.executable, "-c", code, "measure", "wt*.csv", "--average"]
    run = subprocess.run(arguments, capture_output=True, text=True)
    assert run.returncode == 0 and "doubtful: wt4.csv: The repetitions disagree" in run.stderr


def test_a_large_current_with_no_resistance_is_doubtful():
    large, small = jg.measure([cell(-20, nS=60), cell(-20)]).cells
    assert "series resistance" in large.doubts[0] and not small.doubts


def test_nothing_is_written_over_a_fit_or_when_no_cell_is_read(plate, command):
    assert command("measure", "missing.csv", "--out", "out")[0] == 2
    assert command("measure", "missing.csv", "absent.csv", "--out", "out")[0] == 1
    assert not (plate / "out").exists()
    (plate / "result.json").write_text("{}")
    status, _, err = command("measure", "wt1.csv", "--out", ".")
    assert status == 2 and "holds a fit" in err


def test_measurements_show_themselves_in_a_notebook():
    found = jg.measure([cell(-20), cell(-10)])
    assert "measured_v_half" in found._repr_html_() and "2 cell(s), 0 failed" in repr(found)
    assert [len(line.get_xdata()) for line in found.plot().axes[0].lines] == [9, 9]


def test_repetitions_behind_a_resistance_make_one_curve():
    sweeps = [*cell(-20).sweeps, *(replace(x, name=f"{x.name}'") for x in cell(-20, nS=6).sweeps)]
    both = replace(cell(-20), sweeps=sweeps, series_resistance_MOhm=10)
    axes = jg.measure([both, cell(-10)]).plot().axes[0]
    assert len(axes.lines[0].get_xdata()) == 9
    assert axes.lines[0].get_xdata()[-1] == pytest.approx(60 - 1e-2 * 8 * 150, abs=0.5)
