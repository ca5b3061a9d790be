"""Made-up files after faults that real ones showed, each with its right answer, and their kin."""

import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest

from jaxgate.errors import InputError
from jaxgate.findings import split
from jaxgate.traces.reader import describe, read
from tests.traces.abf_files import STEP, Abf, Dac, version_2
from tests.traces.amplifier_files import (
    CLOCK,
    CURRENTS,
    TESTS,
    VOLTS,
    channelpedia,
    check_steps,
    heka,
    nwb,
)

FAULTS = Path(__file__).parent / "faults"


def voltages(traces):
    return [(sweep.hold_mV, sweep.test_mV) for sweep in traces.sweeps]


def kinds(traces):
    return [each.kind for each in split(traces.warnings)[0]]


@pytest.mark.parametrize(
    ("name", "options", "hold"),
    [
        ("heka_start_time.dat", {}, -80),
        ("heka_second_cell.dat", {"signal": "Imon-2"}, -80),
        ("heka_other_amplifier.dat", {}, -80),
        ("nwb_no_baseline.nwb", {}, -70),
        ("nwb_no_baseline.nwb", {"whole": True}, -70),
        ("nwb_hold_left_out.nwb", {}, -70),
        ("nwb_hold_left_out.nwb", {"hold_mV": -70}, -70),
        ("abf_spare_input.abf", {}, -80),
    ],
)
def test_families(name, options, hold):
    traces = read(FAULTS / name, **options)
    assert voltages(traces) == [(hold, test) for test in (-20, 0, 20, 40)]
    assert traces.sweeps[0].values.size == (500 if options.get("whole") else 300)
    assert not kinds(traces)


def test_single_faults():
    wave = read(FAULTS / "channelpedia_wave_in_volts.nwb", whole=True)
    assert voltages(wave) == [(-66, 34)]
    assert "2.9 kHz filter" in " ".join(wave.warnings)
    assert abs(read(FAULTS / "heka_start_time_one_sweep.dat").sweeps[0].values[0]) < 5
    assert voltages(read(FAULTS / "nwb_small_pulses.nwb")) == [(-70, -60)]
    assert not read(FAULTS / "fast_inward.csv").warnings


def test_a_sample_on_a_jump_has_the_new_voltage(save):
    sweep = read(FAULTS / "twelve_kHz.abf", whole=True).sweeps[-1]
    assert sweep.command.voltage(sweep.time_ms[[299, 300, 449, 450]]).tolist() == [
        40,
        -50,
        -50,
        -90,
    ]
    rows = "".join(f"-80,40,{n / 12 - 2e-6:.6f},{n}\n" for n in range(1, 25))
    table = save("hold_mV,test_mV,time_ms,current_pA\n" + rows)
    sweep = read(table, protocol="test for 1 then hold for 1").sweeps[0]
    assert sweep.command.voltage(sweep.time_ms[[10, 11]]).tolist() == [40, -80]


def test_heka_may_begin_to_store_in_a_later_segment(save):
    traces = read(save(heka({"start": (2, 0.002), "samples": slice(70, None)})))
    assert voltages(traces) == [(-80, test) for test in TESTS]
    assert traces.sweeps[2].time_ms[0] == 2
    np.testing.assert_allclose(traces.sweeps[2].values, CURRENTS[2, 70:350])


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("lag", [10, -10])
def test_a_stimulus_has_its_own_start(lag, numbered, tmp_path):
    early = np.roll(VOLTS, -lag, axis=1)
    check_steps(read(nwb(tmp_path / "cell.nwb", early, lag_ms=lag / 10, numbered=numbered)))


def test_a_command_that_rests_at_zero_rides_on_the_hold(save, tmp_path):
    relative = nwb(tmp_path / "cell.nwb", VOLTS + 80)
    check_steps(read(relative, hold_mV=-80))
    assert kinds(read(relative)) == ["hold_left_out"]
    abf = Abf(CURRENTS[..., None], [Dac(0, [(STEP, 60, 30, 300, 0)])])
    assert voltages(read(save(version_2(abf)), hold_mV=-80)) == [(-80, test) for test in TESTS]
    comments = "HS#0:V-Clamp Holding Enable: On\nHS#0:V-Clamp Holding Level: -80.00 mV"
    check_steps(read(nwb(tmp_path / "cell.nwb", comments=comments)))  # which has it in already


