"""The bubble under a waveform. All waveforms have six samples, to share one compilation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgate as jg

STEP = [0, 0, 1, 2, 3, 2000]
# A pulse, a fall that returns the bubble to the wall, and a ramp that releases it.
TIMES = np.array([0.0, 1.0, 4.0, 6.0, 20.0, 60.0])
VOLTS = np.array([-80.0, 40.0, 30.0, -200.0, -150.0, 120.0])


def follow(times, volts, start=-0.2, **fields):
    return jg.trajectory(jg.Channel(**fields), times, volts, start=start, dipole_mV=-80.0)


@pytest.mark.parametrize(
    ("qb", "drive", "start", "expected"),
    [(2, 160, -0.2, 18.335849), (2, 10, 0, 74.899218), (8, 160, -0.2, 4.4655513)],
)
def test_a_step_gives_the_delay(qb, drive, start, expected):
    path = follow(STEP, [-80] + 5 * [drive - 80], start, qb=qb)
    assert path.delay_ms == pytest.approx(expected, rel=1e-6)
    assert path.s_b[np.array([0, -1])] == pytest.approx(np.array([start, 0.2]))


@pytest.mark.parametrize("outside", [(10, 550, 560), (10, 290, 300)])
def test_a_waveform_against_the_pnp_steps(outside):
    channel = jg.Channel(outside_mM=outside)
    path = follow(TIMES, VOLTS, outside_mM=outside)
    state, faces = jg.pnp_start(channel, -80.0), []
    for time in np.arange(1, 2401) / 40:
        state = jg.pnp_step(channel, state, float(np.interp(time, TIMES, VOLTS)), 0.025)
        faces.append(float(state.s_b))
    assert path.delay_ms == pytest.approx(float(state.delay_ms), rel=2e-4)
    np.testing.assert_allclose(
        path.s_b[1:], np.take(faces, (40 * TIMES[1:] - 1).astype(int)), atol=1e-4
    )
    assert path.s_b[2] > -0.19 and path.s_b[4] == path.s_b.min() == pytest.approx(-0.2, abs=1e-15)


def test_a_brief_pulse_after_a_long_wait_is_not_missed():
    path = follow([0, 1e4, 1e4, 1e4 + 0.01, 1e4 + 0.01, 1e4 + 0.01], [-120, -120, 80, 80, 0, 0])
    speed = 4e-9 * 15.6081 / 5.625e-6  # eq38, per ms
    assert path.s_b[3] + 0.2 == pytest.approx(0.01 * speed, rel=1e-3)
    assert path.delay_ms == np.inf and str(path.status).startswith("no collapse")


def test_bad_waveforms():
    assert str(follow(TIMES[::-1], VOLTS).status).startswith("unphysical")
    with pytest.raises(jg.InputError, match="a voltage for each"):
        follow(TIMES, VOLTS[:3])


def test_gradients_of_a_batch_with_failures(differences):
    def outputs(point, shift=0.0):
        path = follow(point[2:8], point[8:] + shift, qb=point[0], temperature_K=point[1])
        return jnp.where(path.status.collapsed, jnp.array([path.delay_ms, path.s_b[2]]), 0.0)

    def total(point):
        shifts = jnp.array([0.0, -300.0, jnp.nan])  # collapses, stays shut, fails
        return jax.vmap(outputs, (None, 0))(point, shifts).sum(axis=0)

    point = np.concatenate([[2.0, 292.15], TIMES, VOLTS + 5])
    jacobian = jax.jit(jax.jacrev(total))
    expected = differences(outputs, point, 1e-4)
    np.testing.assert_allclose(jacobian(point), expected, rtol=1e-4, atol=1e-7)
    assert "custom_call" not in jax.export.export(jacobian, platforms=["cuda"])(point).mlir_module()
