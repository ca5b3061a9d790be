"""The measured squid axon data."""

import jax
import jax.numpy as jnp
import myokit
import myokit.lib.hh
import numpy as np
import optax
import pytest

import jaxgate as jg
from jaxgate.estimation.batches import run
from jaxgate.estimation.loop import descend
from jaxgate.estimation.search import Search
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import plan_fit

FREE = ["Db", "sigma", "gain"]


def test_one_gain(hh1952):
    result = jg.fit(hh1952, FREE)
    assert result.converged and result.rms <= 0.63
    assert result.values["Db"] == pytest.approx(4.49e-19, rel=2e-3, abs=0)
    assert result.values["v_ref"] == -65


def test_a_gain_for_each_sweep(hh1952):
    result = jg.fit(hh1952, FREE, gain="per-sweep")
    assert result.converged and result.rms <= 0.345 and result.n_free == 14


@pytest.mark.parametrize("profile", [False, True])
def test_only_the_product_of_qb_and_db_is_determined(hh1952, profile):
    result = jg.fit(hh1952, ["qb", *FREE], gain="per-sweep", profile=profile)
    for name in ("qb", "Db"):
        assert result.parameters[name].identifiable is False
        assert result.parameters[name].interval == (None, None)
    assert result.parameters["sigma"].identifiable
    low, high = result.combinations["qb x Db"].interval
    for qb in (0.25, 2, 8):
        assert (
            low < qb * jg.fit(hh1952, FREE, gain="per-sweep", values={"qb": qb}).values["Db"] < high
        )
    assert any(
        "not determined apart" in text and "channel count" in text for text in result.warnings
    )


def test_k_from_one_holding_potential_is_explained(hh1952):
    result = jg.fit(hh1952, ["k", *FREE])
    assert result.parameters["k"].identifiable is False
    assert any("k cannot be fitted" in text and "second" in text for text in result.warnings)


def test_a_bound_is_not_an_interval(hh1952):
    result = jg.fit(hh1952, FREE, bounds={"sigma": (0.01, 0.06)})
    sigma = result.parameters["sigma"]
    assert sigma.at_bound and not sigma.identifiable and sigma.interval[1] is None
    assert any("sigma stopped at its bound" in text for text in result.warnings)


def test_a_fit_that_is_cut_short_says_so(hh1952):
    result = jg.fit(hh1952, FREE, max_steps=2)
    assert not result.converged and "did not converge" in result.warnings[0]


def test_the_pnp_solver_finds_the_same_db(hh1952):
    result = jg.fit(hh1952, FREE, model="bubble-pnp", starts=1)
    assert result.converged
    assert result.values["Db"] == pytest.approx(jg.fit(hh1952, FREE).values["Db"], rel=5e-3, abs=0)


@pytest.mark.parametrize(
    "optimizer", [optax.adam(0.05), "lbfgs", "adam"], ids=["own", "lbfgs", "adam"]
)
def test_any_optax_optimiser(hh1952, optimizer):
    settings = {"free": ["alpha", "v_alpha", "beta", "gain"], "model": "hh"}
    result = jg.fit(hh1952, **settings, optimizer=optimizer)
    assert result.converged
    assert result.rms == pytest.approx(jg.fit(hh1952, **settings).rms, rel=1e-6)


def test_hh_matches_myokits_analytical_simulation(hh1952):
    result = jg.fit(hh1952, model="hh")
    assert result.converged and result.rms <= 0.28 and result.n_free == 6
    p, speed = result.values, 3 ** ((279.65 - 279.45) / 10)
    model = myokit.parse_model(f"""[[model]]
k.n = 0.3
[engine]
time = 0 bind time
V = -65 bind pace label membrane_potential
[k]
use engine.V as V
dot(n) = a * (1 - n) - b * n
    u = V - {p["v_alpha"]}
    a = {speed * p["alpha"]} * u / (1 - exp(-u / {p["k_alpha"]}))
    b = {speed * p["beta"]} * exp(-(V + 65) / {p["k_beta"]})
g = {p["gain"]} * n^4
""")
    gates = myokit.lib.hh.HHModel(model, ["k.n"], current="k.g")
    simulation = myokit.lib.hh.AnalyticalSimulation(gates)
    for curve in result.curves:
        simulation.reset()
        simulation.set_state(gates.steady_state(-65))
        simulation.set_membrane_potential(curve.test_mV)
        expected = simulation.run(12, log_times=curve.time_ms)["k.g"]
        np.testing.assert_allclose(curve.fitted, expected, rtol=1e-9)


@pytest.mark.parametrize("gain", ["shared", "per-sweep"])
def test_the_gradient_of_the_loss_matches_finite_differences(hh1952, gain):
    plan = plan_fit(hh1952, "bubble", Options(gain=gain))
    steps = np.r_[np.zeros((1, 3)), 1e-5 * np.eye(3), -1e-5 * np.eye(3)]
    found = run(Search(plan.problem).evaluate(plan.guesses[0] + steps, plan.problem.constraints))
    losses = np.array([point.loss for point, _ in found])
    np.testing.assert_allclose(found[0][0].gradient, (losses[1:4] - losses[4:]) / 4e-5, rtol=1e-6)


def test_the_whole_loop_lowers_for_cuda(hh1952):
    plan = plan_fit(hh1952, "bubble", Options())
    (call,) = next(Search(plan.problem).evaluate(plan.guesses, plan.problem.constraints))
    loop = jax.jit(
        lambda limit: descend(call.optimizer, *jax.tree.map(jnp.asarray, call[1:4]), limit)[0].x
    )
    text = jax.export.export(loop, platforms=["cuda"])(np.int64(5)).mlir_module()
    assert "callback" not in text and "lapack" not in text
