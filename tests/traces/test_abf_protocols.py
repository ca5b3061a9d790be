"""An ABF file's whole protocol, its user lists, and the variants of its header."""

import numpy as np
import pytest

from jaxgate.errors import InputError
from jaxgate.traces.reader import read
from tests.traces.abf_files import (
    BIPHASIC,
    COSINES,
    PULSES,
    RAMP,
    STEP,
    TRIANGLES,
    Abf,
    Dac,
    old_version,
    version_1,
    version_2,
)

DATA = (np.arange(640.0) + 1000 * np.arange(3)[:, None])[..., None]
FIRST = 10  # the sample at which the first epoch begins
EVERY = pytest.mark.parametrize("pack", [old_version, version_1, version_2])
RECENT = pytest.mark.parametrize("pack", [version_1, version_2])


def with_epochs(*epochs, **more):
    return Abf(DATA, [Dac(epochs=list(epochs), **more)])


def commands(traces):
    return np.array([sweep.command.voltage(sweep.time_ms) for sweep in traces.sweeps])


def voltages(traces):
    return [(sweep.hold_mV, sweep.test_mV) for sweep in traces.sweeps]


@EVERY
def test_every_epoch_and_the_return_to_the_hold(pack, save):
    abf = with_epochs((STEP, -120, 0, 50, 0), (STEP, -40, 40, 100, 20), (RAMP, -60, 0, 200, 0))
    traces = read(save(pack(abf)), whole=True)
    assert voltages(traces) == [(-80, test) for test in (-40, 0, 40)]
    for n, (sweep, volts) in enumerate(zip(traces.sweeps, commands(traces), strict=True)):
        test, ramp = -40 + 40 * n, np.linspace(-40 + 40 * n, -60, 200, endpoint=False)
        expected = np.r_[[-120] * 50, [test] * (100 + 20 * n), ramp, [-80] * (280 - 20 * n)]
        np.testing.assert_allclose(volts, expected, atol=1e-9)
        np.testing.assert_array_equal(sweep.values, DATA[n, FIRST:, 0])


@pytest.mark.parametrize(
    ("epoch", "tolerance"),
    [
        ((STEP, 0, 10, 300, 7), 1e-9),
        ((PULSES, 20, 10, 300, 0, 60, 25), 1e-9),
        ((BIPHASIC, -60, 10, 300, 0, 100, 40), 1e-9),
        # pyabf ends a slope or a cosine one sample early, and so is off by one sample's change.
        ((RAMP, 20, 10, 300, 0), 140 / 299),
        ((TRIANGLES, 20, 10, 300, 0, 150, 50), 140 / 49),
        ((COSINES, 20, 10, 300, 0, 150, 0), 140 * np.pi / 150),
    ],
)
@pytest.mark.parametrize("keeps_last", [0, 1])
def test_shapes_agree_with_pyabf(epoch, tolerance, keeps_last, save):
    abf = with_epochs((STEP, -100, 0, 40, 0), epoch, (STEP, -50, 0, 50, 0), keeps_last=keeps_last)
    path = save(version_2(abf), "cell.abf")
    ours = commands(read(path, whole=True))
    import pyabf  # after the reader, which undoes the settings that its import changes

    theirs = pyabf.ABF(path)
    for n, volts in enumerate(ours):
        theirs.setSweep(n)
        np.testing.assert_allclose(volts, theirs.sweepC[FIRST:], atol=tolerance)


@RECENT
@pytest.mark.parametrize(("length", "pulses"), [(219, 2), (220, 3)])
def test_a_train_plays_only_whole_pulses(pack, length, pulses, save):
    abf = with_epochs((PULSES, 40, 0, length, 0, 100, 20))
    assert (commands(read(save(pack(abf)), whole=True)) == 40).sum() == 3 * 20 * pulses


@RECENT
def test_a_ramp_does_not_start_from_an_epoch_that_took_no_time(pack, save):
    abf = with_epochs((STEP, -120, 0, 0, 100), (RAMP, 40, 0, 100, 0))
    volts = commands(read(save(pack(abf)), whole=True))
    assert (volts[0, 0], volts[1, 100]) == (-80, -120)


@EVERY
def test_the_level_between_sweeps(pack, save):
    traces = read(save(pack(with_epochs((RAMP, -40, 40, 300, 0), keeps_last=1))), whole=True)
    assert [sweep.hold_mV for sweep in traces.sweeps] == [-80, -40, 0]
    assert commands(traces)[:, -1].tolist() == [-40, 0, 40]


@EVERY
def test_the_level_after_a_conditioning_train_is_the_hold(pack, save):
    abf = Abf(DATA, [Dac(train=1, after_train=(500, -100))], user_list=(6, "-120,-110,-90", 0))
    assert voltages(read(save(pack(abf)))) == [(-120, -40), (-110, 0), (-90, 40)]


