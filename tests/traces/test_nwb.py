"""NWB 2 as pynwb writes it, and Channelpedia's NWB 1."""

from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from pynwb import NWBHDF5IO, NWBFile
from pynwb.icephys import CurrentClampSeries, VoltageClampSeries, VoltageClampStimulusSeries

from jaxgate.errors import InputError
from jaxgate.traces.reader import read
from jaxgate.traces.recording import MAX_VALUES
from tests.traces.amplifier_files import (
    CLOCK,
    CURRENTS,
    VOLTS,
    channelpedia,
    check_steps,
    check_whole,
)

pytestmark = pytest.mark.filterwarnings("ignore:::pynwb", "ignore:::hdmf")


@pytest.fixture
def write(tmp_path):
    """Write the file that `fill(file, series)` fills."""

    def written(fill):
        file = NWBFile("made up", "0", datetime(2020, 1, 1, tzinfo=UTC))
        device = file.create_device(name="amplifier")
        electrode = file.create_icephys_electrode(name="pipette", description="", device=device)

        def series(kind, name, data, **more):
            clock = {} if "timestamps" in more else {"rate": 1e4, "starting_time": 0.0}
            return kind(name=name, data=data, electrode=electrode, gain=1.0, **clock | more)

        fill(file, series)
        with NWBHDF5IO(tmp_path / "cell.nwb", "w") as io:
            io.write(file)
        return tmp_path / "cell.nwb"

    return written


def by_number(file, series, label="steps", first=9):
    for n, (current, volts) in enumerate(zip(CURRENTS, VOLTS, strict=True), first):
        shared = {"sweep_number": np.uint32(n), "stimulus_description": label.format(volts.max())}
        counts, scale = (current - 100).astype("i2"), {"conversion": 1e-12, "offset": 1e-10}
        file.add_acquisition(series(VoltageClampSeries, f"r{n}", counts, **scale, **shared))
        file.add_stimulus(series(VoltageClampStimulusSeries, f"s{99 - n}", volts / 1e3, **shared))


def by_clock(file, series):
    for n, (current, volts) in enumerate(zip(CURRENTS, VOLTS, strict=True)):
        padded, times = np.r_[current, np.nan] / 1e12, 7 * n + np.r_[CLOCK, 51.2] / 1e3
        file.add_acquisition(series(VoltageClampSeries, f"r{n}", padded, timestamps=times))
        slower = {"rate": 5e3, "starting_time": 7.0 * n, "conversion": 1e-3}
        file.add_stimulus(series(VoltageClampStimulusSeries, f"s{9 - n}", volts[::2], **slower))


def by_table(file, series):
    response = series(VoltageClampSeries, "r", np.tile(CURRENTS.ravel(), 2) / 1e12)
    stimulus = series(VoltageClampStimulusSeries, "s", VOLTS.ravel() / 1e3)
    for name, first in (("steps", 0), ("again", 3)):
        rows = [
            file.add_intracellular_recording(
                stimulus=stimulus,
                stimulus_start_index=512 * n,
                stimulus_index_count=512,
                response=response,
                response_start_index=512 * (first + n),
                response_index_count=512,
            )
            for n in range(3)
        ]
        moments = [file.add_icephys_simultaneous_recording(recordings=[row]) for row in rows]
        file.add_icephys_sequential_recording(simultaneous_recordings=moments, stimulus_type=name)


@pytest.mark.parametrize(
    ("fill", "series"),
    [
        (by_number, None),
        (lambda *given: by_number(*given, label="step to {:g} mV"), None),
        (by_clock, None),
        (by_table, "again"),
    ],
)
def test_responses_find_their_stimuli(fill, series, write):
    path = write(fill)
    check_steps(read(path, series=series))
    check_whole(read(path, series=series, whole=True))


def test_series_are_listed_and_chosen(write):
    path = write(lambda *given: (by_number(*given), by_number(*given, "after TEA", 20)))
    with pytest.raises(InputError, match=r"--series.*0 steps \(3 sweeps\), 1 after TEA \(3"):
        read(path)
    assert read(path, series="after tea").sweeps[0].name == read(path, series=1).sweeps[0].name
    assert [sweep.test_mV for sweep in read(path, series="r22").sweeps] == [40]


