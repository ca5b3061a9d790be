"""Single thermal bubbles, against the exact mean, latencies and correlations."""

import jax
import numpy as np
import pytest
from scipy.linalg import expm

import jaxgate as jg
from benchmarks.thermal_baseline import SciPyThermal, exponentials

KEY, COUNT, RECORDS = jax.random.key(1), 140_000, 20_000  # two chunks
MODEL = jg.Channel(qb=4, Db=2e-18), jg.Thermal(reform_charge=0.3)
SCIPY, TIMES = SciPyThermal(4, 2e-18, reform_charge=0.3), np.arange(0, 12, 0.5)
PROTOCOL = jg.Protocol(-60, [jg.Step(0, 4.2), jg.Step(-90, 1), jg.Ramp(40, 5)])


@pytest.fixture(scope="module")
def sample():
    return jg.sample_openings(KEY, *MODEL, PROTOCOL, TIMES, COUNT, n_records=RECORDS)


def assert_likely(share, chance, count):
    assert np.all(np.abs(share - chance) < 4 * np.sqrt(chance * (1 - chance) / count))


def test_the_mean_and_variance_are_the_exact_ones(sample):
    exact = SCIPY.open_probability(PROTOCOL, TIMES)
    assert_likely(sample.mean, exact, COUNT)
    assert_likely(np.mean(sample.records, axis=0), exact, RECORDS)
    np.testing.assert_allclose(sample.variance, exact * (1 - exact), atol=0.003)


def test_latencies_are_those_of_true_first_openings_and_precede_the_records(sample):
    matrix, times = SCIPY.generator(0), np.arange(0, 4.2, 0.3)
    matrix[:, 0] = 0
    opened = exponentials(matrix, SCIPY.equilibrium(-60), times)[:, 0]
    latency = np.asarray(sample.latency_ms)
    assert_likely(np.mean(latency[:, None] <= times, axis=0), opened, COUNT)
    assert not np.any(np.asarray(sample.records)[latency[:RECORDS, None] > TIMES])


def test_a_record_remembers_its_past(sample):
    """Open at 1 ms, shut at 2.5 ms and open at 4 ms."""
    move = expm(1.5 * SCIPY.generator(0))
    first = exponentials(SCIPY.generator(0), SCIPY.equilibrium(-60), [1.0])[0, 0]
    one, two, three = np.asarray(sample.records)[:, [2, 5, 8]].T
    assert_likely(np.mean(one * two), first * move[0, 0], RECORDS)
    assert_likely(np.mean(one * (1 - two) * three), first * move[0, 1:] @ move[1:, 0], RECORDS)


def test_a_small_sample_begins_a_large_one_and_arrays_broadcast(sample):
    """The second channel is unphysical."""
    channels = jax.tree.map(lambda x: np.array([x, -x]) if x == 4 else x, MODEL[0])
    few = jg.sample_openings(KEY, channels, MODEL[1], PROTOCOL, TIMES[::-1], 30, n_records=30)
    np.testing.assert_array_equal(few.records[0], np.asarray(sample.records)[:30, ::-1])
    np.testing.assert_allclose(few.latency_ms[0], np.asarray(sample.latency_ms)[:30], rtol=1e-9)
    assert all(np.isnan(each[1]).all() for each in few)


@pytest.mark.parametrize(
    ("times", "records", "words"),
    [([-1, 0], 0, "a time is negative"), ([], 0, "is empty"), ([1], 6, "more records")],
)
def test_bad_input_is_named(times, records, words):
    with pytest.raises(jg.InputError, match=words):
        jg.sample_openings(KEY, *MODEL, PROTOCOL, times, 5, n_records=records)
