import csv

import numpy as np
import pytest
from scipy.optimize import brentq

import jaxgate as jg
from jaxgate.ensemble.fields import FIELDS, build

CHANNEL, POPULATION = jg.Channel(), jg.Population(dipole_mV=-80.0)
SIGNED = ("k", "v_ref", "dipole_mV")


def current(values, hold, test, times):
    """Through the public exact mean, at a length that is compiled once."""
    found = jg.mean_current(*build(values), hold, test, np.resize(times, 400))
    return np.asarray(found)[: np.size(times)]


def outputs(values, hold, test):
    """By root finding on the mean current, which the product does not do."""
    channel, population = build(values)

    def half_rise(hold):
        half = current(values, hold, test, 1e9)[0] / 2
        return brentq(lambda t: current(values, hold, test, t)[0] - half, 0, 100, xtol=1e-13)

    delay = jg.delay(channel, test - population.dipole_mV)
    rise = half_rise(hold)
    return np.array([delay, jg.open_current(channel, test), rise, half_rise(-212.0) - rise])


def test_the_reference_values():
    found = jg.sensitivity(CHANNEL, POPULATION).sensitivity
    delay = {"qb": -1.03359, "Db": -1.0, "area_nm2": 0.0335889, "temperature_K": 1.03239}
    for output, expected in (
        ("delay_ms", delay),
        ("open_current_pA", {"qb": 0.121623, "area_nm2": 0.878377}),
    ):
        assert {name: found[output][name] for name in expected} == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize("name", FIELDS)
def test_every_parameter_matches_finite_differences(name):
    hold, test = -100.0, 30.0
    found = jg.sensitivity(*build({"qb": 1.3, "sigma": 0.09, "dipole_mV": -70.0}), hold, test)
    values, value = found.parameters, found.parameters[name]
    up, down = ({**values, name: value * (1 + move)} for move in (1e-4, -1e-4))
    centre = outputs(values, hold, test)
    np.testing.assert_allclose([*found.outputs.values()], centre, rtol=1e-6)

    by_log = (outputs(up, hold, test) - outputs(down, hold, test)) / 2e-4
    expected = by_log / (value if name in SIGNED else centre)
    np.testing.assert_allclose([x[name] for x in found.sensitivity.values()], expected, 1e-4, 1e-8)
    plain = np.array([x[name] for x in found.derivative.values()])
    np.testing.assert_allclose(plain * value, by_log, 1e-4, 1e-7)

    moved = [current(each, hold, test, found.time_ms) for each in (up, down)]
    course = found.current_sensitivity[name] * (value if name in SIGNED else 1)
    np.testing.assert_allclose(course, (moved[0] - moved[1]) / 2e-4, 1e-4, 1e-6)


def test_without_a_collapse_only_the_open_current_has_a_sensitivity():
    found = jg.sensitivity(CHANNEL, POPULATION, -80, -120)
    for output, row in found.sensitivity.items():
        assert np.isnan([*row.values()]).all() == (output != "open_current_pA")
        assert np.isinf(found.outputs[output]) == (output != "open_current_pA")
    np.testing.assert_allclose([*found.current_sensitivity.values()], 0, atol=1e-15)


def test_the_global_measure_of_power_laws_has_a_closed_form():
    box = {"Db": (1e-20, 1e-18), "D_K": (1e-10, 2e-10), "D_Na": (1e-12, 2e-12)}
    found = jg.global_sensitivity(CHANNEL, POPULATION, box=box, n_points=30)
    assert found.n_points == 32
    assert found.rms["delay_ms"] == pytest.approx({"Db": np.log(100), "D_K": 0, "D_Na": 0})
    assert found.rms["open_current_pA"] == pytest.approx({"Db": 0, "D_K": np.log(2), "D_Na": 0})
    assert found.sobol_bound["half_rise_ms"]["Db"] == pytest.approx(12 / np.pi**2, rel=0.02)


def test_the_global_measure_of_a_signed_parameter_matches_quadrature():
    found = jg.global_sensitivity(CHANNEL, POPULATION, box={"dipole_mV": (-120, -20)}, n_points=32)
    logs = np.log([jg.delay(CHANNEL, drive) for drive in np.linspace(100, 200, 101)])
    expected = np.sqrt(np.mean((100 * np.diff(logs)) ** 2))
    assert found.rms["delay_ms"]["dipole_mV"] == pytest.approx(expected, rel=0.01)
    assert np.isnan(found.sobol_bound["open_current_pA"]["dipole_mV"])


def test_the_command_prints_a_table_and_writes_files(command, tmp_path):
    status, out, err = command("sensitivity", "--points", 4, "--out", tmp_path)
    assert status == 0
    assert "dipole is fixed at -80 mV" in err
    assert "warning" not in err
    assert out.split("\nqb")[1].split()[2:4] == ["-1.0336", "0.1216"]
    tables = {}
    for name in ("sensitivity", "over_time", "global"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        lines = (tmp_path / f"{name}.csv").read_text().splitlines()
        assert lines[0] == "# kind: simulated"
        tables[name] = list(csv.DictReader(lines[2:]))
    assert len(tables["sensitivity"]) == len(tables["global"]) == 4 * len(FIELDS)
    assert float(tables["sensitivity"][0]["sensitivity"]) == pytest.approx(-1.03359, rel=1e-5)
    assert all(row["dI_dlog_D_K"] for row in tables["over_time"])
    assert {"dI_dlog_temperature_K", "dI_d_v_ref"} <= tables["over_time"][0].keys()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--test -120", "bubbles do not collapse"),
        ("--set k=0", "shift is zero"),
        ("--box k=-0.002,0.002", "shift changes sign within the box"),
        ("--box s_nm=0.375,1.5", "at 2 of 4 points of the box, which are left out"),
    ],
)
def test_the_command_explains_what_is_undefined(command, flags, message):
    status, out, err = command("sensitivity", "--points", 4, *flags.split())
    assert status == 0
    assert message in err
    assert "nan" not in out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--box qB=1,2", "did you mean qb"),
        ("--box qb=2,1", "lower end first"),
        ("--box qb=0,1", "above 0"),
        ("--box qb=1", "LOW,HIGH"),
        ("--set qb=-1", "unphysical"),
        ("--test 40,80", "finite number"),
    ],
)
def test_the_command_refuses_bad_input(command, flags, message):
    status, out, err = command("sensitivity", *flags.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
