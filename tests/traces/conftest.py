import csv
from pathlib import Path

import numpy as np
import pytest

LAYOUTS = Path(__file__).parent / "layouts"  # one simulated family, saved in eight ways


@pytest.fixture(scope="session")
def layouts():
    return LAYOUTS


@pytest.fixture(scope="session")
def family():
    """The family's points for each test potential, read without the package."""
    with open(LAYOUTS / "tidy.csv") as file:
        table = np.array(list(csv.reader(file))[1:], dtype=float)
    return {test: table[table[:, 1] == test, 2:] for test in (-40, 0, 40, 80)}


@pytest.fixture(scope="session")
def check_family(family):
    def check(traces):
        assert traces.quantity == "current_pA"
        assert [(s.hold_mV, s.test_mV) for s in traces.sweeps] == [(-80, v) for v in family]
        for sweep, points in zip(traces.sweeps, family.values(), strict=True):
            np.testing.assert_array_equal(sweep.time_ms, points[:, 0])
            np.testing.assert_allclose(sweep.values, points[:, 1], rtol=1e-12)

    return check


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """Write text or bytes to a file, and return its path."""
    folder = tmp_path_factory.mktemp("files")

    def write(content, name="data.csv"):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
