"""`jaxgate simulate` with the fit's models and with protocols."""

import numpy as np
import pytest

import jaxgate as jg
from jaxgate.traces.tidy import to_csv

TAILS = "test for 20 then -110 for 10"


@pytest.fixture
def simulated(command, tmp_path):
    def run(*flags):
        status, out, err = command("simulate", *flags)
        assert status == 0, err
        (tmp_path / "printed.csv").write_text(out, encoding="utf-8")
        return jg.read(tmp_path / "printed.csv")

    return run


def relaxed(gate, voltage, time):
    """Hodgkin and Huxley's n at 6.3 C, from `gate`."""
    opening = 0.01 * (voltage + 55) / -np.expm1(-(voltage + 55) / 10)
    rate = opening + 0.125 * np.exp(-(voltage + 65) / 80)
    return opening / rate + (gate - opening / rate) * np.exp(-rate * time)


def test_a_tail_equals_the_closed_form(simulated):
    flags = "--model hh --test 30 --set temperature_K=279.45 --set reversal_mV=-70 --set gain=3"
    traces = simulated(*flags.split(), "--protocol", TAILS)
    (sweep,), rest = traces.sweeps, relaxed(0, -80, np.inf)
    time = sweep.time_ms
    step, tail = relaxed(rest, 30, time), relaxed(relaxed(rest, 30, 20), -110, time - 20)
    np.testing.assert_allclose(sweep.values, 3 * np.where(time < 20, 100 * step**4, -40 * tail**4))
    assert (traces.kind, traces.temperature_K, traces.reversal_mV) == ("simulated", 279.45, -70)
    assert sweep.protocol == jg.Protocol.parse(TAILS, -80, 30) and time[-1] == 30


def test_a_fit_recovers_what_was_simulated(simulated):
    truth = {"alpha": 0.004, "v_alpha": -40, "k_beta": 50, "rectification": 0.4, "gain": 12}
    flags = [f"--set={name}={value}" for name, value in truth.items()]
    flags += ["--model", "hh", "--pore", "rectifying", "--test", "-40,0,40", "--points", "61"]
    traces = simulated(*flags, "--protocol", TAILS, "--set", "outside_mM=20,540,560")
    assert traces.reversal_mV == pytest.approx(25.175 * np.log(20 / 400), rel=1e-3)
    result = jg.fit(traces, model="hh", pore="rectifying")
    assert {name: result.values[name] for name in truth} == pytest.approx(truth, rel=1e-5)


def test_a_waveform_comes_from_a_file(simulated, tmp_path):
    time = np.arange(40) / 4
    wave = jg.Protocol.sampled(-80, time, -80 + 100 * np.sin(time / 4) ** 2)
    like = jg.Traces((jg.Sweep("spike", -80, 20, time, time, wave),), temperature_K=280.0)
    (tmp_path / "like.csv").write_text(to_csv(like), encoding="utf-8")
    traces = simulated("--model", "hh", "--like", tmp_path / "like.csv")
    np.testing.assert_allclose(traces.sweeps[0].command.voltage(time), wave.voltage(time))
    fine, gate = np.arange(0, 9.75, 1e-3), relaxed(0, -80, np.inf)
    for voltage in wave.voltage(fine + 5e-4):
        gate = relaxed(gate, voltage, 1e-3 * 3**0.055)
    current = gate**4 * (wave.voltage(9.75) - traces.reversal_mV)
    assert traces.sweeps[0].values[-1] == pytest.approx(current, rel=1e-4)


def test_the_papers_bubble_is_the_same_after_a_late_step(simulated):
    (sweep,) = simulated("--protocol", "hold for 3 then 80 for 9", "--points", 5).sweeps
    exact = jg.mean_current(jg.Channel(), jg.Population(), -80.0, 80.0, np.array([3.0, 6, 9]))
    np.testing.assert_allclose(sweep.values, np.r_[0, 0, exact], rtol=1e-5, atol=1e-9)


def test_thermal_channels_open_later_from_a_deeper_hold(command, simulated, tmp_path):
    flags = "--model=bubble-thermal", "--hold=-30,-72,-212", "--test=60", "--duration=20"
    exact, count = simulated(*flags), 20_000
    assert "our extension" in exact.metadata["source"]
    delays = [np.interp(x.values[-1] / 2, x.values, x.time_ms) for x in exact.sweeps]
    assert np.all(np.diff(delays) > 0.05)

    assert command("simulate", *flags, "--channels", count, "--out", tmp_path / "out")[0] == 0
    mean, records = (jg.read(tmp_path / f"out/{name}.csv") for name in ("current", "records"))
    unit = 60 - exact.reversal_mV
    chance, share = (np.array([x.values for x in each.sweeps]) / unit for each in (exact, mean))
    assert np.all(np.abs(share - chance) < 4 * np.sqrt(np.abs(chance) / count) + 2 / count)
    steps = np.diff([sweep.values / unit for sweep in records.sweeps])
    assert set(steps.round(9).ravel()) == {-1, 0, 1}
    holds = jg.read_latencies(tmp_path / "out/latencies.csv").hold_mV
    assert count > np.sum(holds == -30) == round(count * (1 - share[0, 0]))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--protocol", TAILS], "use --model bubble-thermal (our extension), hh or cole-moore."),
        (["--protocol", "40 for -1"], "duration"),
        (["--protocol", ""], "cannot read"),
        (["--protocol", "40 for 5", "--test", "0,20"], "write test in the protocol"),
        ("--model hhh", "did you mean hh"),
        ("--model hh --set qb=2", "unknown parameter"),
        ("--model hh --set beta=0", "unphysical"),
        ("--model hh --set K_out_mM=0", "set reversal_mV"),
        ("--model hh --pore pnp --set reversal_mV=0", "the baths set"),
        ("--model hh --channels 5", "leave out --channels"),
        ("--model hh --scheme moving", "paper's bubble"),
        ("--model hh --like hh1952 --test 0", "leave out --test"),
        ("--model bubble-thermal --set dipole_mV=hold", "give a number"),
    ],
)
def test_bad_input_gets_one_line(command, flags, message):
    status, out, err = command("simulate", *(flags.split() if isinstance(flags, str) else flags))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
