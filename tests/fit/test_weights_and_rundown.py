"""Cells that run down, differ in size, or scatter from sweep to sweep; all simulated with n^4."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxgate as jg
from benchmarks import coverage
from jaxgate.estimation.batches import run
from jaxgate.workflows.fit import solving
from jaxgate.workflows.options import options_from
from jaxgate.workflows.plan import plan_fit

TRUTH = coverage.TRUTHS["hh"]


def cell(kind, seed=0):
    return coverage.dataset(kind, seed, "hh")


def fit(data, **settings):
    return jg.fit(data, model="hh", starts=1, **settings)


def found(result, kind):
    return [each for each in result.findings if each["kind"] == kind]


def assert_near(result, truth):
    for name, value in truth.items():
        assert abs(result.values[name] - value) < 3.5 * result.parameters[name].stderr, name


def test_a_rundown_is_named_and_then_fitted_in_the_order_of_recording():
    traces = cell("rundown")
    (warning,) = found(plain := fit(traces), "rundown")
    assert "--rundown" in warning["remedy"] and "shrink" in warning["statement"]
    assert "rundown" not in plain.parameters
    shuffled = [replace(traces.sweeps[i], order=i) for i in (9, 2, 5, 0, 7, 4, 8, 3, 6)]
    result = fit(replace(traces, sweeps=shuffled), rundown=True)
    assert_near(result, TRUTH | {"rundown": coverage.RUNDOWN})
    assert result.parameters["rundown"].stderr < 0.001 and not found(result, "rundown")
    first_gain = result.predict(-80, 85, coverage.TIME_ms)
    assert np.allclose(result.curves[0].fitted, first_gain * np.exp(-9 * result.values["rundown"]))


def test_a_wrong_voltage_dependence_is_not_called_a_growing_current():
    traces = cell("white")
    steep = [replace(x, values=x.values * np.exp(k / 4)) for k, x in enumerate(traces.sweeps)]
    result = fit(replace(traces, sweeps=steep), free=["gain"], values=TRUTH)
    assert found(result, "misfit") and not found(result, "rundown")


def test_each_file_has_a_rundown_of_its_own():
    files = [cell("rundown"), replace(cell("white", 1), name="steady")]
    result = fit(files, rundown=True)
    assert_near(result, {"rundown[data]": coverage.RUNDOWN, "rundown[steady]": 0, "k_beta": 45})


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        ({}, {"gain": "per-sweep"}, "already takes up"),
        ({"options": {"average": True}}, {}, "leave out --average"),
        ({"sweeps": cell("white").sweeps[:1]}, {}, "several sweeps"),
    ],
)
def test_a_rundown_that_cannot_show_is_refused(change, settings, words):
    with pytest.raises(jg.InputError, match=words):
        fit(replace(cell("white"), **change), rundown=True, **settings)


def test_a_users_model_keeps_a_parameter_named_rundown():
    parameters = {"rundown": jg.Parameter(2.0, (1.0, 9.0))}
    model = jg.Model("own", parameters, lambda x, steps, time: jnp.tanh(time / x["rundown"]))
    problem = plan_fit(cell("white"), model, options_from({})).problem
    assert problem.space.parameters == parameters and not problem.likelihood.orders


def test_weights_by_noise_are_offered_and_make_a_small_cell_harmless():
    large, small = cell("weights")
    alone, plain, weighed = fit(large), fit([large, small]), fit([large, small], weighting="noise")
    assert found(plain, "weights") and not found(weighed, "weights") + found(alone, "rundown")
    for name in TRUTH.keys() - {"gain"}:
        error = alone.parameters[name].stderr
        assert weighed.parameters[name].stderr <= error < plain.parameters[name].stderr / 3
    products = [file["weight"] * file["rms"] ** 2 for file in weighed.data]
    assert products[0] == pytest.approx(products[1], rel=0.02)


def test_sweeps_that_scatter_in_size_are_fitted_by_their_shapes():
    """Plain least squares puts k_beta anywhere from 24 to 5,000 mV in such cells."""
    for seed in range(6):
        result = fit(cell("scatter", seed))
        assert_near(result, TRUTH)
        assert all(result.parameters[name].identifiable for name in TRUTH)
        assert found(result, "sweep scatter") and not result.data[0]["misfit"]


def test_that_fit_minimises_the_generalised_sum_of_squares():
    solution = run(solving(plan_fit(cell("scatter"), "hh", options_from({"starts": 1}))))
    data, effect = solution.problem.likelihood.data, solution.problem.likelihood.size_effect
    covariance = np.diag(1 / data.weight) + np.outer(effect, effect) * np.equal.outer(
        *[data.sweep] * 2
    )
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))

    def residuals(u):
        shape = solution.search.read(u[:-1], data.sweep, data.time_ms)
        return whiten @ (np.exp(u[-1]) * shape - data.value)

    best = optimize.least_squares(residuals, solution.centre + 0.01, "3-point", gtol=1e-12)
    assert best.x == pytest.approx(solution.centre, abs=1e-3)
    assert 2 * best.cost == pytest.approx(solution.point.loss, rel=1e-6)
    assert best.jac.T @ best.jac == pytest.approx(solution.scatter.curvature, rel=1e-2)
