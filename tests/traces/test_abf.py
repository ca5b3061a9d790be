import struct
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgate.errors import InputError
from jaxgate.traces.reader import read
from tests.traces.abf_files import RAMP, STEP, Abf, Dac, version_1, version_2

# Each sample holds its own number, plus 1000 for each sweep. The first epoch starts at 640 / 64.
DATA = (np.arange(640.0) + 1000 * np.arange(3)[:, None])[..., None]
TWO_SIGNALS = np.concatenate([DATA, -DATA], axis=2)


@pytest.fixture(params=[version_1, version_2], scope="module")
def pack(request):
    return request.param


@pytest.fixture
def load(pack, save):
    return lambda abf, **options: read(save(pack(abf), "cell.abf"), **options)


def steps(traces):
    """Each sweep's voltages, and its first and last sample."""
    return [(s.hold_mV, s.test_mV, s.values[0] % 1000, s.values[-1] % 1000) for s in traces.sweeps]


def with_epochs(*epochs, **more):
    return Abf(DATA, [Dac(epochs=list(epochs), **more)])


def test_voltages_onset_and_end_come_from_the_protocol(load):
    traces = load(Abf(DATA))
    assert steps(traces) == [(-80, test, 10, 309) for test in (-40, 0, 40)]
    np.testing.assert_allclose(traces.sweeps[2].time_ms, np.arange(300) / 10, atol=1e-12)
    np.testing.assert_array_equal(traces.sweeps[2].values, np.arange(2010, 2310))
    offer, left_out = traces.warnings
    assert "--whole" in offer
    assert left_out == "left out 1,020 samples: 30 before the step, 990 after its end."


def test_samples_and_command_agree_with_myokit(save):
    from myokit.formats.axon import AbfFile

    path = save(version_2(with_epochs((STEP, -80, 0, 50, 0), (STEP, -40, 30, 200, 20))), "a.abf")
    for ours, (current, command) in zip(read(path).sweeps, AbfFile(path), strict=True):
        stepped = command.values() == ours.test_mV
        assert stepped.sum() == ours.values.size
        assert command.values()[np.argmax(stepped) - 1] == ours.hold_mV
        np.testing.assert_allclose(current.values()[stepped], ours.values)


def test_a_rate_that_is_no_whole_number_of_hertz(load):
    assert load(Abf(DATA, interval_us=300)).sweeps[0].time_ms[-1] == pytest.approx(89.7, 1e-12)


def test_microamperes_are_not_taken_for_amperes(load):
    assert load(Abf(DATA, units=("µA",))).sweeps[0].values[0] == 10e6


@pytest.mark.parametrize(
    ("epochs", "expected"),
    [
        pytest.param(
            [(STEP, -80, 0, 50, 0), (STEP, -40, 40, 200, 0), (STEP, -50, 0, 100, 0)],
            [(-80, test, 60, 259) for test in (-40, 0, 40)],
            id="a wait, the step and a tail",
        ),
        pytest.param(
            [(STEP, -60, -40, 200, 0), (STEP, 60, 0, 100, 0)],
            [(hold, 60, 210, 309) for hold in (-60, -100, -140)],
            id="Cole-Moore",
        ),
        pytest.param(
            [(STEP, -90, 0, 20, 0), (STEP, -80, 0, 80, 0), (STEP, 0, 10, 100, 50)],
            [(-80, 0, 110, 209), (-80, 10, 110, 259), (-80, 20, 110, 309)],
            id="a seal test, and steps that grow longer",
        ),
        pytest.param(
            [(STEP, 0, 10, 100, 0), (0, 99, 0, 50, 0), (STEP, 0, 10, 100, 0)],
            [(-80, test, 10, 209) for test in (0, 10, 20)],
            id="one step in two epochs",
        ),
        pytest.param(
            [(STEP, -120, 0, 0, 100), (STEP, 40, 0, 100, 0)],
            [(-80, 40, 10, 109), (-120, 40, 110, 209), (-120, 40, 210, 309)],
            id="a prepulse that the first sweep lacks",
        ),
    ],
)
def test_protocols(load, epochs, expected):
    assert steps(load(with_epochs(*epochs))) == expected


def test_a_choice_among_epochs_is_stated_and_can_be_changed(load):
    abf = with_epochs((STEP, 60, 0, 100, 0), (STEP, -60, 20, 100, 0))
    assert "took epoch A" in load(abf).warnings[0]
    assert steps(load(abf, epoch="b"))[1] == (60, -40, 110, 209)
    with pytest.raises(InputError, match="--epoch one of: A, B"):
        load(abf, epoch="C")


def test_the_last_level_may_be_held_between_sweeps(load):
    traces = load(with_epochs((STEP, -40, 40, 300, 0), keeps_last=1))
    assert [(s.hold_mV, s.test_mV) for s in traces.sweeps] == [(-80, -40), (-40, 0), (0, 40)]


