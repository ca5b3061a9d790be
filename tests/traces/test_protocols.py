"""Protocols from text, tidy CSV, a file's own command and its recorded voltage."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.signal import lfilter

from jaxgate.errors import InputError
from jaxgate.protocol import Protocol, Ramp, Step
from jaxgate.traces.formats.header import Header
from jaxgate.traces.model import Sweep, Traces
from jaxgate.traces.options import checked
from jaxgate.traces.pipeline import family
from jaxgate.traces.reader import describe, read, read_latencies
from jaxgate.traces.recording import Curve, Recording
from jaxgate.traces.tidy import to_csv

TIME = np.arange(-100, 900) / 10
TEXT = "-100 for 10 then 40 for 20 then test for 30 then ramp to hold in 20"
TESTS = (-120, -60, 40)
HEAD = "sweep,hold_mV,test_mV,time_ms,current_pA\n"
COLUMN = "sweep,hold_mV,test_mV,time_ms,voltage_mV,current_pA\n"


def gated(time, test):
    rise = 500 * (1 - np.exp(-np.clip(time - 10, 0, 20) / 3)) ** 4
    return np.where(time < 30, rise, rise * (test + 90) / 130 * np.exp(-(time - 30) / 9))


def tails(protocols=None, leak_nS=0, spike=0):
    sweeps = []
    for n, test in enumerate(TESTS):
        protocol = protocols[n] if protocols else Protocol.parse(TEXT, -80, test)
        spikes = sum(spike * (TIME - jump >= 0) * (TIME - jump < 0.45) for jump in (0, 10, 30))
        artefacts = leak_nS * protocol.voltage(TIME) + spikes * (TIME < 30 if test == 40 else 1)
        sweeps.append(Sweep(f"-a:{n}", -80, test, TIME, gated(TIME, test) + artefacts, protocol))
    return Traces(sweeps)


def assert_same(one, other):
    fine = np.arange(-10, 2000) / 20
    for a, b in zip(one.sweeps, other.sweeps, strict=True):
        assert (a.name, a.hold_mV, a.test_mV) == (b.name, b.hold_mV, b.test_mV)
        assert (a.protocol is None) == (b.protocol is None)
        np.testing.assert_array_equal([a.time_ms, a.values], [b.time_ms, b.values])
        np.testing.assert_allclose(a.command.voltage(fine), b.command.voltage(fine), atol=1e-9)
        np.testing.assert_allclose(a.command.jumps(), b.command.jumps(), atol=1e-9)
    assert one.subtraction == other.subtraction


SINE = Protocol.sampled(-80, TIME[100:], -30 + 50 * np.sin(TIME[100:] / 7))
CORNERS = Protocol.sampled(-80, [0, 10, 10, 30.03, 30.03, 120], [-100, -100, 40, 30, -60, 0])
OWN = Protocol(-80, [Step(-100, 10), Step(0.1, 1 / 3), Ramp(-7, 50)])


@pytest.mark.parametrize("protocols", [None, [SINE, CORNERS, OWN], [OWN, OWN, CORNERS]])
@pytest.mark.parametrize(
    "options", [{}, {"blank_ms": 1, "window_ms": [5, 70], "junction_mV": 12.3, "leak_nS": 1}]
)
def test_convert_writes_protocols_and_reads_them_back(save, protocols, options):
    made = tails(protocols)
    first = read(save(to_csv(made)), **options)
    if not options:
        assert_same(first, made)
    text = to_csv(first)
    again = read(save(text))
    assert_same(again, first)
    assert to_csv(again) == text
    assert not [warning for warning in again.warnings if "dropped" in warning]


def test_a_family_shares_one_line(save):
    assert to_csv(tails()).startswith(f"# voltage_protocol: {TEXT}\n{HEAD}")
    assert f"protocol: {TEXT};" in describe(tails())
    plain = save(to_csv(tails()).partition("\n")[2])
    assert_same(read(plain, protocol=TEXT), tails())
    assert read(plain, protocol=OWN).sweeps[1].protocol == OWN
    assert [sweep.protocol for sweep in read(plain, protocol="test for 5").sweeps] == [None] * 3


def test_a_protocol_without_test_needs_no_test_potential(save):
    path = save("t_ms,I_pA\n0,0\n1,1\n")
    (sweep,) = read(path, protocol="20 for 1 then hold for 1", hold_mV=-80).sweeps
    assert (sweep.test_mV, sweep.protocol) == (20, Protocol(-80, [Step(20, 1), Step(-80, 1)]))


def test_a_protocol_in_free_text_is_only_text(save):
    traces = read(save(f"# protocol: steps of 20 ms\n{HEAD}a,-80,0,1,1\n"))
    assert (traces.metadata, traces.sweeps[0].protocol) == ({"protocol": "steps of 20 ms"}, None)


def test_the_built_in_tail():
    traces = read("hh1952_tail")
    assert traces.sweeps[0].protocol == Protocol(-65, [Step(-40, 4.9), Step(-65, 5)])
    assert traces.metadata["digitized_by"].startswith("model-digitized")


def test_the_blank_and_the_leak_follow_the_voltage(save):
    traces = read(save(to_csv(tails(leak_nS=2, spike=900))), blank_ms=0.5, leak=True)
    assert [sweep.values.size for sweep in traces.sweeps] == [985, 985, 990]
    for sweep in traces.sweeps:  # the tail at -120 mV is no measure of the leak
        np.testing.assert_allclose(sweep.values, gated(sweep.time_ms, sweep.test_mV), atol=1e-9)
    assert astuple(traces.subtraction)[:4] == pytest.approx((100, 20 * 3**0.5, 50, None))


def test_a_spike_that_comes_a_sample_early_spoils_no_baseline_or_leak(save):
    early = 900 * np.isin(TIME, [-0.1, 9.9])
    made = Traces([replace(s, values=s.values + early) for s in tails(leak_nS=2).sweeps])
    traces = read(save(to_csv(made)), leak=True)
    np.testing.assert_allclose(traces.sweeps[0].values[-500:], gated(TIME, -120)[-500:], atol=1e-6)


def test_the_highest_leak_step_goes_through_convert(save):
    traces = read(save(to_csv(tails(leak_nS=2))), leak=True, leak_below_mV=40, junction_mV=10)
    assert read(save(to_csv(traces))).subtraction.leak_top_mV == 30


def test_only_sweeps_with_one_protocol_are_averaged(save):
    sweeps = [Sweep(n, -80, 0, [1, 2], [n, n], p) for n, p in enumerate([OWN, SINE, OWN, None])]
    traces = read(save(to_csv(Traces(sweeps))), average=True)
    assert [sweep.values[0] for sweep in traces.sweeps] == [1, 1, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"# voltage_protocol: 40 during 5\n{HEAD}a,-80,0,1,1\n", "cannot read '40 during 5'"),
        (f"# voltage_protocol: 40 for -5\n{HEAD}a,-80,0,1,1\n", "duration cannot be -5"),
        (f"# voltage_protocol b: 40 for 5\n{HEAD}a,-80,0,1,1\n", "unknown sweep.*'b'"),
        (f"# voltage_protocol: 0 for 5\n# voltage_protocol: 9 for 5\n{HEAD}a,-80,0,1,1", "two"),
        (f"# voltage_protocol: 0 for 5\n{COLUMN}a,-80,0,1,0,1\na,-80,0,2,9,1", "9 mV at 2 ms"),
        (f"{COLUMN}a,-80,0,1,20,1\na,-80,0,2,20,1", "contradicts a step to 0 mV"),
        (f"{COLUMN}a,-80,0,-1,-60,1\na,-80,0,2,0,1", "leaves the hold"),
        (f"# leak_span_mV: 20\n{HEAD}a,-80,0,1,1\n", "without baseline_samples"),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=message):
        read(save(text))


def recorded(protocols, noise=None, clamp_ms=0, sag=0, **options):
    """A recording whose protocol begins at 10 ms: stated, or if `noise` is given only recorded."""
    curves, rng = [], np.random.default_rng(0)
    for protocol in protocols:
        curve = Curve("", TIME + 10, gated(TIME, 0), "ms", "pA")
        volts = protocol.voltage(TIME)
        if clamp_ms:
            keep = np.exp(-0.1 / clamp_ms)
            volts = volts[0] + lfilter([0, 1 - keep], [1, -keep], volts - volts[0])
        volts = volts - sag * curve.values
        if noise is None:
            curves.append(replace(curve, protocol=protocol, protocol_start_ms=10))
        else:
            curves.append(replace(curve, monitor_mV=volts + noise * rng.normal(size=TIME.size)))
    recording = Recording(curves, from_sweep_start=True)
    return family(recording, Header(), checked(options))["sweeps"], "\n".join(recording.findings)


def parsed(text, tests=TESTS):
    return [Protocol.parse(text, -80, test) for test in tests]


SOURCES = [(None, 0), (0, 0), (1.5, 0), (0, 0.4), (0.5, 0.25)]


@pytest.mark.parametrize(("noise", "clamp_ms"), SOURCES)
def test_the_whole_protocol_of_a_recording(noise, clamp_ms):
    sweeps, warnings = recorded(parsed(TEXT), noise, clamp_ms, whole=True)
    for sweep, protocol, test in zip(sweeps, parsed(TEXT), TESTS, strict=True):
        assert (sweep.hold_mV, sweep.test_mV, sweep.time_ms[0]) == (-80, test, 0)
        found, true = sweep.protocol.outline(), protocol.outline()
        np.testing.assert_allclose(
            found.start_ms, true.start_ms, atol=1.5 * clamp_ms + 0.5 * bool(noise)
        )
        np.testing.assert_allclose(found[1:], true[1:], atol=0.5)
        np.testing.assert_allclose(sweep.protocol.jumps(), protocol.jumps())
    assert "recorded voltage steps" not in warnings
    assert "disagrees" not in warnings


@pytest.mark.parametrize(("noise", "clamp_ms"), SOURCES)
@pytest.mark.parametrize(
    ("text", "tests", "voltages", "onset"),
    [
        ("test for 40 then hold for 9", (-80, -70, 40), [(-80, -80), (-80, -70), (-80, 40)], 0),
        ("-120 for 9 then test for 40 then hold for 9", (0, 40), [(-120, 0), (-120, 40)], 9),
        ("test for 9 then 60 for 40 then hold for 9", (-52, -212), [(-52, 60), (-212, 60)], 9),
        ("-90 for 5 then hold for 9 then 20 for 40 then hold for 9", (0,), [(-80, 20)], 14),
    ],
)
def test_the_step_of_a_recording(text, tests, voltages, onset, noise, clamp_ms):
    sweeps, warnings = recorded(parsed(text, tests), noise, clamp_ms)
    assert [(s.hold_mV, s.test_mV, s.protocol) for s in sweeps] == [(*v, None) for v in voltages]
    np.testing.assert_allclose(sweeps[0].values, gated(np.arange(400) / 10 + onset, 0), atol=1e-9)
    assert ("prepulse" in warnings) == (onset == 9)
    assert "--whole" in warnings


@pytest.mark.parametrize("noise", [None, 0.5])
@pytest.mark.parametrize(
    ("options", "hold", "tests"),
    [
        ({"test_mV": [-130, -90, 30]}, -80, (-130, -90, 30)),
        ({"hold_mV": -90}, -90, (-120, -80, 40)),
        ({"test_mV": 40}, -80, (-120, -80, 40)),  # names the prepulse, and moves nothing
        ({"test_mV": 30, "sweeps": [3]}, -80, (30,)),
    ],
)
def test_stated_voltages_move_their_own_segments(options, hold, tests, noise):
    text = "40 for 20 then test for 30 then hold for 40"
    sweeps, warnings = recorded(parsed(text, (-120, -80, 40)), noise, whole=True, **options)
    assert [sweep.protocol for sweep in sweeps] == [Protocol.parse(text, hold, x) for x in tests]
    assert ("others stay at 40 mV" in warnings) == (options != {"test_mV": 40})


@pytest.mark.parametrize("lengths", [(1, 7, 17), (2, 6, 10)])
def test_short_pulses_are_not_lost_in_a_slow_clamp(lengths):
    protocols = [Protocol(-80, [Step(40, length), Step(-80, 9)]) for length in lengths]
    sweeps, _ = recorded(protocols, 0.5, 0.2, whole=True)
    for sweep, length in zip(sweeps, lengths, strict=True):
        found = sweep.protocol.voltage([length - 0.1, length + 2])
        np.testing.assert_allclose([sweep.hold_mV, *found], [-80, 40, -80], atol=3)


def test_a_sag_with_the_current_is_no_ramp():
    sweeps, warnings = recorded(parsed("test for 60 then hold for 9"), 0.3, 0.1, sag=0.018)
    np.testing.assert_allclose([sweep.test_mV for sweep in sweeps], TESTS, atol=0.5)
    assert "sags by" in warnings and all(sweep.time_ms[-1] == 59.9 for sweep in sweeps)


def test_a_voltage_column_may_be_noisy_but_not_wrong(save):
    rng, time = np.random.default_rng(0), TIME[::2]
    volts = np.where((time >= 0) & (time < 50), 40, -80) + rng.normal(0, 1.5, time.size)
    rows = "".join(f"A,-80,40,{t},{v},{gated(t, 0)}\n" for t, v in zip(time, volts, strict=True))
    assert read(save(COLUMN + rows)).sweeps[0].protocol.voltage(20.0) == pytest.approx(40, abs=6)
    rows = "".join(f"A,-80,40,{t},0,{t}\n" for t in range(0, 12, 2))
    with pytest.raises(InputError, match="contradicts the protocol"):
        read(save(f"# voltage_protocol: test for 5 then hold for 5\n{COLUMN}{rows}"))


def test_the_step_is_chosen_before_the_sweeps_are():
    (sweep,), _ = recorded(parsed(TEXT), whole=True, sweeps=[2])
    assert sweep.test_mV == -60


@pytest.mark.parametrize("protocol", [SINE, Protocol(-80, [Ramp(40, 60), Step(-80, 9)])])
def test_a_recorded_waveform_needs_whole(protocol):
    with pytest.raises(InputError, match=r"not a step.*--whole"):
        recorded([protocol], 0.2)
    (sweep,), _ = recorded([protocol], 0.2, whole=True)
    lead = 900 - sweep.time_ms.size
    found = sweep.protocol.voltage(sweep.time_ms)
    np.testing.assert_allclose(found, protocol.voltage(TIME[100 + lead :]), atol=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hold_mV": 0, "test_mV": [80, 120]}, "shows -80, 0, 40 mV where 0, 80, 120 mV was taken"),
        (
            {"onset_ms": 7},
            "steps at 10 ms on the file's clock, where the step was taken to be at 7",
        ),
        ({"protocol": "test for 30 then hold for 9"}, "steps at 50 ms"),
    ],
)
def test_the_recorded_voltage_checks_what_is_stated(options, message):
    assert message in recorded(parsed("test for 40 then hold for 9", (0, 40)), 0.1, **options)[1]


def test_a_voltage_column_may_be_spelled_as_other_columns_are(save):
    head = "Hold (mV);Test (mV);Time (s);Voltage (mV);I (pA)\n"
    (sweep,) = read(save(head + "-80;40;0;-80;1\n-80;40;0,002;40;1\n")).sweeps
    assert sweep.protocol.voltage(1) == -20


def test_a_recorded_voltage_beside_the_test_potential_is_checked(save):
    rows = "".join(f"a,-80,40,{time},{time},20\n" for time in range(20))
    assert "shows 20 mV where 40" in read(save(f"{HEAD[:-1]},Vm (mV)\n{rows}")).warnings[0]


def test_a_step_to_the_hold_keeps_the_protocol_of_its_family():
    protocols = parsed("test for 40 then hold for 9", (-80, 0))
    assert [sweep.protocol for sweep in recorded(protocols, whole=True)[0]] == protocols


def test_latencies_say_that_they_take_no_protocol(save):
    table = "hold_mV,test_mV,latency_ms,opened\n-80,40,13.2,1\n"
    (warning,) = read_latencies(
        save(f"# voltage_protocol: hold for 10 then test for 9\n{table}")
    ).warnings
    assert "--onset" in warning
