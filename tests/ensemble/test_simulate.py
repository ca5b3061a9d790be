import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxgate as jg

OPEN_pA = {40: 5.8324988, 80: 10.002255}  # from an independent solver


def read(text, folder):
    (folder / "printed.csv").write_text(text)
    return jg.read(folder / "printed.csv")


def test_the_exact_mean_is_printed_as_tidy_csv(command, tmp_path):
    flags = "--hold -80,-212 --duration 40 --set gain=3"
    status, out, err = command("simulate", *flags.split())
    assert status == 0
    assert "dipole is fixed at -80 mV" in err
    traces = read(out, tmp_path)
    rest, deep = traces.sweeps
    assert (traces.kind, traces.temperature_K) == ("simulated", 292.15)
    assert "dipole_mV=-80.0 gain=3.0" in traces.metadata["note"]
    assert (deep.hold_mV, deep.test_mV, rest.time_ms[40]) == (-212, 80, 4)
    assert rest.values[40] == pytest.approx(3 * 0.36682408 * OPEN_pA[80], rel=1e-5)
    assert deep.values[40] < rest.values[40] / 2


def test_a_step_that_opens_nothing_is_pointed_out(command, tmp_path):
    (tmp_path / "latencies.csv").write_text("of an earlier run")
    flags = "--test -120,80 --set dipole_mV=-80 --out"
    status, out, err = command("simulate", *flags.split(), tmp_path)
    assert (status, out) == (0, "")
    assert "warning: no current flows from -80 to -120 mV:" in err
    assert {path.name for path in tmp_path.iterdir()} == {"current.csv", "simulation.png"}


def test_an_ensemble_writes_records_latencies_and_variance(command, tmp_path):
    flags = "--channels 30 --records 99 --test 40,80 --duration 6 --area-sigma 0.03 --out"
    assert command("simulate", *flags.split(), tmp_path)[0] == 0
    mean, records = (jg.read(tmp_path / name) for name in ("current.csv", "records.csv"))
    latencies = jg.read_latencies(tmp_path / "latencies.csv")
    assert mean.kind == records.kind == latencies.kind == "simulated"
    rows = np.array([sweep.values for sweep in records.sweeps]).reshape(2, 30, -1)
    np.testing.assert_allclose([sweep.values for sweep in mean.sweeps], rows.mean(axis=1))
    lines = (tmp_path / "variance.csv").read_text().split("time_ms,variance_pA2\n")[1].splitlines()
    variance = np.loadtxt(lines, delimiter=",", usecols=4)
    np.testing.assert_allclose(variance, rows.var(axis=1, ddof=1).ravel())

    is_open = rows.reshape(60, -1) > 0
    np.testing.assert_array_equal(is_open, latencies.latency_ms[:, None] < mean.sweeps[0].time_ms)
    np.testing.assert_array_equal(is_open[:, -1], latencies.opened)
    np.testing.assert_array_equal(latencies.test_mV, np.repeat([40, 80], 30))
    assert set(latencies.latency_ms[~latencies.opened]) == {6}
    assert abs(np.corrcoef(latencies.latency_ms.reshape(2, 30))[0, 1]) < 0.5

    before = (tmp_path / "current.csv").read_text()
    for seed, same in ((0, True), (1, False)):
        command("simulate", "--seed", seed, *flags.split(), tmp_path)
        assert ((tmp_path / "current.csv").read_text() == before) == same


def test_one_channel_on_the_moving_grid(command, tmp_path):
    # The dipole is given, as the solver's own tests compile it.
    moving = "simulate", "--scheme=moving", "--set=dipole_mV=-80"
    status, _, err = command(*moving, "--start", 0, "--out", tmp_path)
    assert status == 0
    assert "collapses at 4.747" in err
    for name in ("current.csv", "total_current.csv"):
        assert jg.read(tmp_path / name).sweeps[0].values[-1] == pytest.approx(OPEN_pA[80], 0.01)
    assert (tmp_path / "simulation.png").read_bytes().startswith(b"\x89PNG")
    status, _, err = command(*moving, "--duration", 1)
    assert status == 0
    assert "warning: no collapse within the time limit" in err


def test_one_channel_by_the_papers_scheme(command, tmp_path):
    status, out, err = command("simulate", "--scheme", "fixed")
    (sweep,) = read(out, tmp_path).sweeps
    assert status == 0
    assert float(err.split("collapses at ")[1].split()[0]) == pytest.approx(17.6, rel=0.02)
    assert sweep.values[-1] == pytest.approx(OPEN_pA[80], rel=0.005)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set gian=2", "did you mean gain"),
        ("--set sigma=0", "unphysical"),
        ("--duration 0", "above 0"),
        ("--test 5000", "within 1000"),
        ("--seed 1", "add --channels"),
        ("--channels 0", "--channels"),
        ("--channels 9 --records 2", "add --out"),
        ("--channels 9 --exact-area", "add --area-sigma"),
        ("--channels 9 --area-sigma 0.5", "out of range"),
        ("--points 99999999", "rows"),
        ("--start 0", "add --scheme"),
        ("--scheme moving --start 0.3", "give -0.2 to 0.2"),
        ("--scheme moving --test 0,40", "one --hold and one --test"),
        ("--scheme moving --set sigma=0.1", "belongs to an ensemble"),
    ],
)
def test_bad_input_gets_one_line(command, flags, message):
    status, out, err = command("simulate", *flags.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_the_example_redraws_figures_14_to_19(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["ensemble_figures.py", str(tmp_path)])
    script = Path(__file__).parents[2] / "examples/ensemble_figures.py"
    figures = runpy.run_path(str(script), run_name="__main__")["figures"]
    assert {path.name for path in tmp_path.iterdir()} == {f"figure_{n}.png" for n in range(14, 20)}
    charges = [line.get_ydata().sum() for line in figures[18].axes[0].lines]
    assert len(charges) == 7
    assert np.all(np.diff(charges) < 0)
