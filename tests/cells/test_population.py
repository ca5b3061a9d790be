import json

import numpy as np
import pytest
from scipy import stats

import jaxgate as jg
from jaxgate.cells.pooled import iteration
from jaxgate.cells.pooled import run as pooled_run
from jaxgate.cells.pooled.likelihood import evidence_of, likelihood_of
from jaxgate.cells.pooled.means import PopulationMeans
from jaxgate.cells.pooled.population import Local, Mixed, Population
from jaxgate.cells.results import Cell
from jaxgate.cells.summary import summarize
from jaxgate.estimation import batches
from jaxgate.stored import Estimate
from jaxgate.workflows.fit import solving
from jaxgate.workflows.options import options_from
from jaxgate.workflows.plan import plan_fit


def linear(own, informations, bound=50.0):
    """The population of cells whose likelihoods are exactly normal."""
    size = own.shape[1]
    population = Population(np.zeros(size), np.eye(size))
    for _ in range(25):
        cells = map(population.posterior, map(Local, own, 0 * own, informations))
        modes = [x.centre - np.linalg.solve(x.information, x.gradient) for x in cells]
        mixed = Mixed(population, np.clip(modes, -bound, bound), informations)
        population = mixed.updated(np.zeros(size), np.array([[-bound], [bound]]) * np.ones(size))
    return mixed


def means_of(mixed, names, unit="", bound=50.0, **changes):
    """Of positive parameters, and of the product of the first two."""
    slopes = {"product": np.isin(names, names[:2]) * 1.0}

    def cell(i, centre, information):
        logs = dict(zip(names, centre, strict=True)) | {"product": centre[:2].sum()}
        estimates = {
            name: Estimate(np.exp(x), unit, "", True, False, at_bound=abs(x) >= bound, **changes)
            for name, x in logs.items()
        }
        record = vars(mixed.population) | {"centre": centre, "information": information}
        record |= {"converged": True, "scales": {}, "bounds": {}}
        pooled = {"names": names, "slopes": slopes, "population": record}
        data = {"sha256": i, "quantity": "", "temperature_K": 293}
        return Cell(str(i), "", "", "", None, True, estimates=estimates, data=data, pooled=pooled)

    cells = list(map(cell, range(99), mixed.centres, mixed.informations))
    return {x.parameter: x for x in summarize(cells, [""], [], PopulationMeans.of(cells))[0]}


@pytest.mark.parametrize("error", [1e-3, 0.5])
def test_cells_with_equal_errors_give_students_interval(error):
    own = np.random.default_rng(0).normal(0, 0.7, (12, 2))
    mixed = linear(own, [np.eye(2) / error**2] * 12)
    pool, least = mixed.mean_of(np.array(mixed.centres)[:, 0], [np.array([1.0, 0])] * 12)
    assert pool.interval == pytest.approx(
        stats.ttest_1samp(own[:, 0], 0).confidence_interval(), 0.02
    )
    assert error < 0.1 or least == pytest.approx(error / 12**0.5, rel=0.05)


def test_many_cells_determine_what_none_does_but_not_what_none_shows():
    rng, information = np.random.default_rng(1), np.zeros((3, 3))
    information[:2, :2], information[2, 2] = 1e4, 1.0  # a product, and c within a factor of 7
    own = rng.normal(0, [0.2, 0.2, 1.0], (40, 3))
    means = means_of(linear(own, [information] * 40), ["a", "b", "c"])
    assert [means[name].reason for name in "ab"] == ["not determined"] * 2
    assert np.log(means["product"].value) == pytest.approx(own[:, :2].sum(axis=1).mean(), abs=1e-3)
    assert means["product"].spread == pytest.approx(own[:, :2].sum(axis=1).std(ddof=1), rel=0.01)
    assert np.diff(np.log(means["c"].interval)) == pytest.approx(2 * 1.96 / 40**0.5, rel=0.2)
    assert means["c"].n_determined == 40


def test_valleys_that_only_differ_in_direction_determine_no_mean():
    rng = np.random.default_rng(2)
    axes = np.c_[np.ones(60), rng.normal(1, 0.5, 60)]
    mixed = linear(rng.normal(0, 0.1, (60, 2)), [1e4 * np.outer(x, x) for x in axes])
    assert means_of(mixed, ["a", "b"])["a"].reason == "not determined"


def test_valleys_that_cross_give_no_narrower_interval_than_the_cells_do_alone():
    informations = [1e4 * np.outer(x, x) + 8 * np.eye(2) for x in ([1, 0.5], [1, 1], [1, 2])]
    mixed = linear(np.zeros((3, 2)), informations)
    alone = sum(1 / np.linalg.inv(each)[0, 0] for each in informations) ** -0.5
    interval = np.log(means_of(mixed, ["a", "b"])["a"].interval)
    assert interval == pytest.approx([-1.96 * alone, 1.96 * alone], rel=1e-3)


