"""The amplifier's settings, and all that was commanded between the sweeps."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from myokit.formats.wcp import WcpFile

from jaxgate.errors import InputError
from jaxgate.findings import split
from jaxgate.traces.model import CONDITIONS, Sweep, Traces
from jaxgate.traces.reader import describe, read
from jaxgate.traces.tidy import to_csv
from tests.traces.abf_files import Abf, version_1, version_2
from tests.traces.amplifier_files import CLOCK, CURRENTS, TESTS, channelpedia, heka, nwb, winwcp

LEFT = {"access_resistance_MOhm": 5, "series_resistance_MOhm": 1.5, "compensation_percent": 70}
CELL = {"capacitance_pF": 12, "filter_kHz": 2.9}
MIES = (
    "HS#0:RsComp Enable: {}\rHS#0:RsComp Correction: 70.00 %\rHS#0:Whole Cell Comp Enable: On\r"
    "HS#0:Whole Cell Comp Cap: 12.00 pF\rHS#0:Whole Cell Comp Resist: 5.00 MOhm\r"
    "HS#0:LPF Cutoff: 2900.00 \rHS#0:Secondary LPF Cutoff: 10000.00 \r"
    "Async AD 1: Bath Temperature: 35.00 degrees C"
)
WARM = {"temperature_K": 308.15}
PREPULSED = "-80:0:-80:2;-100:0:-100:2;-80:0:-80:2;-20:30:40:30;-50:0:-50:16.2;"


def kinds(traces):
    return [each.kind for each in split(traces.warnings)[0]]


@pytest.fixture
def cell(tmp_path):
    """Two repetitions, the second a minute after the first, with a sweep every 5 s."""
    path = channelpedia(tmp_path / "cell.nwb", PREPULSED, 2)
    with h5py.File(path, "a") as file:
        for n, group in enumerate(file["acquisition/timeseries/Activation/repetitions"].values()):
            group["trace_times"] = [f"9:{n}:{second}".encode() for second in (0, 5, 10)]
            stated = {"r_series": 5.0, "amp/rs_value": 3.5, "amp/rs_fraction": 70.0}
            stated |= {"capacitance_slow": 12.0, "amp/f2_bandwidth": 2900.0, "head_temp": 35.0}
            for name, value in stated.items():
                group[name] = [[value]]
    return path


def test_channelpedia_states_all_and_flags_win(cell):
    stated = LEFT | CELL | WARM | {"sweep_interval_ms": 5000}
    plain = read(cell)
    assert plain.amplifier == stated
    assert (plain.series_resistance_MOhm, plain.filter_kHz, plain.history) == (None, None, ())
    assert "not applied (--amplifier applies them): series resistance 1.5 MOhm" in describe(plain)
    traces = read(cell, amplifier=True, capacitance_pF=20)
    assert [getattr(traces, name) for name in CONDITIONS] == [308.15, None, 2.9, 4, 1.5, 20, 5000]
    assert describe(traces).endswith("In the file, not applied: capacitance 12 pF")


def test_heka(save):
    fields = [(144, "d", 2900), (176, "3d", 12e-12, 1 / 5e6, 3.5e6)]
    stated = LEFT | CELL | {"sweep_interval_ms": 2500}
    assert read(save(heka({"trace": fields}))).amplifier == stated
    assert read(save(heka({"trace": fields, "celsius": 35}))).amplifier == stated | WARM


def test_nwb_2(tmp_path):
    path, timed = tmp_path / "cell.nwb", {"sweep_interval_ms": 7000}
    assert read(nwb(path, comments=MIES.format("On"))).amplifier == LEFT | CELL | WARM | timed
    assert read(nwb(path, comments=MIES.format("Off")), amplifier=True).series_resistance_MOhm == 5
    fields = {"whole_cell_series_resistance_comp": 5e6, "resistance_comp_correction": 70.0}
    assert read(nwb(path, fields=fields)).amplifier == LEFT | timed


@pytest.mark.parametrize("access", [5, 5e6])
def test_abf_states_no_compensation(access, save):
    abf = Abf(CURRENTS[..., None], filter_Hz=2900, cell=(12, access), starts_ms=(0, 800, 1600))
    traces = read(save(version_2(abf)), amplifier=True)
    assert (traces.series_resistance_MOhm, traces.sweep_interval_ms) == (5, 800)
    assert "unknown_compensation" in kinds(traces)
    older = read(save(version_1(abf)), amplifier=True)
    assert older.amplifier == CELL
    assert "found no series resistance, temperature and sweep" in " ".join(older.warnings)


def test_winwcp_agrees_with_myokit(save):
    path = save(winwcp(ID="cell", marks=(b"ACCEPTEDTEST",) * 3).replace(b"\xb5M", b"uM"))
    traces = read(path, whole=True)
    assert traces.amplifier == {"sweep_interval_ms": 4000}
    for sweep, record in zip(traces.sweeps, WcpFile(str(path)), strict=True):
        np.testing.assert_allclose(sweep.values, record[0][50:], rtol=1e-6)


def commanded(time_ms, starts_ms):
    """The voltage of `cell`, from its first sweep's start."""
    sweep = np.searchsorted(starts_ms, time_ms, "right") - 1
    since, test = time_ms - np.array(starts_ms)[sweep], np.array(TESTS * 2)[sweep]
    ends = [since < end for end in (2, 4, 6, 36, 52.2)]
    return np.select(ends, [-80, -100, -80, test, -50], -80)


