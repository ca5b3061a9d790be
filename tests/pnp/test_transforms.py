"""Gradients, batches and export."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgate as jg
from jaxgate.physics.pnp import pnp_passage
from jaxgate.physics.scales import scaled

NAMES = ("qb", "Db", "temperature_K", "area_nm2", "eps_bubble", "L_nm", "D_Na")
POINT = np.array([2.0, 1e-16, 292.15, 0.49, 2.0, 0.75, 1e-12, 10.0, 160.0, -0.1])


def arguments(point):
    *values, potassium, drive, start = point
    bath = (potassium, 550.0, 550.0 + potassium)
    return dict(zip(NAMES, values, strict=True), outside_mM=bath), drive, start


def traced(point):
    fields, drive, start = arguments(point)
    return jg.simulate_pnp(jg.Channel(**fields), -80.0, drive - 80, start=start)


def outputs(run):
    return jnp.array([run.delay_ms, run.current_pA[-1]])


@pytest.fixture(scope="module")
def expected(simulate, differences):
    """d log output / d log input, at a Db where the ions' lag shows."""

    def plain(point):
        fields, drive, start = arguments(point)
        return np.log(outputs(simulate(drive, start=start, **fields)))

    return differences(plain, POINT, 1e-4) * POINT


def test_forward_mode(expected, hasty):
    def logs(point):
        return jnp.log(outputs(traced(point)))

    jacobian = jax.jit(jax.jacfwd(logs), compiler_options=hasty)(POINT)
    np.testing.assert_allclose(jacobian * POINT, expected, rtol=1e-4, atol=1e-7)


@pytest.fixture(scope="module")
def batch():
    """A good member, one that stays shut, one that fails, and two that are unphysical."""
    factors = np.ones((5, len(POINT)))
    factors[1, -2], factors[3, 0], factors[4, -2] = -0.5, -1.0, np.nan
    factors[2, [0, 1, -2]] = 10, 1e6, 2.5
    offsets = (factors - 1) * POINT

    def loss(shared):
        runs = jax.vmap(traced)(shared + offsets)
        kept = jnp.where(runs.status.collapsed, runs.delay_ms, 1.0)
        return jnp.sum(jnp.log(kept)), runs

    return jax.jit(jax.grad(loss, has_aux=True)).trace(POINT)


def test_reverse_mode_through_a_batch_with_failures(batch, expected, hasty):
    program = batch.lower().compile(hasty)
    gradient, runs = program(POINT)
    assert np.isfinite(runs.delay_ms[0]) and runs.delay_ms[1] == np.inf
    assert np.all(np.isnan(runs.delay_ms[2:]))
    assert "1 of 5: did not converge" in str(runs.status)
    np.testing.assert_allclose(gradient * POINT, expected[0], rtol=1e-4, atol=1e-7)
    # Reverse mode keeps a few states for each step, and nothing for each Newton iteration.
    state_bytes = 8 * 4 * 64
    assert program.memory_analysis().temp_size_in_bytes < 20 * runs.time_ms.size * state_bytes


def test_lowers_for_cuda_with_no_custom_call(batch):
    assert "custom_call" not in batch.lower(lowering_platforms=("cuda",)).as_text()


def test_passage_and_its_gradient(differences, hasty):
    def table(point):
        model = scaled(jg.Channel(qb=point[0]))
        return pnp_passage(model, point[1] / model.thermal_mV)

    @partial(jax.jit, compiler_options=hasty)
    def both(point):
        def widths(point):
            passage = table(point)
            return passage.width_at(jnp.array([1.0, 8.0])), passage

        return jax.jvp(widths, (point,), (jnp.array([1.0, 30.0]),), has_aux=True)

    for drive in (6.0, 110.0):
        passage = both(np.array([2.0, drive]))[2]
        assert passage.opens and passage.valid
        for width in (0.05, 0.2, 0.4):
            exact = jg.delay(jg.Channel(), drive, 0.2 - width)
            assert passage.time_from(width) == pytest.approx(float(exact), rel=2e-3)
    point = np.array([2.0, 110.0])
    expected = differences(lambda point: both(point)[0], point) @ [1.0, 30.0]
    np.testing.assert_allclose(both(point)[1], expected, rtol=1e-4)
    widths, slopes, passage = both(np.array([2.0, -40.0]))
    assert passage.valid and not passage.opens and not np.any(widths) and not np.any(slopes)


@pytest.mark.parametrize(
    ("options", "text"),
    [({"scheme": "movng"}, "did you mean moving"), ({"cells": 3}, "16"), ({"steps": 20.5}, "16")],
)
def test_bad_options(options, text):
    with pytest.raises(jg.InputError, match=text):
        jg.simulate_pnp(jg.Channel(), -80, 80, **options)