def test_neither_a_bound_nor_an_extrapolation_passes_for_data():
    own = np.random.default_rng(3).normal([0, 1.2], 0.2, (10, 2))
    mixed = linear(own, [1e4 * np.eye(2)] * 10, bound=1.0)
    means = means_of(mixed, ["a", "b"], bound=1.0)
    assert means["a"].value and means["b"].reason == "set by a bound"
    assert means_of(mixed, ["a", "b"], method="extrapolated")["a"].reason == "beyond the sweeps"


def test_a_time_that_half_the_cells_only_show_to_be_long_is_one_over_the_mean_rate():
    centres = np.c_[np.zeros(20), np.r_[np.log(np.linspace(2, 4, 10)), np.full(10, 9.0)]]
    informations = [np.diag([1e4, 1e4 if i < 10 else 1e-3]) for i in range(20)]
    mixed = Mixed(Population(centres.mean(axis=0), np.diag([0.1, 16])), centres, informations)
    mean = means_of(mixed, ["a", "tau"], "ms")["tau"]
    assert mean.harmonic and mean.value == pytest.approx(1 / np.exp(-centres[:, 1]).mean())
    assert means_of(mixed, ["a", "k"], "mV")["k"].reason == "not determined"


def test_a_cells_information_is_its_sandwichs_and_its_gradient_that_of_its_cost(small):
    plan = plan_fit(small(0), "hh", options_from({}))
    solution = batches.run(solving(plan))
    evidence = evidence_of(solution)
    stretch = np.diag(np.linspace(1, 1.1, evidence.centre.size))
    noise, inverse = 50 * stretch @ evidence.noise @ stretch, np.linalg.inv(evidence.curvature)
    likelihood = batches.run(likelihood_of(plan.problem, evidence._replace(noise=noise)))

    def at(centre):
        return batches.run(likelihood.at(centre))

    covariance = np.linalg.inv(at(evidence.centre).local.information)
    assert covariance == pytest.approx(inverse @ noise @ inverse, rel=1e-5)
    centre = evidence.centre + 0.05
    slopes = [
        (at(centre + h).cost - at(centre - h).cost) / 2e-6 for h in 1e-6 * np.eye(centre.size)
    ]
    assert at(centre).local.gradient == pytest.approx(slopes, rel=1e-5)


def test_pooling_resumes_and_keeps_the_columns(plate, alone, tmp_path, monkeypatch, no_figure):
    def interrupt(text):
        if text.startswith("2 of 5 cells fitted"):
            raise KeyboardInterrupt

    fitted, out = [], tmp_path / "out"
    monkeypatch.setattr(batches, "room", lambda: (2, 10**6))
    monkeypatch.setattr(pooled_run, "solving", lambda *x: fitted.append(1) or solving(*x))
    with pytest.raises(KeyboardInterrupt):
        jg.fit_each(plate, model="hh", pool=True, out=out, progress=interrupt)
    found = jg.fit_each(plate, model="hh", pool=True, out=out)
    assert len(fitted) == 5 and not found.failed
    (mean,) = (x for x in found.means if x.parameter == "alpha")
    logs = np.log([own.values["alpha"] for own in alone])
    assert np.log(mean.interval) == pytest.approx(
        stats.ttest_1samp(logs, 0).confidence_interval(), 1e-3
    )
    assert mean.pooled and "v_half" in found.verdict["Found"]
    table = (out / "means.csv").read_text(encoding="utf-8")
    assert table.startswith("parameter,group,mean,low,high,unit,geometric,n_cells,n_determined,")
    assert "measured_v_half" in table and "lean on" in " ".join(
        jg.load_result(out / "cells/cell000").notes
    )
    assert jg.fit_each(plate, model="hh", pool=True, out=out).means == found.means
    assert len(fitted) == 5
    jg.fit_each(plate, model="hh", pool=True, out=out, exclude="*4.csv")
    record = json.loads((out / "cells/cell000/result.json").read_bytes())
    assert "population of 4 cells" in " ".join(record["notes"]) and len(fitted) == 5


def test_a_lone_cell_leans_on_nothing_and_an_unsettled_population_gives_no_means(
    small, alone, monkeypatch
):
    monkeypatch.setattr(iteration, "_ROUNDS", 1)
    found = jg.fit_each(map(small, range(3)), model="hh", pool=True, groups=list("aab"))
    assert found.result("cell002").estimates == alone[2].estimates
    assert {x.reason for x in found.means if x.pooled} == {"not converged"}
    assert "did not converge" in found.warnings[0] and found.verdict["Quote"].startswith("No mean")
