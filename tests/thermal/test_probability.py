"""`open_probability`. All protocols of steps have three, and ten times, to share compilations."""

import json
import re
from dataclasses import astuple
from pathlib import Path

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse import diags
from scipy.stats import poisson

import jaxgate as jg
from benchmarks.thermal_baseline import FULL, SciPyThermal, width
from jaxgate.physics.thermal import probability

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text(encoding="utf-8"))
SHARES = np.linspace(0.1, 1, 10)


def steps(hold_mV, *levels):
    levels = [*levels, *[(levels[-1][0], 0)] * (3 - len(levels))]
    return jg.Protocol(hold_mV, [jg.Step(*level) for level in levels])


def solved(model, protocol, time_ms):
    channel = jg.Channel(qb=model.qb, Db=model.Db, temperature_K=model.temperature_K)
    thermal = jg.Thermal(*astuple(model)[3:8])
    return np.asarray(jg.open_probability(channel, thermal, protocol, time_ms))


def assert_within(found, expected, share):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.max(np.abs(expected)))


@pytest.mark.parametrize("case", REFERENCE)
def test_it_agrees_with_the_reference(case):
    model = SciPyThermal(**case["channel"], **case["thermal"])
    found = solved(model, steps(case["hold_mV"], *case["steps_mV_ms"]), case["time_ms"])
    assert_within(found, case["open_probability"], 1e-4)
    assert found[0] == pytest.approx(case["open_probability"][0], rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("model", "hold_mV", "test_mV", "duration_ms"),
    [
        (SciPyThermal(10, 1e-16, 292.15, -80, -15, -15, 100, nodes=96), -220, 150, 0.01),
        (SciPyThermal(10, 1e-21, 292.15, -80, 15, -15, 1e-3, nodes=96), -220, 150, 1e4),
        (SciPyThermal(10, 1e-18, 292.15, -80, -15, -5, 100, nodes=96), 150, -220, 1.0),
        (SciPyThermal(0.1, 1e-21, 292.15, -80, 15, 0, 100), 150, -220, 0.01),
        (SciPyThermal(0.1, 1e-21, 292.15, -80, -15, 15, 1e-3), -220, 150, 1e4),
        (SciPyThermal(0.1, 1e-16, 292.15, -80, 15, -15, 1e-3), 150, -220, 1e4),
        (SciPyThermal(10, 1e-18, 292.15, -80, -15, -15, 1, 3, nodes=96), 150, -60, 1.0),
        (SciPyThermal(2, 1e-18, 292.15, -80, -9, -5, 0.5, 3), 40, -160, 0.01),
        (SciPyThermal(0.1, 1e-21, 292.15, -80, 15, -15, 100, 3), -220, 150, 1e4),
    ],
)
def test_corners_of_the_range_agree_with_scipy(model, hold_mV, test_mV, duration_ms):
    protocol, times = steps(hold_mV, (test_mV, duration_ms)), duration_ms * SHARES
    assert_within(solved(model, protocol, times), model.open_probability(protocol, times), 1e-3)


def uniformised(model, hold_mV, test_mV, time_ms, cells):
    """A birth-death chain, summed without a subtraction, so that even a tiny P has its digits."""
    y = (np.arange(cells) + 0.5) / cells
    size, gap = np.diff(width(np.linspace(0, 1, cells + 1))[0]), np.diff(width(y)[0])
    energy = model.energy(test_mV, y)
    tilt, conductance = np.exp(np.diff(energy) / 2), model.diffusion / gap
    opening = FULL * np.exp(model.open_kT + energy[0]) / size[0]
    wider = np.r_[model.reform_per_ms, conductance / tilt / size[:-1]]
    narrower = np.r_[model.reform_per_ms * opening, conductance * tilt / size[1:]]
    leaving = np.r_[wider, 0] + np.r_[0, narrower]
    pace = leaving.max()
    move = diags([wider / pace, 1 - leaving / pace, narrower / pace], [-1, 0, 1], format="csr")
    state = np.r_[FULL * np.exp(model.open_kT), size * np.exp(-model.energy(hold_mV, y))]
    state, chance = state / state.sum(), 0.0
    for weight in poisson.pmf(np.arange(int(1.5 * pace * time_ms)), pace * time_ms):
        state, chance = move @ state, chance + weight * state[0]
    return chance


