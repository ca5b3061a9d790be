import numpy as np
import pytest
from scipy import optimize, stats

from jaxgate.cells import random_effects


def drawn(rng, count, spread, mean=0.0):
    variances = rng.lognormal(0, 1, count)
    return rng.normal(mean, np.sqrt(spread**2 + variances)), variances


def test_with_small_errors_the_intervals_are_those_of_student_and_welch():
    rng = np.random.default_rng(0)
    a, b = rng.normal(3, 3, 4), rng.normal(0, 1, 9)
    one, other = (random_effects.pool(x, np.full(x.size, 1e-12)) for x in (a, b))
    assert one.between == pytest.approx(a.var(ddof=1), rel=1e-5)
    assert one.interval == pytest.approx(stats.ttest_1samp(a, 0).confidence_interval(), rel=1e-5)
    welch = stats.ttest_ind(a, b, equal_var=False).confidence_interval()
    assert random_effects.difference(one, other).interval == pytest.approx(welch, rel=1e-5)
    ends = np.sqrt(3 * a.var(ddof=1) / stats.chi2.ppf([0.975, 0.025], 3))
    assert random_effects.spread_interval(a, np.full(4, 1e-12)) == pytest.approx(ends)


def test_the_spread_maximises_the_likelihood_of_the_contrasts():
    values, variances = drawn(np.random.default_rng(1), 9, 2.0)
    contrasts = np.diff(np.eye(9), axis=0)

    def deviance(between):
        covariance = contrasts @ np.diag(variances + between) @ contrasts.T
        return -stats.multivariate_normal(cov=covariance).logpdf(contrasts @ values)

    best = optimize.minimize_scalar(deviance, bounds=(0, 50), options={"xatol": 1e-9}).x
    assert best > 0.1 and random_effects.pool(values, variances).between == pytest.approx(
        best, rel=1e-5
    )


def test_errors_within_cells_are_not_taken_for_spread_between_them():
    values, variances = drawn(np.random.default_rng(2), 2000, 0.5)
    assert values.std() > 1.2
    assert np.sqrt(random_effects.pool(values, variances).between) == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize(
    "counts, spreads, most",
    [((3, 3), (2, 2), 1), ((2, 10), (9, 3), 1), ((4, 12), (8, 3), 0.975), ((8, 8), (0, 0), 1)],
)
def test_means_and_differences_cover_the_truth(counts, spreads, most):
    rng, held = np.random.default_rng(3), []
    for _ in range(600):
        one, other = (
            random_effects.pool(*drawn(rng, *each))
            for each in zip(counts, spreads, (5, 0), strict=True)
        )
        intervals = one.interval, random_effects.difference(one, other).interval
        held.append([low < 5 < high for low, high in intervals])
    shares = np.mean(held, axis=0)
    assert np.all((shares > 0.925) & (shares < most)), shares  # the standard error is 0.009


def test_outliers_are_rare_by_chance_and_do_not_mask_each_other():
    rng = np.random.default_rng(4)
    assert sum(bool(random_effects.outliers(*drawn(rng, 10, 3.0))) for _ in range(300)) <= 9
    values, variances = drawn(rng, 20, 3.0)
    values[[2, 7, 11]] += 40
    assert random_effects.outliers(values, variances) == [2, 7, 11]
    variances[7] = 40.0**2  # far off, but within its own error
    assert random_effects.outliers(values, variances) == [2, 11]
