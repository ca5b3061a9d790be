"""A small Markov scheme under a clamp, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import jaxgate as jg
from benchmarks.thermal_baseline import exponentials
from jaxgate.kinetics.clamp import clamp_of
from jaxgate.kinetics.markov import markov_course, steady
from jaxgate.kinetics.radau import RULE, radau_course

WEIGHTS, KELVIN, TIMES = np.array([0, 0, 0.3, 1]), [280, 300], np.arange(-1, 30, 0.05)
STEPS = [
    jg.Protocol(-80, [jg.Step(40, 10), jg.Step(-120, 0.5), jg.Step(0, 1)]),
    jg.Protocol(-20, [jg.Step(-70, 1)]),
]
RAMPS = [
    jg.Protocol(-80, [jg.Step(40, 5), jg.Step(-100, 3), jg.Ramp(60, 15), jg.Ramp(-90, 0.3)]),
    jg.Protocol.sampled(-60, np.arange(8.0), [-60, -58, -20, 30, 31, 10, -75, -70]),
]


def rates(speed, voltage, kelvin, xp=jnp):
    """A cycle that runs one way, with a stiff last step and nonsense on the diagonal."""
    stiff = xp.array([3, 2, 1e4]) * speed * kelvin / 290
    onward, back = 0.3 * stiff * xp.exp(voltage / 25), 0.1 * stiff * xp.exp(-voltage / 20)
    return xp.diag(onward, 1) + xp.diag(back, -1) + 0.05 * np.eye(4, k=-3) - 7 * np.eye(4)


def by_scipy(protocol, kelvin):
    def matrix(voltage):
        given = rates(1.0, voltage, kelvin, np)
        return given.T - np.diag(given.sum(1))

    state = np.linalg.solve(np.r_[matrix(protocol.hold_mV)[1:], np.ones((1, 4))], np.eye(4)[3])
    starts, begins, ends = protocol.outline()
    found = np.full(TIMES.size, state @ WEIGHTS)
    for start, stop, begin, end in zip(starts, [*starts[1:], 30], begins, ends, strict=True):
        inside = (start <= TIMES) & (stop > TIMES)
        times = np.r_[TIMES[inside], stop] - start
        if begin == end:
            states = exponentials(matrix(begin), state, times)
        else:
            states = ramp(matrix, state, times, begin, (end - begin) / times[-1])
        found[inside], state = states[:-1] @ WEIGHTS, states[-1]
    return found


def ramp(matrix, state, times, begin, slope):
    def at(time, _):
        return matrix(begin + slope * time)

    settings = {"jac": at, "rtol": 1e-8, "atol": 1e-9}
    return solve_ivp(lambda t, y: at(t, y) @ y, (0, times[-1]), state, "BDF", times, **settings).y.T


@pytest.mark.parametrize(("protocols", "tolerance"), [(STEPS, 1e-7), (RAMPS, 1e-5)])
def test_a_course_and_its_derivative(protocols, tolerance):
    clamp = clamp_of(protocols, KELVIN, 30)
    if clamp.to_mV is not None:
        clamp = clamp._replace(graded=clamp.gridded(2, RULE, 1))

    def course(speed):
        read = markov_course(lambda *at: rates(speed, *at), WEIGHTS, clamp)
        return read(np.arange(2)[:, None], np.tile(TIMES, (2, 1)))

    both = jax.jit(lambda speed: jax.jvp(course, (speed,), (1.0,)))
    found, slope = both(1.0)
    np.testing.assert_allclose(found, list(map(by_scipy, protocols, KELVIN)), 0, tolerance)
    np.testing.assert_allclose(slope, (both(1.0001)[0] - both(0.9999)[0]) / 2e-4, 0, 1e-5)
    assert np.isnan(both(-1.0)[0]).all()


def test_the_steady_state_keeps_tiny_occupancies_and_finds_an_absorbing_state():
    chain = np.diag([1e-9, 1e-6, 1e-3], 1) + np.diag([1e9, 1.0, 1e3], -1)
    np.testing.assert_allclose(jax.jit(steady)(chain), [1, 1e-18, 1e-24, 1e-30], rtol=1e-12)
    np.testing.assert_allclose(jax.jit(steady)(np.triu(chain)), [0, 0, 0, 1], atol=1e-40)


@pytest.mark.parametrize("size", [5, 7])  # on either side of a change in how steps are inverted
def test_random_stiff_schemes_with_one_way_cycles(size):
    """The rates ignore the ramp, so the course from any start is a matrix exponential."""
    clamp = clamp_of([jg.Protocol(0, [jg.Step(10, 5), jg.Ramp(50, 20)])], 290, 30)
    clamp = clamp._replace(graded=clamp.gridded(1, RULE, 1))
    first, times = np.eye(size)[0], np.geomspace(1e-3, 30, 40)

    @jax.jit
    def course(given):
        return radau_course(lambda *_: given, first, jnp.tile(first, (4, 1)), clamp)(0, times)

    for rng in map(np.random.default_rng, range(30)):
        links = (rng.random((size, size)) < 0.3) | np.roll(np.eye(size, dtype=bool), 1, axis=1)
        given = links * (1 - np.eye(size)) * 10 ** rng.uniform(-3, 7, (size, size))
        generator = given - np.diag(given.sum(1))
        expected = expm(generator * times[:, None, None])[:, 0, 0]
        np.testing.assert_allclose(course(given), expected, 0, 1e-5)
