import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgate as jg


def test_a_failed_member_spoils_no_value_and_no_gradient():
    def mean_log_delay(qb, drive):
        def log_delay(channel):
            # The product's derivative is NaN for a failed member, even under a zero cotangent.
            return jnp.log(drive * jg.delay(channel, drive))

        ensemble = jg.map_ensemble(log_delay, jg.Channel(qb=qb), chunk_size=2)
        return ensemble.mean, ensemble

    evaluate = jax.jit(jax.value_and_grad(mean_log_delay, (0, 1), has_aux=True))
    qb = np.array([-1.0, 0.5, 2.0, np.nan, 8.0])
    (mean, ensemble), (by_qb, by_drive) = evaluate(qb, 160.0)
    expected = np.log(160 * np.array([np.nan, 78.972859, 18.335849, np.nan, 4.4655513]))
    np.testing.assert_allclose(ensemble.values, expected, atol=1e-6)
    assert mean == pytest.approx(np.nanmean(expected), abs=1e-6)
    assert ensemble.failed.tolist() == [True, False, False, True, False]
    assert ensemble.n_failed == 2
    assert by_qb[0] == by_qb[3] == 0
    assert 3 * 2.0 * by_qb[2] == pytest.approx(-1.03359, rel=1e-5)
    up, down = (evaluate(qb, 160.0 + move)[0][0] for move in (0.1, -0.1))
    assert by_drive == pytest.approx(float(up - down) / 0.2, rel=1e-4)


@pytest.mark.slow
def test_an_ensemble_of_pnp_runs():
    def delay(qb):
        return jg.simulate_pnp(jg.Channel(qb=qb), -80.0, 80.0).delay_ms

    evaluate = jax.jit(
        lambda qb: jax.jvp(lambda qb: jg.map_ensemble(delay, qb, chunk_size=2), (qb,), (qb,))
    )
    ensemble, slopes = evaluate(np.array([2.0, -1.0, 8.0]))
    np.testing.assert_allclose(ensemble.values, [18.335849, np.nan, 4.4655513], rtol=1e-3)
    assert ensemble.n_failed == 1
    assert slopes.values[0] / ensemble.values[0] == pytest.approx(-1.03359, rel=1e-3)
    assert slopes.mean == pytest.approx(float(slopes.values[0] + slopes.values[2]) / 2)


@pytest.mark.parametrize("chunk_size", [1, 3, 100])
def test_results_are_those_of_a_plain_loop_and_failures_are_reported(chunk_size):
    def function(member):
        return {"row": member["scale"] * jnp.sqrt(member["x"]), "large": member["x"][0] > 2}

    x = np.arange(-1.0, 13.0).reshape(7, 2)
    with pytest.warns(RuntimeWarning, match="1 of 7 members failed"):
        ensemble = jg.map_ensemble(function, {"x": x, "scale": 3.0}, chunk_size=chunk_size)
    np.testing.assert_allclose(ensemble.values["row"][1:], 3 * np.sqrt(x[1:]))
    np.testing.assert_allclose(ensemble.mean["row"], 3 * np.sqrt(x[1:]).mean(axis=0))
    assert ensemble.mean["large"] == pytest.approx(5 / 6)


def test_the_second_derivative_leaves_failures_out_too():
    def mean(power):
        return jg.map_ensemble(lambda x: x**power, np.array([-1.0, 2.0, 3.0]), chunk_size=2).mean

    expected = np.mean([np.log(x) ** 2 * x**0.5 for x in (2, 3)])
    assert jax.jit(jax.hessian(mean))(0.5) == pytest.approx(expected)


def test_the_memory_of_a_gradient_is_that_of_a_chunk():
    def mean(x):
        return jg.map_ensemble(lambda x: jnp.sort(jnp.sin(x * jnp.arange(1000)))[9], x).mean

    count = 100_000
    memory = jax.jit(jax.grad(mean)).lower(np.ones(count)).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 8 * 1000 * count / 20


@pytest.mark.parametrize("members", [2.0, (np.ones(2), np.ones(3)), np.ones(0)])
def test_members_need_one_length(members):
    with pytest.raises(jg.InputError, match="one row for each member"):
        jg.map_ensemble(jnp.sin, members)
