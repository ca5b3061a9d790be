"""The map, the gradient and the diagnostics, each against something independent."""

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter

import jaxgate as jg
from jaxgate.posterior import chains, summary
from jaxgate.posterior.diagnostics import effective_size, r_hat
from jaxgate.posterior.target import Priors
from jaxgate.posterior.transport import Draw, fitted


def test_the_map_keeps_its_bounds_and_knows_its_jacobian_and_inverse():
    rng = np.random.default_rng(0)
    a, b, c = rng.uniform(-1, 1, 500), *rng.standard_normal((2, 500))
    draws = Draw(np.c_[a**2 + 0.01 * b, a, 0.1 * np.exp(a) * c - a], a[:, None])
    limits = np.array([[-0.1, -1, -1.5], [5, 1, 40]])
    transport = jax.tree.map(jnp.asarray, fitted(draws, limits))

    @jax.jit
    def place(z):
        x, first = transport.parameters(z, jnp.asarray(limits))
        gain, second = transport.gains(z, limits, x, x[1:])
        return jnp.r_[x, gain], first + second

    for z in 3 * rng.standard_normal((10, 3)):
        x, log_slope = map(np.asarray, place(z))
        slopes = [(place(z + step)[0] - place(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(3)]
        assert np.all((limits[0] < x) & (x < limits[1]))
        assert log_slope == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-6)
        host = jax.tree.map(np.asarray, transport)
        assert np.allclose(host.inverse(Draw(x, x[1:2]), limits), z, atol=1e-6)
    # The thin, curved ridge has become round.
    assert np.allclose(np.corrcoef(np.abs(host.inverse(draws, limits)).T), np.eye(3), atol=0.15)


def test_a_model_with_forward_mode_alone_has_a_true_gradient(noisy, sampled, monkeypatch):
    def rise(values, steps, time_ms):
        def halved(carry):
            return carry[0] / 2, carry[1] + carry[0]

        tau = jax.lax.while_loop(lambda x: x[0] > 1e-13, halved, (values["tau"] / 2, 0.0))[1]
        return (steps.test_mV - steps.reversal_mV) * -jnp.expm1(-time_ms / tau)

    seen, warm_up = [], chains.Chains.warm_up
    monkeypatch.setattr(chains.Chains, "warm_up", lambda x: (seen.append(x), warm_up(x)))
    model = jg.Model("looped", sampled.own_model.parameters, rise)
    result = jg.fit(noisy, model=model, posterior=True, draws=200)
    assert result.posterior["tau"]["median"] == pytest.approx(
        sampled.posterior["tau"]["median"], 0.04
    )
    target, transport = jax.tree.map(jnp.asarray, (seen[0].target, seen[0].transport))
    density = jax.jit(jax.value_and_grad(lambda z: target.log_density(transport, z)[0]))
    z = np.array([0.7, -1.1])
    slopes = [(density(z + step)[0] - density(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert target.forward and np.allclose(density(z)[1], slopes, rtol=1e-6)


@pytest.mark.parametrize(("memory", "apart"), [(0.0, 0.0), (0.8, 0.0), (-0.3, 0.0), (0.5, 0.3)])
def test_the_diagnostics_are_arvizs(memory, apart):
    noise = np.random.default_rng(0).standard_normal((4, 501))
    draws = np.exp(lfilter([1], [1, -memory], noise) + apart * np.arange(4)[:, None])
    assert r_hat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-4)
    least = min(arviz.ess(draws, method="bulk"), arviz.ess(draws, method="tail", prob=(0.05, 0.95)))
    assert effective_size(draws) == pytest.approx(least, rel=0.03)


def test_a_valley_that_no_chain_reached_is_noticed():
    draws, none = np.random.default_rng(0).standard_normal((500, 1)), np.zeros(1)
    flat = Priors(np.array([[-50.0], [50.0]]), np.ones(1), none > 0, none, none)
    assert summary.missed([np.array([20.0])], draws, flat)
    assert not summary.missed([np.array([2.0])], draws, flat)
    assert not summary.missed([np.array([20.0])], draws, flat._replace(sharpness=np.ones(1)))
