"""Faults that would give a plausible wrong fit, and clean families that must pass in silence."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

from jaxgate.errors import InputError
from jaxgate.traces.formats.header import Header
from jaxgate.traces.options import checked
from jaxgate.traces.pipeline import family
from jaxgate.traces.reader import read
from jaxgate.traces.recording import Curve, Recording
from jaxgate.traces.voltages.names import Named

FAULTS = Path(__file__).parent / "faults"
UNITS = {"hold_mV": -80, "time_unit": "ms", "current_unit": "pA"}
HOLDS = (-52, -90, -140, -212)


def gates(time, tau, power):
    return (1 - np.exp(-np.maximum(time, 0) / tau)) ** power


def activation(shape, tests=(0, 20, 40)):
    """`shape` takes a time that runs faster at a higher voltage."""
    return [(-80, v, lambda t, v=v: 8 * (v + 90) * shape(t * np.exp(v / 60))) for v in tests]


FAMILIES = {
    "n^4": activation(lambda t: gates(t, 3, 4)),
    "n^4 at one rate": [
        (-80, v, lambda t, v=v: 8 * (v + 90) * gates(t, 3, 4)) for v in (0, 20, 40)
    ],
    "exponential": activation(lambda t: gates(t, 3, 1)),
    "inactivating": activation(lambda t: gates(t, 2, 4) * np.exp(-t / 30)),
    "inward": activation(lambda t: -gates(t, 3, 3)),
    "sharp delays": activation(stats.lognorm(0.15, scale=9).cdf),
    "with a flat sweep": [*activation(lambda t: gates(t, 3, 4)), (-80, -100, np.zeros_like)],
    "Cole-Moore": [
        (h, 60, lambda t, h=h: 900 * gates(t + 3 * 2 ** (h / 40), 2, 25)) for h in HOLDS
    ],
    "delayed n^4": [(h, 60, lambda t, h=h: 900 * gates(t + (h + 40) / 25, 2, 4)) for h in HOLDS],
    "tails": [(40, v, lambda t, v=v: 8 * (v + 90) * np.exp(-t / 3)) for v in (-120, -90, -60)],
}


def made(name, points, noise, seed=0, onset=0.0, start=0.0):
    """Curves to five digits, sampled unevenly if they are as sparse as a tracing."""
    rng, curves = np.random.default_rng(seed), []
    for hold, test, current in FAMILIES[name]:
        time = np.linspace(start, 30 + max(onset, 0), points)
        time[1:] += (points < 100) * rng.uniform(-0.4, 0.4, points - 1) * (time[1] - time[0])
        values = current(time - onset) + 1000 * noise * rng.normal(size=points)
        curves.append((hold, test, time, np.array([float(f"{x:.5g}") for x in values])))
    return curves


def checked_curves(curves, unit="pA", limits=None, **options):
    recording = Recording(
        [Curve("", t, y, "ms", unit, Named(h, v), limits=limits) for h, v, t, y in curves]
    )
    return family(recording, Header(), checked(options))["sweeps"], "\n".join(recording.findings)


@pytest.mark.parametrize("name", FAMILIES)
def test_clean_families_raise_nothing(name):
    for points in (16, 40, 300):
        for seed, noise in enumerate([0, 0.002, 0.01, 0.03]):
            assert checked_curves(made(name, points, noise, seed))[1] == "", (points, noise)


@pytest.mark.parametrize("blank_ms", [0.8, 1, 1.5, 2])
def test_a_blank_that_hides_the_foot_is_no_late_step(blank_ms):
    curves = [(hold, test, time / 5, values) for hold, test, time, values in made("n^4", 99, 0.002)]
    curves = [(*c[:2], np.r_[c[2], 7:50], np.r_[c[3], np.full(43, c[3][-1])]) for c in curves]
    assert "abruptly" not in checked_curves(curves, blank_ms=blank_ms)[1]


def test_a_late_step_in_a_sparse_file():
    (warning,) = read(FAULTS / "late_step.csv", hold_mV=-80).warnings
    assert re.search("at about 10 ms.*--onset", warning)
    assert len(read(FAULTS / "late_step.csv", hold_mV=-80, onset_ms=10).warnings) == 1  # left out


@pytest.mark.parametrize(
    "name", ["n^4", "n^4 at one rate", "exponential", "inactivating", "inward"]
)
@pytest.mark.parametrize(
    ("points", "noise", "onset"), [(30, 0.005, 12), (60, 0.02, 49), (150, 0.02, 12)]
)
def test_a_late_onset_is_found(name, points, noise, onset):
    warning = checked_curves(made(name, points, noise, onset=onset))[1]
    times = re.search(r"begin (?:at about|between (\S+) and) (\S+) ms.*--onset", warning)
    assert float(times[1] or times[2]) - 1.5 <= onset <= float(times[2]) + 1.5


@pytest.mark.parametrize("start", [0, -8])
@pytest.mark.parametrize("points", [30, 300])
def test_an_early_onset_is_found(points, start):
    assert "before the time zero" in checked_curves(made("n^4", points, 0.005, 0, -3, start))[1]


def test_the_start_of_a_filtered_edge_is_named():
    time, rng = np.arange(1500) / 50, np.random.default_rng(0)
    bessel = signal.bessel(4, 2 * np.pi * 2, analog=True, norm="mag")  # 2 kHz: 0.17 ms late
    spike = signal.lsim(bessel, (time >= 10) * np.exp(-abs(time - 10) / 0.1), time, interp=False)[1]
    curves = [(-80, v, time, 20 * (v + 80) * spike + rng.normal(size=1500)) for v in (0, 20, 40)]
    named = re.search(r"jumps at (\S+) ms", checked_curves(curves)[1])[1]
    assert float(named) == pytest.approx(10, abs=0.041)


@pytest.mark.parametrize("name", ["n^4 at one rate", "inward"])
@pytest.mark.parametrize(("noise", "limits"), [(0, None), (0.02, None), (0.02, (-800, 800.02))])
@pytest.mark.parametrize("points", [60, 1000])
def test_clipped_samples_are_left_out(name, noise, limits, points):
    curves = made(name, points, noise)
    sweeps, warning = checked_curves([(*c[:3], c[3].clip(-800, 800)) for c in curves], "pA", limits)
    assert "2 sweeps clipped" in warning
    for sweep, (*_, values) in zip(sweeps, curves, strict=True):
        np.testing.assert_array_equal(
            sweep.values, values[abs(values) < (799.6 if limits else 800)]
        )


@pytest.mark.parametrize("grain", [1e-3, 4.88])
def test_clipping_far_below_the_peak_leaves_no_noise_to_pile_up(grain):
    curves = [
        (*c[:3], (c[3].clip(max=400) / grain).round() * grain - offset)
        for c, offset in zip(made("n^4", 500, 0.003, start=-5), (0.3, -0.4, 1.1), strict=True)
    ]
    sweeps, warning = checked_curves(curves)
    assert "3 sweeps clipped" in warning and max(sweep.time_ms[-1] for sweep in sweeps) < 8


def test_a_clipped_spike_that_is_blanked_does_not_matter():
    curves = [(*c[:3], np.where(c[2] < 0.25, 2000, c[3])) for c in made("n^4", 300, 0.01)]
    assert "clipped" in checked_curves(curves, limits=(-2000, 2000))[1]
    assert "clipped" not in checked_curves(curves, limits=(-2000, 2000), blank_ms=0.5)[1]


@pytest.mark.parametrize(
    ("unit", "scale", "message"),
    [("A", 5e-3, "5.2 A"), ("uA", 1, "1.04 mA"), ("pA", 1e-12, "e-09 pA"), ("S/cm2", 0.02, "mS")],
)
def test_impossible_sizes(unit, scale, message):
    curves = [(*c[:3], scale * c[3]) for c in made("n^4", 40, 0)]
    assert re.search(f"{message}.*--current-unit", checked_curves(curves, unit)[1])


def test_sweeps_with_no_step():
    a, b, c = made("n^4", 40, 0.005)
    assert "2 of the 3 sweeps have no" in checked_curves([a, (0, 0, *b[2:]), (9, 9, *c[2:])])[1]
    assert not checked_curves([(-80, -80, a[2], 0 * a[3]), b, c])[1]
    assert (
        "no step shows in the current of the step to 20"
        in checked_curves([a, (*b[:3], 0 * b[3]), c])[1]
    )


@pytest.mark.parametrize("name", ["n^4", "exponential", "inward"])
@pytest.mark.parametrize("in_order", [True, False])
def test_several_curves_in_one_series(name, in_order):
    time, values = np.concatenate([c[2:] for c in made(name, 30, 0.005, start=0.1)], axis=1)
    time += np.arange(90) * 1e-6
    order = np.argsort(time) if in_order else slice(None)
    assert "several curves" in checked_curves([(-80, 0, time[order], values[order])])[1]


def test_the_files_with_several_curves_and_with_voltages():
    assert (
        "several curves" in read(FAULTS / "three_curves_in_one.csv", test_mV=0, **UNITS).warnings[0]
    )
    sweeps = read(FAULTS / "sweep_pairs.csv", test_mV=40, **UNITS).sweeps
    assert [sweep.values[-1] for sweep in sweeps] == [1007.3, 1007.3]


@pytest.mark.parametrize("header", ["time,V1,I1,V2,I2", "time,Vm 1,a,Vm 2,b", "t,a,b,c,d"])
def test_columns_of_voltage_are_no_sweeps(header, save):
    rows = "".join(f"{t},20,{t * t},40,{2 * t * t}\n" for t in range(15))
    sweeps = read(save(f"{header}\n{rows}"), **UNITS).sweeps
    assert [(sweep.test_mV, sweep.values[2]) for sweep in sweeps] == [(20, 4), (40, 8)]


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_current_is_not_taken_for_the_time(noise, save):
    columns = np.column_stack([curve[3] for curve in made("n^4 at one rate", 100, noise)[:2]])
    with pytest.raises(InputError, match="cannot be the time"):
        read(save("".join(f"{a},{b}\n" for a, b in columns)), test_mV=0, **UNITS)


@pytest.mark.parametrize("tests", [None, [0, 40], [-100, 0, 40]])
def test_sweeps_do_not_hide_the_leak_steps(tests):
    options = {"hold_mV": -80, "test_mV": tests, "onset_ms": 2, "leak": True, "sweeps": [2, 3]}
    traces = read(FAULTS / "leak_and_sweeps.csv", **options)
    assert [sweep.values[0] for sweep in traces.sweeps] == [0, 0]
    assert "leak of 2 nS" in traces.warnings[-1]
