"""The sensitivities of a stored result, against finite differences of its predictions."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jaxgate as jg

TAIL = jg.Protocol.parse("20 for 30 then -100 for 20", -65)
STORED = Path(__file__).parents[1] / "fit/format_1"


@pytest.fixture(scope="module")
def result():
    return jg.fit(jg.read("hh1952"), model="hh")


def moved(result, name, step):
    each = result.parameters[name]
    value = each.value + step if name.startswith("v_") else each.value * np.exp(step)
    return replace(result, parameters=result.parameters | {name: replace(each, value=value)})


def outputs(result):
    """By interpolation on a far finer grid."""
    time = np.arange(25_000) / 500
    values = result.predict(protocol=TAIL, time_ms=time)
    rise, tail = values[:15_001], values[15_000:]
    half_rise = np.interp((rise[0] + rise[-1]) / 2, rise, time[:15_001])
    half_decay = np.interp(-(tail[0] + tail[-1]) / 2, -tail, time[:10_000])
    return np.array([values.max(), half_rise, half_decay]), values


@pytest.mark.parametrize(("name", "scale"), [("beta", 1), ("v_alpha", 30), ("q10", 1)])
def test_they_match_finite_differences(result, name, scale):
    found, pair = result.sensitivity([TAIL]), [moved(result, name, step) for step in (1e-3, -1e-3)]
    (sweep,) = found.sweeps
    up, down = (each.predict(protocol=TAIL, time_ms=sweep.time_ms) for each in pair)
    np.testing.assert_allclose(sweep.sensitivity[name], (up - down) / 2e-3, rtol=1e-5, atol=1e-6)
    (up, above), (down, below), (centre, values) = map(outputs, [*pair, result])
    whole = np.linalg.norm(above - below) / np.linalg.norm(values)
    np.testing.assert_allclose([*found.outputs.values()][1:], centre, rtol=1e-3)
    slopes = [row[name] for row in found.sensitivity.values()]
    np.testing.assert_allclose(slopes, scale * np.r_[whole, np.log(up / down)] / 2e-3, 2e-3, 1e-4)


def test_the_command_takes_a_result_and_a_protocol(command, result, tmp_path):
    (tmp_path / "result.json").write_text(result.to_json(), encoding="utf-8")
    flags = "--protocol", "test for 30 then -100 for 20", "--test", 20, "--out", tmp_path / "out"
    status, out, _ = command("sensitivity", tmp_path, *flags)
    assert status == 0 and "Tail decay" in out and "No effect: reversal_mV." in out
    lines = (tmp_path / "out/over_time.csv").read_text(encoding="utf-8").splitlines()
    assert lines[0] == "# kind: simulated"
    written = [float(row["dI_d_v_alpha"]) for row in csv.DictReader(lines[2:])]
    np.testing.assert_allclose(written, result.sensitivity([TAIL]).sweeps[0].sensitivity["v_alpha"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--protocol", "40 for 5"], "give a fit's RESULT"),
        ([STORED, "--set", "qb=3"], "--set does nothing"),
        ([STORED, "--file", 2], "1 file"),
        ([STORED, "--hold", "low"], "finite number"),
        ([STORED, "--protocol", "40 for 5 then hold for 5"], "bubble-thermal"),
        (["nowhere"], "cannot read"),
    ],
)
def test_bad_input_gets_one_line(command, flags, message):
    status, out, err = command("sensitivity", *flags)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