def test_a_trace_whose_largest_value_is_tiny_keeps_its_digits():
    model = SciPyThermal(10, 1e-21, 292.15, -80, 15, -15, 1e-3)
    coarse, fine = (np.log(uniformised(model, -220, 150, 0.02, n)) for n in (3000, 6000))
    found = solved(model, steps(-220, (150, 0.02)), 0.02 * SHARES)
    assert found[-1] < 1e-59
    assert np.log(found[-1]) == pytest.approx(fine + (fine - coarse) / 3, abs=1e-3)


def test_a_channel_left_at_its_hold_stays_in_boltzmanns_equilibrium():
    model = SciPyThermal(10, 1e-16, 292.15, -80, -15, 15, 1e-3)
    found = solved(model, steps(-220, (-220, 1e4)), 1e4 * SHARES - 2e3)
    np.testing.assert_allclose(found, model.equilibrium(-220)[0], rtol=1e-4)


def test_times_may_be_unsorted_or_unknown_and_a_step_may_take_no_time():
    model, protocol = SciPyThermal(Db=1e-18), steps(-80, (40, 5), (-90, 0), (-60, 1))
    times = np.array([7, -3, 5, 0, 2, 1e-7, 9, 5, 0.3, 6])
    ordered = solved(model, protocol, np.sort(times))
    assert_within(ordered, solved(model, steps(-80, (40, 5), (-60, 1)), np.sort(times)), 1e-5)
    found = solved(model, protocol, np.where(times == 2, np.nan, times))
    expected = np.where(times == 2, np.nan, ordered[np.argsort(np.argsort(times))])
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert found[1] == found[3]


def test_what_is_not_resolved_is_nan():
    model = SciPyThermal(60, 1e-21, 292.15, -80, 0, 0, 1e-3)
    assert np.isnan(solved(model, steps(-220, (600, 0.01)), 0.01 * SHARES)).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jg.Thermal(reform_per_ms=0), "reform_per_ms = 0 is unphysical"),
        (lambda: jg.Thermal(reform_charge=-0.1), "reform_charge is unphysical"),
        (lambda: jg.Thermal(open_kT=np.nan), "open_kT is unphysical"),
        (lambda: jg.open_probability(jg.Channel(), jg.Thermal(), "40 for 2", 1), "not a protocol"),
        (lambda: jg.open_probability(jg.Channel(), None, steps(0, (0, 1)), 1), "not a Thermal"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(jg.InputError, match=words):
        call()


def test_it_lowers_for_cuda_with_no_call_to_the_host():
    given = jg.Channel(), jg.Thermal(), steps(-80, (40, 10)), SHARES
    lowered = jax.export.export(jax.jit(lambda: jg.open_probability(*given)), platforms=["cuda"])
    targets = set(re.findall(r"custom_call @([\w.$]+)", lowered().mlir_module()))
    assert targets and all(target.startswith("cu") for target in targets), targets


@pytest.mark.slow
def test_ramps_and_waveforms_have_the_right_values_and_every_derivative(monkeypatch):
    # Fewer and coarser grids, to halve the wait. No other test has segments of these kinds.
    monkeypatch.setattr(probability, "_GRIDS", ((1, 1), (2, 1)))
    wave = jg.Protocol.sampled(-60, [0, 0.5, 0.5, 2], [-60, -60, 10, 10]).segments[0]
    protocol = jg.Protocol(-80, [jg.Step(-20, 2), jg.Ramp(50, 3), wave])
    given = (
        jg.Channel(qb=4, Db=2e-18),
        jg.Thermal(reform_charge=0.5),
        protocol,
        np.linspace(0.3, 7.3, 10),
    )
    values, unravel = jax.flatten_util.ravel_pytree(given)

    def total(factors):
        chance = jg.open_probability(*unravel(factors * values))
        return jnp.nansum(chance * SHARES), chance

    both = jax.jit(jax.value_and_grad(total, has_aux=True))
    (_, chance), gradient = both(np.ones(values.size))
    assert_within(
        chance, SciPyThermal(4, 2e-18, reform_charge=0.5).open_probability(*given[2:]), 1e-4
    )
    nudges = 1e-7 * np.eye(values.size)
    differences = [(both(1 + x)[0][0] - both(1 - x)[0][0]) / 2e-7 for x in nudges]
    np.testing.assert_allclose(gradient, differences, rtol=1e-3, atol=1e-5)
    # At the very time of the waveform's jump, the slope of P is still what it was just before.
    at, before = (
        both(np.r_[np.ones(values.size - 1), t / 7.3])[1][-1] / 7.3 for t in (5.5, 5.4999)
    )
    np.testing.assert_allclose(at, before, rtol=1e-3)
    (_, chance), gradient = both(np.where(values == 4, -1.0, 1.0))
    assert np.isnan(chance).all() and not np.any(gradient)
