import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxgate as jg

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["llano1988_surrogate", "cole_moore1960_surrogate"])
def test_the_script_reproduces_the_committed_file(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make_surrogates.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples/make_surrogates.py"), run_name="__main__")
    assert (tmp_path / f"{name}.csv").read_text() == (ROOT / f"data/{name}.csv").read_text()
    data = jg.read(name)
    assert data.kind == "surrogate"
    assert "Published:" in data.metadata["note"]
    assert "Illustrative:" in data.metadata["note"]


def test_llano_has_the_published_conductance_times_open_probability():
    data = jg.read("llano1988_surrogate")
    (sweep,) = (sweep for sweep in data.sweeps if sweep.test_mV == 50)
    mean_pS = 1000 * sweep.values[sweep.time_ms > 15].mean() / (50 - data.reversal_mV)
    assert mean_pS == pytest.approx(20 * 0.9, rel=0.02)


def test_cole_moore_rises_later_from_a_deeper_hold():
    sweeps = jg.read("cole_moore1960_surrogate").sweeps
    assert [sweep.hold_mV for sweep in sweeps] == [-52, -72, -93, -113, -133, -162, -212]
    assert np.all(np.diff([sweep.values.sum() for sweep in sweeps]) < 0)
