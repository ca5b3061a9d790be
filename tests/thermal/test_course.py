"""The solvers that a fit calls, against what physics demands."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, simpson

import jaxgate as jg
from benchmarks.thermal_baseline import FULL, SciPyThermal, exponentials, width
from jaxgate.kinetics.clamp import clamp_of
from jaxgate.models.bubble.thermal import THERMAL, chain_rates
from jaxgate.physics.thermal import economical, equilibrium, latency_course, open_course
from jaxgate.physics.thermal.bubble import bubble_of
from jaxgate.physics.thermal.course import open_table
from jaxgate.physics.thermal.landscape import landscape

SWEEPS, KELVIN = np.arange(4)[:, None], np.array([280.0, 292.15, 292.15, 305.0])
HOLDS, TESTS = [-65, -130, -80, -40], [-30, 80, 20, -110]
VALUES = np.array([4, 2e-18, -80, -9, -5, 0.5, 0.6])


def parameters(values):
    return jg.Channel(qb=values[0], Db=values[1]), jg.Thermal(*values[2:])


def scipy_models(values):
    return [SciPyThermal(*values[:2], kelvin, *values[2:]) for kelvin in KELVIN]


def one_step(until_ms):
    protocols = [jg.Protocol(h, [jg.Step(v, 1)]) for h, v in zip(HOLDS, TESTS, strict=True)]
    return clamp_of(protocols, KELVIN, until_ms)


def chance(values, clamp, times, fineness=1):
    course = open_course(*parameters(values), clamp, fineness, among_others=True)
    return course(SWEEPS, jnp.tile(times, (4, 1)))


@jax.jit
def chances(clamp, times, factors, direction):
    return jax.jvp(lambda x: chance(x * VALUES, clamp, times), (factors,), (direction,))


@jax.jit
def latencies(values, direction, clamp, times):
    """The log density and log survival, and their derivatives in one direction."""

    def logs(values):
        return jnp.stack(latency_course(*parameters(values), clamp)(SWEEPS, times))

    return jax.jvp(logs, (values,), (direction * values,))


@jax.jit
def links(charge, voltages):
    """The rates toward the open state and away, and the states' log Boltzmann weights."""
    values = {name: each.value for name, each in THERMAL.parameters.items()}
    values["reform_charge"] = charge
    parts = jg.Channel(Db=1e-18), jg.Thermal(reform_charge=charge)
    weights = landscape(*parts, voltages, 292.15, 3).log_weights(1)
    return *chain_rates(values, voltages, 292.15, 1), weights


def test_sweeps_with_tails_converge_to_scipy_at_fourth_order_and_are_smooth():
    protocols = [
        jg.Protocol(hold, [jg.Step(test, 8), jg.Step(-70, 1), jg.Step(0, 1)][: 3 - i % 2])
        for i, (hold, test) in enumerate(zip(HOLDS, TESTS, strict=True))
    ]
    clamp, times = clamp_of(protocols, KELVIN, 20), np.arange(-1, 20, 0.25)
    pairs = zip(scipy_models(VALUES), protocols, strict=True)
    expected = np.array([model.open_probability(each, times) for model, each in pairs])
    along = partial(chances, clamp, times)
    fine = jax.jit(lambda x: chance(x, clamp, times, 2))(VALUES)
    errors = [np.abs(x - expected).max() for x in (along(np.ones(7), np.ones(7))[0], fine)]
    assert errors[0] < 1e-4 and errors[1] < errors[0] / 10
    for unit in np.eye(7):
        above, below = (along(1 + step * unit, unit)[0] for step in (1e-7, -1e-7))
        np.testing.assert_allclose(along(np.ones(7), unit)[1], (above - below) / 2e-7, atol=1e-6)


def test_no_probability_is_lost_on_the_way_to_boltzmanns_equilibrium():
    factors = np.array([1.0, 50, 1, 1, 1, 200, 1])
    protocols = [jg.Protocol(-120, [jg.Step(80, 1e4), jg.Step(test, 1e4)]) for test in TESTS]
    clamp, values = clamp_of(protocols, KELVIN, 2e4), factors * VALUES
    final = chances(clamp, np.full(84, 2e4), factors, factors)[0][:, 0]
    expected = [m.equilibrium(v)[0] for m, v in zip(scipy_models(values), TESTS, strict=True)]
    np.testing.assert_allclose(final, expected, rtol=1e-4)
    steady = jax.jit(lambda x: equilibrium(*parameters(x), np.array(TESTS[1:3], float)))(values)
    np.testing.assert_allclose(final[1:3], steady, rtol=1e-9)


@pytest.mark.parametrize("charge", [0.0, 0.4, 3.0])
def test_every_link_is_in_detailed_balance_and_the_charge_acts_on_closing_alone(charge):
    voltages = np.array([-220.0, -80.0, 0.0, 150.0])
    inward, outward, weights = links(charge, voltages)
    np.testing.assert_allclose(np.log(outward / inward), np.diff(weights), atol=1e-9)
    plain_inward, plain_outward, _ = links(0.0, voltages)
    np.testing.assert_allclose(inward, plain_inward, rtol=1e-9)
    plain_outward = np.array(plain_outward)
    plain_outward[:, 0] *= np.exp(-SciPyThermal(reform_charge=charge).work(voltages))
    np.testing.assert_allclose(outward, plain_outward, rtol=1e-9)


