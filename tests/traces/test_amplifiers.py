"""WinWCP's files and HEKA's bundles."""

import os
import struct
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgate.errors import InputError
from jaxgate.traces.reader import read
from tests.traces.amplifier_files import (
    CURRENTS,
    STEPS,
    TESTS,
    check_steps,
    check_whole,
    heka,
    segment,
    winwcp,
)

FILES = {
    "WinWCP": winwcp(),
    "WinWCP with decimal commas": winwcp(mark=","),
    "HEKA": heka({}),
    "HEKA with a recorded voltage": heka({"monitor": True}),
    "HEKA, big-endian": heka({}, order=">"),
    "HEKA in blocks": heka({"block": 100}),
    "HEKA, relative to the hold": heka(
        {"flags": 3, "segments": [segment(0, 5), segment(60, 30, 30), segment(None, 16.2)]}
    ),
    "HEKA with a sine, and a recorded voltage": heka(
        {"monitor": True, "segments": [*STEPS[:2], segment(-80, 16.2, shape=3)]}
    ),
    "HEKA beside an empty series": heka({"kept": ()}, {}),
}


@pytest.mark.parametrize("name", FILES)
def test_no_flag_is_needed(name, save):
    path = save(FILES[name])
    check_steps(read(path))
    traces = read(path, whole=True)
    check_whole(traces)
    assert all(warning.startswith(("took the protocol", "left out")) for warning in traces.warnings)


def test_winwcp_units_intervals_and_marks(save):
    assert read(save(winwcp(unit="µA"))).sweeps[2].values.max() == pytest.approx(
        CURRENTS.max() * 1e6
    )
    assert read(save(winwcp(interval_s=1 / 30e3))).sweeps[0].time_ms[-1] == pytest.approx(299 / 30)
    traces = read(save(winwcp(marks=(b"REJECTEDTEST", b"ACCEPTEDTEST", b"ACCEPTEDLEAK"))))
    assert [sweep.name for sweep in traces.sweeps] == ["record 2"]
    assert "left out 2 records" in traces.warnings[0]


@pytest.mark.filterwarnings("ignore:PatchMaster")
def test_a_bundle_agrees_with_myokits_own_reading(save):
    from myokit.formats.heka import PatchMasterFile

    path = save(heka({"segments": [STEPS[0], segment(-20, 30, 30, order=1), STEPS[2]]}))
    with PatchMasterFile(path) as file:
        (series,) = next(iter(file))
        theirs = zip(series.channel(0)[1], series.da()[1], strict=True)
        for sweep, (amperes, volts) in zip(read(path, whole=True).sweeps, theirs, strict=True):
            np.testing.assert_allclose(sweep.values, 1e12 * amperes)
            np.testing.assert_allclose(sweep.command.voltage(sweep.time_ms), 1e3 * volts)


def test_series_are_listed_and_chosen(save):
    ramp = {"label": "Ramp", "segments": [segment(-80, 11.2), segment(40, 40, shape=1)]}
    path = save(heka({"kept": (0, 2)}, ramp, {}))
    for choice in (None, "IV", "tail", 3):
        with pytest.raises(InputError, match=r"0 IV \(2 sweeps\), 1 Ramp \(3 sweeps\), 2 IV"):
            read(path, series=choice)
    check_steps(read(path, series=2))
    assert [sweep.test_mV for sweep in read(path, series=0).sweeps] == TESTS[::2]
    assert read(path, series="ramp", whole=True).sweeps[0].command.voltage(31.2) == pytest.approx(
        -20
    )
    with pytest.raises(InputError, match=r"ramp.*--whole"):
        read(path, series="ramp")


def test_segments_that_were_not_stored_still_take_their_time(save):
    parts = [segment(-120, 100, stored=0), *STEPS[:2], segment(0, 7, stored=0), STEPS[2]]
    sweep = read(save(heka({"segments": parts})), whole=True).sweeps[0]
    np.testing.assert_allclose(sweep.time_ms[[0, 349, 350]], [100, 134.9, 142])
    assert sweep.command.voltage([50, 110, 136, 142]).tolist() == [-120, -20, 0, -80]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (winwcp(NR=0), "no records"),
        (winwcp(VER=8), "version 8"),
        (winwcp(NR=5000, NBD=5000), "too large"),
        (winwcp(YU1="Pa"), "not in the file.*--hold"),
        (heka(), "no sweeps"),
        (heka({"mode": 4}), "current-clamp"),
        (heka({"flags": 5}), "template file.*--hold"),
        (heka({"samples": slice(100, None)}), "do not add up"),
        (heka({"segments": [segment(10, 51.2, order=5, factor=2)]}), "not linear"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(data, message, save):
    with pytest.raises(InputError, match=message):
        read(save(data))


def test_a_bundle_that_announces_too_much_is_refused(save):
    data = heka({}).replace(struct.pack("<ii", 256, 512), struct.pack("<ii", 256, 2**30))
    with pytest.raises(InputError, match="too large"):
        read(save(data))


@pytest.mark.parametrize("name", ["WinWCP", "HEKA"])
@pytest.mark.parametrize("length", [5, 60, 1500, -1])
def test_a_truncated_file_is_refused(name, length, save):
    with pytest.raises(InputError, match="truncated"):
        read(save(FILES[name][:length]))


@pytest.mark.parametrize(("name", "part"), [("WinWCP", slice(1100)), ("HEKA", slice(3300, None))])
@settings(max_examples=60)
@given(st.data())
def test_a_mangled_header_gives_sweeps_or_our_error(name, part, save, data):
    content = bytearray(FILES[name])
    used = [place for place in range(len(content))[part] if content[place]]
    content[data.draw(st.sampled_from(used))] = data.draw(st.integers(0, 255))
    try:
        assert np.isfinite(read(save(bytes(content))).sweeps[0].values).all()
    except InputError as error:
        assert "\n" not in str(error)


def test_a_home_folder_that_cannot_be_written_does_not_matter(save):
    home = str(save("a file, not a folder", "home"))
    script = (
        "import os, sys; from jaxgate.traces.reader import read\n"
        "assert len(read(sys.argv[1]).sweeps) == 3\n"
        "assert os.environ['HOME'] == os.environ['USERPROFILE']"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, save(FILES["HEKA"])],
        env=os.environ | {"HOME": home, "USERPROFILE": home},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