@pytest.mark.parametrize(
    ("options", "zero", "starts"),
    [
        ({"whole": True, "amplifier": True}, 0, [0, 5000, 10_000, 60_000, 65_000, 70_000]),
        ({"window_ms": [0, 5], "sweep_interval_ms": 60}, 6, range(0, 360, 60)),
    ],
)
def test_the_history_is_all_that_was_commanded(cell, options, zero, starts, save):
    traces = read(cell, sweeps=[2, 5], junction_mV=10, baseline=True, **options)
    assert traces.orders == [1, 4]
    assert list(map(len, traces.histories)) == [1, 4]
    for own, start, gap in zip(traces.history, starts, np.diff(starts), strict=False):
        assert sum(segment.duration_ms for segment in own.segments) == pytest.approx(gap)
        time = np.arange(0.25, gap, 0.5)
        assert (own.voltage(time) == commanded(start + zero + time, starts) - 10).all()
    again = read(save(to_csv(traces)))
    for name in (*CONDITIONS, "history", "orders", "amplifier", "subtraction"):
        assert getattr(again, name) == getattr(traces, name)
    with pytest.raises(InputError, match="original recording"):
        replace(again, sweep_interval_ms=999)


def test_the_current_shows_where_a_step_ends_that_no_file_states(save):
    table = "t (ms),-20 mV (pA),10 mV (pA),40 mV (pA)\n"
    table += "".join(",".join(map(str, row)) + "\n" for row in zip(CLOCK, *CURRENTS, strict=True))
    options = {"hold_mV": -80, "onset_ms": 5, "window_ms": [0, 20], "sweep_interval_ms": 100}
    assert read(save(table), **options).history[2].text() == "40 for 30 then -80 for 70"


def test_sweeps_made_in_python_get_a_history():
    sweeps = [Sweep(test, -80, test, [0, 10], [0, 1]) for test in (0, 40)]
    traces = Traces(sweeps, sweep_interval_ms=50)
    assert traces.history[0].text() == "0 for 10 then -80 for 40"
    assert replace(traces, sweep_interval_ms=30).history[1].text() == "40 for 10 then -80 for 20"
    assert replace(traces, sweeps=traces.sweeps[1:]).histories == [traces.history[:1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series_resistance_MOhm": -1}, "in MOhm"),
        ({"series_resistance_MOhm": 5e6}, "in MOhm"),
        ({"capacitance_pF": 12e-12}, "in pF"),
        ({"sweep_interval_ms": 5}, "lasts 52.2 ms"),
        ({"series_resistance_MOhm": 5, "current_unit": "uA/cm2"}, "whole current in pA"),
    ],
)
def test_refusals(cell, options, message):
    with pytest.raises(InputError, match=message):
        read(cell, **options)


@pytest.mark.parametrize(("shift_mV", "found"), [(0, []), (25, ["repetitions_averaged"])])
def test_repetitions_may_differ_in_size_but_not_in_shape(shift_mV, found, save):
    rng, time = np.random.default_rng(0), np.arange(200) / 10
    rise = (1 - np.exp(-time / 2)) ** 4
    sweeps = [
        Sweep(f"{size} {v}", -80, v, time, peak * rise + rng.normal(0, 5, time.size))
        for size, midpoint in ((10, -24), (9, -24), (7, -24 - shift_mV))
        for v in range(-60, 80, 20)
        for peak in [size * (v + 80) / (1 + np.exp((midpoint - v) / 7))]
    ]
    traces = read(save(to_csv(Traces(sweeps))), average=True)
    assert (kinds(traces), traces.orders) == (found, list(range(7)))


def test_each_repetition_loses_its_own_leak(tmp_path):
    path = channelpedia(tmp_path / "cell.nwb", "-80:0:-80:6;-100:60:20:30;-80:0:-80:16.2;", 2)
    steps = np.where(((CLOCK >= 5) & (CLOCK < 35))[:, None], [-20, 40, 100], 0)
    with h5py.File(path, "a") as file:
        for n, group in enumerate(file["acquisition/timeseries/Activation/repetitions"].values()):
            group["data"][...] = (1 + 7 * n) * steps / 1e3
    traces = read(path, leak=True)
    assert traces.subtraction.leak_nS == pytest.approx(4.5)
    assert max(np.abs(sweep.values).max() for sweep in traces.sweeps) < 1e-9


def test_converted_sweeps_can_be_joined_in_a_folder(cell, tmp_path):
    (folder := tmp_path / "parts").mkdir()
    for number in (2, 3):
        part = read(cell, sweeps=number, baseline_ms=[5, 6])
        (folder / f"{number}.csv").write_text(to_csv(part))
    traces = read(folder)
    assert ([sweep.test_mV for sweep in traces.sweeps], traces.orders) == ([10, 40], [0, 1])