@pytest.mark.parametrize(
    ("kind", "message"),
    [(CurrentClampSeries, "current-clamp"), (VoltageClampSeries, "--hold"), (None, "no Voltage")],
)
def test_what_is_lacking_is_named(kind, message, write):
    path = write(lambda file, series: kind and file.add_acquisition(series(kind, "r", CLOCK)))
    with pytest.raises(InputError, match=message):
        read(path)


def test_channelpedia(tmp_path):
    path = channelpedia(tmp_path / "cell.nwb")
    check_steps(read(path))
    check_whole(read(path, whole=True))
    channelpedia(path, "-80:0:-80:10;-90:0:70:50;", 2, name="Ramp")
    with pytest.raises(InputError, match=r"0 Activation \(3 sweeps\), 1 Ramp \(6 sweeps\)"):
        read(path)


def test_channelpedias_ramps_and_repetitions(tmp_path):
    path = channelpedia(tmp_path / "cell.nwb", "-80:0:-80:10;-90:0:70:50;", 2)
    assert "all 2 repetitions" in read(path, whole=True).warnings[0]
    sweeps = read(path, series="Activation/repetition2", whole=True).sweeps
    assert [sweep.command.voltage([5, 10, 35]).tolist() for sweep in sweeps] == [
        [-80, -90, -10]
    ] * 3


def test_channelpedias_sweeps_of_growing_length(tmp_path):
    def ragged(group):
        for n in range(3):
            group[f"data/data{n + 1}/data"] = CURRENTS[2, : 300 + 100 * n, None] / 1e3

    command = "-80:0:-80:6;40:0:40:10;-80:0:-80:5:10:25;40:0:40:10;"
    sweeps = read(channelpedia(tmp_path / "cell.nwb", command, data=ragged), whole=True).sweeps
    assert [(s.command.jumps()[-1], s.values.size) for s in sweeps] == [
        (21, 300),
        (31, 400),
        (41, 500),
    ]


def test_channelpedias_waves(tmp_path):
    path = channelpedia(tmp_path / "cell.nwb", "APWaveform")
    volts = -80 + 100 * np.exp(-(((CLOCK - 20) / 3) ** 2))
    with h5py.File(path, "a") as file:
        file["stimulus/presentation/Activation/type"][0] = b"Wave"
        file["stimulus/presentation/Activation/data"] = volts[:, None]
    sweep = read(path, whole=True).sweeps[0]
    np.testing.assert_allclose(sweep.command.voltage(sweep.time_ms), volts[-sweep.values.size :])


def virtual(group):
    layout = h5py.VirtualLayout((512, 3), "f8")
    layout[:] = h5py.VirtualSource("other.h5", "data", (512, 3))
    group.create_virtual_dataset("data", layout)


def sized(shape, **more):
    return lambda group: group.create_dataset("data", shape, "f4", **more)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": h5py.ExternalLink("other.h5", "data")}, "other files"),
        ({"data": virtual}, "other files"),
        ({"data": sized((512, 3), external=[("other.bin", 0, 6144)])}, "other files"),
        ({"data": sized((MAX_VALUES, 3), compression="gzip")}, "too large"),
        ({"data": sized((512, 3), maxshape=(None, 3), chunks=(10**8, 3))}, "too large"),
        ({"command": "-80:0:-80:6;-20:30:10:46.2;"}, "does not match"),
        ({"command": "-80:0:-80:6;-20:30:40:30;"}, "does not match"),
    ],
)
def test_refusals(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(channelpedia(tmp_path / "cell.nwb", **changes))


def test_truncated_and_foreign_files(tmp_path, save):
    data = channelpedia(tmp_path / "cell.nwb").read_bytes()
    for length in (4, 1000, -1):
        with pytest.raises(InputError, match="truncated"):
            read(save(data[:length]))
    h5py.File(tmp_path / "other.h5", "w").close()
    with pytest.raises(InputError, match="HDF5, but neither"):
        read(tmp_path / "other.h5")