def test_steps_that_span_many_samples_keep_the_values_and_derivatives_of_a_waveform():
    """Sines behind a jump, a bump, a pipette's rounded step and a plain ramp."""
    time = np.linspace(0, 20, 201)
    waves = [
        -20 + 40 * np.sin(time / 3) + 5 * np.sin(time),
        -70 + 110 * np.exp(-((time - 9) ** 2)),
        -80 - 120 * np.expm1(-time / 0.3) - time / 2,
        -40 + 4 * time,
    ]
    protocols = [jg.Protocol.sampled(h, time, v) for h, v in zip(HOLDS, waves, strict=True)]
    clamp, times = economical(clamp_of(protocols, KELVIN, 20)), np.arange(-1, 20, 0.25)
    along, direction = partial(chances, clamp, times), np.linspace(-1, 2, 7)
    found, slope = along(np.ones(7), direction)

    @jax.jit
    def sample_by_sample(clamp):
        mesh, table = open_table(bubble_of(*parameters(VALUES), clamp, 1), 1, 2)
        return mesh.read(table, *clamp.locate(SWEEPS, jnp.tile(times, (4, 1))))

    expected = sample_by_sample(clamp)
    assert np.all(np.abs(found - expected) < 2e-4 * expected.max(axis=1, keepdims=True))
    above, below = (along(1 + step * direction, direction)[0] for step in (1e-7, -1e-7))
    np.testing.assert_allclose(slope, (above - below) / 2e-7, atol=1e-6)


def test_first_latencies_agree_with_scipy():
    times = np.linspace(0, 40, 2001)
    density, survival = latencies(VALUES, np.zeros(7), one_step(40), times)[0]
    for i, model in enumerate(scipy_models(VALUES)):
        matrix, start = model.generator(TESTS[i]), model.equilibrium(HOLDS[i])
        matrix[:, 0] = start[0] = 0
        states = exponentials(matrix, start / start.sum(), times)
        np.testing.assert_allclose(np.exp(survival[i]), 1 - states[:, 0], atol=1e-4)
        expected = states @ matrix[0]
        np.testing.assert_allclose(np.exp(density[i]), expected, 2e-3, 1e-5 * expected.max())


def mean_time(model, hold_mV, test_mV):
    """The closed form: the mean of a double integral over the shut channels at the hold."""
    y = np.linspace(0, 1, 4001)
    energy, stretch = model.energy(test_mV, y), width(y)[1]
    wider = cumulative_simpson((np.exp(-energy) * stretch)[::-1], x=y, initial=0)[::-1]
    to_zero = cumulative_simpson(np.exp(energy) * wider * stretch, x=y, initial=0) / model.diffusion
    start = np.exp(-model.energy(hold_mV, y)) * stretch
    waiting = wider[0] / (model.reform_per_ms * FULL * np.exp(model.open_kT))
    return simpson(start * to_zero, x=y) / simpson(start, x=y) + waiting


def test_the_mean_time_to_open_is_the_double_integral():
    times = np.geomspace(1e-6, 1e9, 2001)
    survival = latencies(VALUES, np.zeros(7), one_step(1e9), times)[0][1]
    expected = [mean_time(*x) for x in zip(scipy_models(VALUES), HOLDS, TESTS, strict=True)]
    found = simpson(np.exp(survival) * times, x=np.log(times))
    np.testing.assert_allclose(found[:3], expected[:3], rtol=2e-4)


def test_the_mean_time_tends_to_the_papers_delay_as_the_charge_grows():
    times, misses = np.linspace(0, 400, 2001), []
    for qb in (2.0, 4.0, 8.0, 16.0):
        values = np.array([qb, 2e-19 / qb, -80, 0, 0, 100, 0])
        clamp = clamp_of(4 * [jg.Protocol(-280, [jg.Step(80, 1)])], 292.15, 400)
        mean = simpson(np.exp(latencies(values, np.zeros(7), clamp, times)[0][1, 0]), x=times)
        misses.append(abs(mean / jg.delay(parameters(values)[0], 160.0) - 1))
    # Diffusion's share falls as 1 / qb.
    assert np.all(np.array(misses[1:]) < 0.6 * np.array(misses[:-1])) and misses[-1] < 0.05


def test_latencies_have_the_derivatives_of_finite_differences():
    clamp, times = one_step(40), np.linspace(1, 40, 2001)
    for unit in np.eye(7):
        above, below = (
            latencies(VALUES * (1 + x * unit), unit, clamp, times)[0] for x in (1e-6, -1e-6)
        )
        slope = latencies(VALUES, unit, clamp, times)[1]
        np.testing.assert_allclose(slope, (above - below) / 2e-6, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("Db", [1e-21, 1e-16])
@pytest.mark.parametrize("qb", [0.1, 10])
@pytest.mark.parametrize("thermal", [(-15, -15, 1e-3, 0), (15, 15, 100, 3)])
def test_latencies_stay_finite_far_in_the_tails(qb, Db, thermal):
    times = np.r_[0, np.geomspace(1e-6, 1e4, 2000)]
    logs, slopes = latencies(np.array([qb, Db, -80, *thermal]), np.ones(7), one_step(1e4), times)
    assert np.isfinite(logs).all() and np.isfinite(slopes).all()
