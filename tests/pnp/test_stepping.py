"""The public single step."""

import jax
import numpy as np
import pytest

import jaxgate as jg
from jaxgate.numerics.chains import Chains
from jaxgate.physics.pnp.volumes import graded_grid
from jaxgate.physics.scales import scaled

FAST = jg.Channel(Db=1e-14)  # the ions lag, so their fluxes are not negligible


def start(channel):
    return jg.pnp_start(channel, -80.0)


def steps(channel, voltages, dt_ms):
    state = start(channel)
    history = [state]
    for voltage in voltages:
        history.append(state := jg.pnp_step(channel, state, voltage, dt_ms))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *history)


@pytest.mark.parametrize(("dt_ms", "error"), [(0.1, 1e-3), (2.0, 0.02), (50.0, 1.0)])
def test_steps_reach_the_delay_and_the_open_current(dt_ms, error):
    run = steps(jg.Channel(), [80.0] * (int(20 / dt_ms) + 8), dt_ms)
    assert run.delay_ms[0] == np.inf and run.status.collapsed[-1]
    assert run.delay_ms[-1] == pytest.approx(18.335849, rel=error)
    assert run.delay_ms[-1] in run.time_ms
    assert run.current_pA[-1] == pytest.approx(10.002255, rel=1e-3)


def test_ions_are_conserved():
    """With even steps, BDF2 says that 3/2 gain - 1/2 the last gain = dt x what flows in."""
    dt = 1.0
    run = steps(FAST, [80.0] * 24, dt * 5.625e-6)
    chains, c = Chains(33, 2), run.concentration_mM / 560
    grid = graded_grid(scaled(FAST), chains)
    sizes = grid.sizes[0, 3] - np.outer(0.2 - run.s_b, grid.sizes[1, 3])
    outer, inner = np.moveaxis(chains.natural(sizes)[..., :-1], 1, 0)
    amount = np.einsum("tk,tik->ti", outer, c[..., 1:33])
    amount += np.einsum("tk,tik->ti", inner, c[..., -2:-34:-1])

    def rate(values):
        change = np.diff(values, axis=0)
        return (1.5 * change[3:] - 0.5 * change[2:-1]) / dt

    # The count starts at a face in the outermost gap, which moves.
    swept = rate(run.s_b - outer.sum(axis=1))[:, None] * c[4:, :, :2].mean(axis=-1)
    inflow = run.flux[4:, :, 0] - swept - run.flux[4:, :, -1]
    assert run.s_b[-1] > -0.1
    np.testing.assert_allclose(rate(amount), inflow, rtol=1e-7, atol=1e-12)


def test_second_order_in_time():
    def face(count):
        ramp = np.linspace(-80, 80, count + 1)[1:]
        return steps(FAST, ramp, 1.2e-4 / count).s_b[-1]

    change = np.diff([face(count) for count in (40, 80, 160)])
    assert np.log2(change[0] / change[1]) == pytest.approx(2, abs=0.15)


def test_a_bad_step_is_remembered():
    channel = jg.Channel()
    state = jg.pnp_step(channel, start(channel), 80.0, -1.0)
    state = jg.pnp_step(channel, state, 80.0, 1.0)
    assert str(state.status).startswith("unphysical") and np.isnan(state.s_b)
    with pytest.raises(jg.InputError, match="vmap"):
        jg.pnp_step(channel, state, np.zeros(2), 1.0)


def test_a_scan_has_the_right_gradient(differences, hasty):
    channel = jg.Channel()
    rest = start(channel)

    def face(voltage):
        def step(state, _):
            return jg.pnp_step(channel, state, voltage, 1.0), None

        return jax.lax.scan(step, rest, length=10)[0].s_b

    slope = jax.jit(lambda voltage: jax.jvp(face, (voltage,), (1.0,))[1], compiler_options=hasty)
    expected = differences(
        lambda v: steps(channel, [float(v[0])] * 10, 1.0).s_b[-1], np.array([80.0])
    )
    assert slope(80.0) == pytest.approx(expected[0], rel=1e-5)
