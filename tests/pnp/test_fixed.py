"""The paper's scheme against the paper, against SciPy, and against the converged delay."""

import jax
import numpy as np
import pytest

import jaxgate as jg
from benchmarks import pnp_baseline

T0_MS = 5.625e-6


def test_the_papers_numbers(runs):
    run = runs["fixed"]
    assert np.diff(run.x[0]) == pytest.approx(0.0025)
    assert run.delay_ms / T0_MS == pytest.approx(3.13e6, rel=0.02)
    assert run.flux[-1, 0] == pytest.approx(-2.834, rel=0.005)


@pytest.mark.parametrize("index", [20, 250, 430])
def test_a_step_is_the_one_that_scipy_takes(runs, index):
    run = runs["fixed"]
    dt = (run.time_ms[index] - run.time_ms[index - 1]) / T0_MS
    voltage = run.potential_mV[index, -1] / pnp_baseline.THERMAL_MV
    before = run.concentration_mM[index - 1].T / 560
    sealed = run.time_ms[index] <= run.delay_ms
    phi, c = pnp_baseline.solve(run.x[0], before, run.s_b[index], voltage, dt, sealed)
    np.testing.assert_allclose(run.potential_mV[index] / pnp_baseline.THERMAL_MV, phi, atol=1e-5)
    np.testing.assert_allclose(run.concentration_mM[index].T / 560, c, atol=1e-4)


def coarse(qb):
    options = {"cells": 400, "steps": 150, "relax": False}
    return jg.simulate_pnp(jg.Channel(qb=qb), -80.0, 80.0, "fixed", **options).delay_ms


@pytest.mark.slow
def test_first_order_and_gradient(runs, differences, hasty):
    both = jax.jit(jax.value_and_grad(coarse), compiler_options=hasty)
    fine = jg.simulate_pnp(jg.Channel(), -80, 80, "fixed", cells=3200, steps=1200, relax=False)
    errors = 18.335849 - np.array([both(2.0)[0], runs["fixed"].delay_ms, fine.delay_ms])
    order = np.polyfit(np.log([1 / 400, 1 / 800, 1 / 3200]), np.log(errors), 1)[0]
    assert order == pytest.approx(1, abs=0.15)
    expected = differences(lambda qb: both(float(qb[0]))[0], np.array([2.0]), 1e-4)
    assert both(2.0)[1] == pytest.approx(expected[0], rel=1e-3)


def test_instability_is_reported():
    for qb, test_mV in ((20.0, 80.0), (2.0, 320.0)):
        run = jg.simulate_pnp(jg.Channel(qb=qb), -80.0, test_mV, "fixed", start=-0.2)
        assert str(run.status).startswith("did not converge") and np.isnan(run.delay_ms)


def test_no_collapse_is_reported():
    run = jg.simulate_pnp(jg.Channel(), -80.0, -120.0, "fixed", start=-0.2)
    assert str(run.status).startswith("no collapse") and run.delay_ms == np.inf


@pytest.mark.parametrize(("scheme", "rounding_pA"), [("moving", 1e-13), ("fixed", 1e-8)])
def test_total_current_is_the_same_everywhere(runs, scheme, rounding_pA):
    total = runs[scheme].total_current_pA
    assert np.all(np.ptp(total, axis=1) <= 1e-6 * np.abs(total).max(axis=1) + rounding_pA)
    assert total[-1, 0] == pytest.approx(10.047, rel=1e-3)  # K + Na - Cl