def test_varied_holds_are_not_taken_for_steps(tmp_path):
    volts = np.where(CLOCK < 5, np.c_[[-120, -90, -60]], 40)
    assert voltages(read(nwb(tmp_path / "cell.nwb", volts))) == [(-120, 40), (-90, 40), (-60, 40)]
    lone = read(nwb(tmp_path / "cell.nwb", np.where(CLOCK < 30, np.full((3, 1), 20), -70)))
    assert "first_hold" in kinds(lone)


@pytest.mark.parametrize(("level", "found"), [(0.5, []), (-80, ["recorded_voltage"])])
def test_an_input_that_stays_put_is_spare_unless_it_is_at_the_hold(level, found, save):
    data = np.stack([CURRENTS, np.full_like(CURRENTS, level)], axis=2)
    traces = read(save(version_2(Abf(data, units=("pA", "mV")))))
    assert [kind for kind in kinds(traces) if kind == "recorded_voltage"] == found


def test_the_sweeps_mend_an_older_recovery_command(tmp_path):
    def ragged(group):
        for n in range(3):
            group[f"data/data{n + 1}/data"] = CURRENTS[2, : 300 + 100 * n, None] / 1e3

    command = "-80:0:-80:6;40:0:40:10;-80:0:-80:1:2:5;40:0:40:10;"
    sweeps = read(channelpedia(tmp_path / "cell.nwb", command, data=ragged), whole=True).sweeps
    assert [sweep.command.jumps()[-1] for sweep in sweeps] == [21, 31, 41]


@pytest.mark.parametrize("odd", ["step\xa0-40", "step −40", "step  -40", "step\u202f-40"])
def test_one_name_in_two_spellings_is_one_sweep(odd, save):
    rows = "".join(f"{odd if n == 3 else 'step -40'},-80,-40,{n},{n}\n" for n in range(6))
    (sweep,) = read(save("sweep,hold_mV,test_mV,time_ms,current_pA\n" + rows)).sweeps
    assert (sweep.name, sweep.values.size) == ("step -40", 6)


def test_a_nanion_export_is_named(save):
    with pytest.raises(InputError, match=r"Nanion SyncroPatch.*CSV"):
        read(save('{"DatasetIdentifier": {}, "TraceHeader": {"Chiplayout": {}}}'))


def test_what_a_model_digitized_says_so():
    assert "(measured, model-digitized)" in describe(read("hh1952_tail"))
    assert read("hh1952").label == "measured"


def packed(shape, chunks, size):
    def fill(group):
        for n in range(3):
            more = {"chunks": chunks, "maxshape": (None,), "compression": "gzip"}
            data = group.create_dataset(f"data/data{n}/data", shape, "f4", **more)
            data.id.write_direct_chunk((0,), zlib.compress(bytes(size)))

    return fill


def one_long_text(path):
    with h5py.File(path, "a") as file:
        del file["stimulus/presentation/Activation/command"]
        file["stimulus/presentation/Activation/command"] = ["x" * 10**6] * 5


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (packed((512,), (500_000,), 2_000_000), "bytes unpacked"),
        (packed((512,), (512,), 3_000_000), "beyond the 2,048 bytes"),
        (packed((200_000,), (1,), 4), "chunks"),
        (CURRENTS.T, "bytes unpacked"),
    ],
)
def test_hdf5_is_measured_before_it_is_unpacked(data, message, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxgate.traces.formats.nwb.hdf5.MAX_BYTES", 4_500_000)
    one_long_text(path := channelpedia(tmp_path / "cell.nwb", data=data))
    with pytest.raises(InputError, match=f"too large.*{message}"):
        read(path)


CELL = '<table:table-cell office:value="1" {}/>'
ROW = "<table:table-row {}>{}</table:table-row>"
MANY_ROWS, MANY_COLUMNS = (f'table:number-{x}-repeated="1000000"' for x in ("rows", "columns"))


@pytest.mark.parametrize(
    "rows",
    [
        ROW.format(MANY_ROWS, CELL.format("") * 2),
        ROW.format("", CELL.format(MANY_COLUMNS)),
        ROW.format(MANY_ROWS, "<table:table-cell/>") + ROW.format("", CELL.format("")),
        ROW.format("", '<table:table-cell><text:s text:c="999999999"/></table:table-cell>'),
    ],
)
def test_repeats_in_ods_are_counted_before_they_are_made(rows, tmp_path):
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("content.xml", f"<table:table>{rows}</table:table>")
    with pytest.raises(InputError, match=r"too large.*repeated cells"):
        read(tmp_path / "book.ods")