def test_the_baseline_avoids_the_first_half_of_a_prepulse(load):
    abf = with_epochs((STEP, -120, 0, 200, 0), (STEP, 60, 0, 100, 0))
    assert load(abf, baseline=True).sweeps[0].values[0] == 210 - np.arange(110, 210).mean()


def test_signals_commands_and_sweeps_can_be_chosen(load):
    abf = Abf(TWO_SIGNALS, [Dac(), Dac(-60, [(STEP, 20, 0, 100, 0)])], units=("pA", "nA"))
    assert "the first of 2 signals" in load(abf).warnings[0]
    for signal in ("IN 1", "in1", 1):
        (sweep,) = load(abf, signal=signal, sweeps=2).sweeps
        assert (sweep.hold_mV, sweep.test_mV, sweep.values[0]) == (-60, 20, -1010e3)
    assert load(abf, signal=1, dac="Cmd 0").sweeps[0].hold_mV == -80


def test_the_current_need_not_be_the_first_signal(load):
    abf = Abf(TWO_SIGNALS, units=("mV", "pA"))
    assert (load(abf).sweeps[0].test_mV, load(abf).sweeps[0].values[0]) == (-40, -10)
    with pytest.raises(InputError, match="IN 0 is a voltage"):
        load(abf, signal=0)


def test_a_filter_and_a_conditioning_train_are_reported(load):
    traces = load(Abf(DATA, [Dac(train=1)], filter_Hz=2000))
    assert traces.filter_kHz is None
    assert "conditioning train" in traces.warnings[0]
    assert "--filter 2 " in " ".join(traces.warnings)


@pytest.mark.parametrize(
    ("abf", "reason"),
    [
        (Abf(DATA, [Dac(unit="pA")], units=("mV",)), "current clamp"),
        (Abf(TWO_SIGNALS, [Dac(unit="pA")], units=("mV", "pA")), "current-clamp"),
        (with_epochs((RAMP, 40, 0, 300, 0)), "ramp"),
        (with_epochs((STEP, -100, 0, 100, 0), (RAMP, 100, 0, 300, 0)), "ramp"),
        (with_epochs((RAMP, -100, 0, 100, 0), (STEP, 40, 0, 300, 0)), "follows a ramp"),
        (with_epochs((STEP, -80, 0, 700, 0), (STEP, 40, 0, 300, 0)), "no sample of the step"),
        (Abf(DATA, mode=1), "varying length"),
        (Abf(DATA, units=("kPa",)), "--current-unit"),
    ],
)
def test_refusals(load, abf, reason):
    with pytest.raises(InputError, match=reason):
        load(abf)


@pytest.mark.parametrize(
    "abf", [Abf(DATA, user_list=(21, "a,b", 0)), Abf(DATA, [Dac(source=2)]), Abf(DATA[:1], mode=3)]
)
def test_options_stand_in_for_a_protocol_that_cannot_be_read(load, abf):
    with pytest.raises(InputError, match=r"--hold.*--test.*--onset"):
        load(abf, hold_mV=-90)
    assert steps(load(abf, hold_mV=-90, test_mV=30, onset_ms=5))[0] == (-90, 30, 50, 639)


@pytest.mark.parametrize("length", [4, 300, 2000, -1])
def test_a_truncated_file_is_refused(pack, save, length):
    with pytest.raises(InputError, match="truncated"):
        read(save(pack(Abf(DATA))[:length], "cut.abf"))


def test_a_header_that_announces_too_much_is_refused_before_reading(pack, save):
    data = bytearray(pack(Abf(DATA)))
    struct.pack_into("<i", data, 10 if pack is version_1 else 244, 2_000_000_000)
    with pytest.raises(InputError, match="too large"):
        read(save(bytes(data), "huge.abf"))


@given(st.data())
def test_a_mangled_header_gives_sweeps_or_our_error(pack, save, data):
    content = bytearray(pack(Abf(DATA)))
    used = [place for place, byte in enumerate(content[: -2 * DATA.size]) if byte]
    for place in data.draw(st.lists(st.sampled_from(used), min_size=1, max_size=4)):
        content[place + data.draw(st.integers(0, 3))] = data.draw(st.integers(0, 255))
    try:
        assert np.isfinite(read(save(bytes(content), "mangled.abf")).sweeps[0].values).all()
    except InputError as error:
        assert "\n" not in str(error)


def test_convert_loads_no_jax_or_matplotlib_and_changes_no_setting(save):
    script = (
        "import sys, numpy; from jaxgate.cli.main import run\n"
        "before = numpy.get_printoptions(), list(sys.path)\n"
        "assert run(['convert', sys.argv[1]]) == run(['datasets']) == 0\n"
        "assert before == (numpy.get_printoptions(), sys.path)\n"
        "assert not {'jax', 'matplotlib', 'openpyxl', 'h5py', 'myokit'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", script, save(version_2(Abf(DATA)), "cell.abf")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