@RECENT
@pytest.mark.parametrize(
    ("abf", "cause"),
    [
        (Abf(DATA, [Dac(source=2)]), "in a stimulus file"),
        (with_epochs((6, 40, 0, 300, 0)), "unknown shape in epoch A"),
        (with_epochs((PULSES, 40, 0, 300, 0)), "without a usable period"),
    ],
)
def test_a_waveform_that_is_not_in_the_file_must_be_stated(pack, abf, cause, save):
    path = save(pack(abf))
    with pytest.raises(InputError, match=f"{cause}.*--protocol"):
        read(path, whole=True)
    stepped = read(path, whole=True, hold_mV=-80, test_mV=0, onset_ms=1)
    assert "found no protocol" in stepped.warnings[0]
    traces = read(path, protocol="ramp to 40 in 30", hold_mV=-80, onset_ms=1)
    assert commands(traces)[0, 150] == pytest.approx(-20)


@EVERY
def test_the_recorded_voltage_stands_in_for_a_stimulus_file(pack, save):
    volts = np.where((np.arange(640) >= 100) & (np.arange(640) < 400), [[0], [20], [40]], -70)
    abf = Abf(np.dstack([DATA, volts]), [Dac(source=2)], units=("pA", "mV"))
    traces = read(save(pack(abf)))
    assert voltages(traces) == [(-70, 0), (-70, 20), (-70, 40)]
    assert traces.sweeps[0].values[[0, -1]].tolist() == [100, 399]


@EVERY
def test_a_recorded_voltage_that_disagrees_is_reported(pack, save):
    volts = np.where((np.arange(640) >= 10) & (np.arange(640) < 310), [[-40], [0], [40]], -80)
    for offset in (0, -60):
        traces = read(save(pack(Abf(np.dstack([DATA, volts + offset]), units=("pA", "mV")))))
        assert any("disagrees" in warning for warning in traces.warnings) == bool(offset)


@EVERY
@pytest.mark.parametrize(
    ("listed", "tests", "samples"),
    [
        ((22, "0,25, 30", 0), [0, 25, 30], [100] * 3),
        ((22, "10 -5.5", 0), [10, -5.5, -5.5], [100] * 3),
        ((32, "50,300,70", 0), [-40, 0, 40], [50, 300, 70]),
        ((7, "1,2,3", 0), [-40, 0, 40], [100] * 3),  # the time between sweeps
        ((12, "1*00,0001", 0), [-40, 0, 40], [100] * 3),  # digital outputs
    ],
)
def test_user_lists(pack, listed, tests, samples, save):
    dac = Dac(epochs=[(STEP, -80, 0, 20, 0), (STEP, -40, 40, 100, 0)])
    traces = read(save(pack(Abf(DATA, [dac], user_list=listed))))
    assert voltages(traces) == [(-80, test) for test in tests]
    assert [sweep.values.size for sweep in traces.sweeps] == samples


def test_a_list_that_repeats_in_a_file_with_fifty_epochs(save):
    traces = read(save(version_2(Abf(DATA, user_list=(61, "10,20", 1)))))
    assert [sweep.test_mV for sweep in traces.sweeps] == [10, 20, 10]


@EVERY
@pytest.mark.parametrize(
    ("header", "value"),
    [
        ({"conditioner": (0, 10.0, 3.0)}, 10),
        ({"conditioner": (1, 10.0, 3.0)}, 10 / 10 - 3),
        ({"amplifier_gain": 5.0}, 10),
        ({"amplifier_gain": 5.0, "filter_Hz": 2000}, 10 / 5),
        ({"floats": True, "conditioner": (1, 10.0, 3.0)}, 10),
    ],
)
def test_gains_count_only_where_they_were_in_use(pack, header, value, save):
    assert read(save(pack(Abf(DATA, **header)))).sweeps[0].values[0] == pytest.approx(value)


@EVERY
def test_samples_at_the_limit_of_the_converter_are_left_out(pack, save):
    traces = read(save(pack(Abf(np.minimum(DATA + 2000, 32767 / 8)))))
    assert [sweep.values.size for sweep in traces.sweeps] == [300, 300, 84]
    assert any("clipped" in warning for warning in traces.warnings)


@EVERY
@pytest.mark.parametrize(("level", "prepulse"), [(-80, False), (-100, True)])
def test_the_return_from_a_seal_test_is_no_prepulse(pack, level, prepulse, save):
    abf = with_epochs((STEP, -90, 0, 20, 0), (STEP, level, 0, 80, 0), (STEP, 0, 10, 100, 0))
    assert any("prepulse" in warning for warning in read(save(pack(abf))).warnings) == prepulse


@EVERY
def test_sweeps_beyond_the_protocol_are_in_doubt(pack, save):
    assert "ends with sweep 2" in read(save(pack(Abf(DATA, planned=2)))).warnings[0]


@pytest.mark.parametrize(
    "data", [old_version(Abf(DATA)), version_1(Abf(DATA, floats=True))], ids=["old", "floats"]
)
def test_truncated_files_are_refused(data, save):
    for length in (100, 2100, -1):
        with pytest.raises(InputError, match="truncated"):
            read(save(data[:length]))
