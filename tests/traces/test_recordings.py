"""The text exports of amplifiers."""

import numpy as np
import pytest

from jaxgate.errors import InputError
from jaxgate.traces.reader import read

VOLTAGES = {"hold_mV": -80, "test_mV": [0, 40]}
TIME_S = np.arange(100) * 1e-4
CURRENTS = [np.arange(100.0), 2 * np.arange(100.0)]
STEPS = [np.where((TIME_S > 0.00195) & (TIME_S < 0.008), test, -80.0) for test in (0, 40)]
RAMPS = [np.linspace(-80, 40, 100)] * 2


def atf(signals):
    """`signals` maps each name to its unit and its two sweeps."""
    columns = [(n, name, unit, s[n]) for n in (0, 1) for name, (unit, s) in signals.items()]
    lines = [
        ["ATF", "1.0"],
        ["2", str(len(columns) + 1)],
        ['"SweepStartTimesMS=0.000,1000.000"'],
        ['"Signals="', *(f'"{name}"' for _, name, _, _ in columns)],
        ['"Time (s)"', *(f'"Trace #{n + 1} ({unit})"' for n, _, unit, _ in columns)],
        *np.column_stack([TIME_S, *(column[3] for column in columns)]).astype(str),
    ]
    return "".join("\t".join(line) + "\r\n" for line in lines)


def patchmaster(label, volts):
    lines = ["Series_1_2"]
    for n, (current, voltage) in enumerate(zip(CURRENTS, volts, strict=True), 1):
        lines.append(f"Sweep_1_2_{n},  1.250000000E+03, 09:15:0{n}.500")
        lines.append(f'"Index", "Time[s]"   , "Imon-1[A]"   , "Time[s]"   , "{label}[V]"   ')
        points = enumerate(zip(TIME_S, current * 1e-12, voltage * 1e-3, strict=True))
        lines += [f"{k:7d}, {t:16.9E}, {i:16.9E}, {t:16.9E}, {v:16.9E}" for k, (t, i, v) in points]
        lines.append("")
    return "\n".join(lines)


def spreadsheet(volts):
    rows = np.column_stack([np.tile(TIME_S, 2), np.ravel(CURRENTS), np.ravel(volts)])
    return "Time (s),I (pA),V (mV)\n" + "".join(",".join(row) + "\n" for row in rows.astype(str))


WITH_MONITOR = [
    lambda volts: atf({"Vm": ("mV", volts), "Im": ("pA", CURRENTS)}),
    lambda volts: patchmaster("Vmon-1", volts),
    spreadsheet,
]


@pytest.mark.parametrize("write", WITH_MONITOR)
@pytest.mark.parametrize("options", [{}, {"onset_ms": 2, "window_ms": [0, 5.9], **VOLTAGES}])
def test_a_recorded_voltage_gives_the_step(write, options, save):
    traces = read(save(write(STEPS)), **options)
    assert [(sweep.hold_mV, sweep.test_mV) for sweep in traces.sweeps] == [(-80, 0), (-80, 40)]
    for sweep, current in zip(traces.sweeps, CURRENTS, strict=True):
        np.testing.assert_allclose(sweep.time_ms, np.arange(60) / 10, atol=1e-12)
        np.testing.assert_allclose(sweep.values, current[20:80], rtol=1e-12)


@pytest.mark.parametrize("write", WITH_MONITOR)
def test_a_recorded_ramp_is_refused(write, save):
    with pytest.raises(InputError, match="ramp"):
        read(save(write(RAMPS)), onset_ms=2, **VOLTAGES)


def test_another_signal_in_volts_is_not_the_voltage(save):
    traces = read(save(patchmaster("Adc3", RAMPS)), **VOLTAGES)
    assert [sweep.name for sweep in traces.sweeps] == ["Sweep_1_2_1", "Sweep_1_2_2"]
    assert "does not say when the step begins" in traces.warnings[0]


def test_signals_of_an_atf_file(save):
    path = save(atf({"IN 0": ("pA", CURRENTS), "IN 1": ("µA", CURRENTS[::-1])}).encode("cp1252"))
    assert [s.values[1] for s in read(path, **VOLTAGES).sweeps] == [1, 2]
    assert [s.values[1] for s in read(path, signal="IN 1", **VOLTAGES).sweeps] == [2e6, 1e6]


@pytest.mark.parametrize(
    "text",
    [
        atf({"Vm": ("mV", STEPS)}),
        "time_ms,voltage_mV\n0,-65\n1,-60\n",
        "Time (s),+50 pA (mV),+100 pA (mV)\n0,-65,-65\n1,-60,-55\n",
    ],
)
def test_current_clamp_is_refused(text, save):
    with pytest.raises(InputError, match="current clamp"):
        read(save(text), **VOLTAGES)


def test_truncated_files_are_refused(save):
    with pytest.raises(InputError, match=r"line 105, column 3.*truncated"):
        read(save(atf({"Im": ("pA", CURRENTS)})[:-9]), **VOLTAGES)
    text = patchmaster("Adc3", STEPS)
    with pytest.raises(InputError, match=r"line 206, column 5.*truncated"):
        read(save(text[:-30]), **VOLTAGES)
    path = save("\n".join(text.split("\n")[:-11]))
    with pytest.raises(InputError, match="sweep 2 is truncated, with 90 of 100 samples"):
        read(path, **VOLTAGES)
    assert read(path, sweeps=[1], **VOLTAGES).sweeps[0].values.size == 100
