"""The run to the collapse, which chooses its grid."""

import jax
import numpy as np
import pytest

import jaxgate as jg


def adapted(qb, Db, drive_mV):
    run = jg.simulate_pnp(jg.Channel(qb=qb, Db=Db), -80.0, drive_mV - 80.0, relax=False)
    return jax.device_get(run)


@pytest.mark.parametrize(
    "case", [(2, 1e-19, 160), (0.1, 1e-19, 400), (2, 1e-19, 1), (20, 1e-19, 160), (2, 1e-13, 160)]
)
def test_it_agrees_with_the_full_grid(case, simulate):
    run, full = adapted(*case), simulate(case[2], qb=case[0], Db=case[1])
    assert run.delay_ms == pytest.approx(full.delay_ms, rel=5e-5)
    assert run.time_ms[-1] == pytest.approx(run.delay_ms, rel=1e-12)
    assert np.all(np.diff(run.time_ms) > 0) and np.all(np.diff(run.x[0]) > -1e-12)
    np.testing.assert_allclose(run.s_b[-8:], full.s_b[: 1 + 24 + 64][-15::2], atol=1e-9)
    np.testing.assert_allclose(run.x[0, :17], full.x[0, :33:2], atol=1e-12)


def test_a_bubble_that_stays_and_a_bad_value_are_reported():
    assert adapted(2, 1e-19, -20).delay_ms == np.inf and adapted(2, 1e-19, np.nan).status.failed


@pytest.mark.slow
def test_no_gradient_jumps_where_the_grid_changes(hasty):
    """From 160 mV, on the coarse grid, down to 1 mV, on the full one; in a batch."""
    drives = np.geomspace(1, 160, 48)

    def slope(delay):
        both = jax.vmap(jax.value_and_grad(lambda drive: jax.numpy.log(delay(drive))))
        return drives * jax.jit(both, compiler_options=hasty)(drives)[1]

    found = slope(lambda drive: jg.simulate_pnp(jg.Channel(), 0.0, drive, relax=False).delay_ms)
    low, high = (jg.delay(jg.Channel(), drives * factor) for factor in (0.999, 1.001))
    np.testing.assert_allclose(found, np.log(high / low) / np.log(1.001 / 0.999), rtol=1e-4)
