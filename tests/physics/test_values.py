"""The quasi-static model against reference values, closed forms and the SciPy model."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.stats import truncnorm

import jaxgate as jg
from benchmarks.scipy_model import SciPyChannel

CHANNEL = jg.Channel()
# From an independent Chebyshev solver, good to 1e-7.
DELAYS = [
    (2, 160, -0.2, 18.335849),
    (2, 160, 0.0, 4.7473223),
    (2, 10, -0.2, 291.05225),
    (2, 300, 0.0, 2.5412849),
    (0.5, 160, -0.2, 78.972859),
    (8, 160, 0.0, 1.1265246),
]
FLUXES = {
    80: (-2.83343833, -0.00971996, 0.00307331),
    0: (-0.77044462, 0.00770445, 0.0),
    -100: (0.01689434, 0.0374654, -0.00171661),
}
CORNERS = [
    {"qb": 0.1, "temperature_K": 315},
    {"qb": 20, "temperature_K": 273},
    {"qb": 5, "outside_mM": (4, 140, 144), "inside_mM": (300, 10, 310), "area_nm2": 0.8},
    {"qb": 1, "L_nm": 1.5, "s_nm": 0.4, "eps_bubble": 5, "eps_water": 70},
]


@pytest.mark.parametrize(("qb", "drive", "start", "expected"), DELAYS)
def test_reference_delays(qb, drive, start, expected):
    assert jg.delay(jg.Channel(qb=qb), drive, start) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("test_mV", FLUXES)
def test_reference_fluxes(test_mV):
    np.testing.assert_allclose(jg.open_state(CHANNEL, test_mV).flux, FLUXES[test_mV], atol=2e-8)


def test_reference_open_fractions():
    fraction = jg.open_fraction(CHANNEL, jg.Population(), -80, 80, [1, 2, 4, 6, 10, 15])
    expected = [0.012401086, 0.072809913, 0.36682408, 0.69670416, 0.96933908, 0.99939576]
    np.testing.assert_allclose(fraction, expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("s_b", "expected"),
    [(-0.2, (-4.6633134, 1.5799264, 15.6081)), (0.2, (0.23525705, 0.23525705, 562.43016))],
)
def test_reference_states(s_b, expected):
    state = jg.quasi_static(CHANNEL, 160, s_b)
    np.testing.assert_allclose((state.phi_sb, state.phi_s, state.f), expected, rtol=1e-7)


@pytest.mark.parametrize("fields", CORNERS)
@pytest.mark.parametrize(("drive", "start"), [(400, -0.2), (400, 0.195), (30, 0.05)])
def test_delays_match_scipy_at_the_corners(fields, drive, start):
    expected = SciPyChannel(**fields, tolerance=1e-6, nodes=40).delay(drive, start)
    assert jg.delay(jg.Channel(**fields), drive, start) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("fields", CORNERS)
@pytest.mark.parametrize("test_mV", [-150, 150])
def test_open_state_matches_scipy_at_the_corners(fields, test_mV):
    expected = SciPyChannel(**fields, tolerance=1e-6).fluxes(test_mV) * [1, 0.01, 0.01]
    np.testing.assert_allclose(jg.open_state(jg.Channel(**fields), test_mV).flux, expected, 1e-6)


def test_delay_close_to_stalling_matches_adaptive_quadrature():
    def slowness(s_b):
        return 0.75e-9**2 * 1e3 / (4e-19 * float(jg.quasi_static(CHANNEL, 1e-4, s_b).f))

    expected, _ = quad(slowness, -0.2, 0.2, epsrel=1e-9, limit=200)
    assert jg.delay(CHANNEL, 1e-4, -0.2) == pytest.approx(expected, rel=1e-6)


def test_a_bubble_that_stalls_never_collapses():
    assert jg.delay(CHANNEL, 0, -0.2) == jg.delay(CHANNEL, -100, 0.19) == np.inf
    assert 0 < jg.delay(CHANNEL, 0, -0.1) < np.inf
    assert jg.delay(CHANNEL, 160, 0.2) == 0
    assert not jg.open_fraction(CHANNEL, jg.Population(), -80, -90, [-1, 0, 1, 9, 99, 1e9]).any()


@pytest.mark.parametrize("dipole_mV", [None, -80])
@pytest.mark.parametrize(("hold", "test"), [(-212, 80), (-52, 0), (-80, -80), (-80, -80.03)])
def test_the_open_fraction_at_a_delay_is_the_chance_to_start_beyond_it(dipole_mV, hold, test):
    channel, population = jg.Channel(qb=1), jg.Population(sigma=0.1, dipole_mV=dipole_mV)
    drive, starts = test - (dipole_mV or hold), [-0.09, -0.05, 0, 0.1, 0.18, 0.199]
    delays = [float(jg.delay(channel, drive, start)) for start in starts]
    mu = 0.2 * np.tanh(0.002 * (hold + 80))
    expected = truncnorm.sf(starts, (-0.2 - mu) / 0.1, (0.2 - mu) / 0.1, mu, 0.1)
    assert np.all(np.isfinite(delays))
    fraction = jg.open_fraction(channel, population, hold, test, delays)
    np.testing.assert_allclose(fraction, expected, rtol=1e-5)


def test_closed_profiles_solve_the_poisson_boltzmann_equation():
    state, model = jg.quasi_static(CHANNEL, 160, 0.0), SciPyChannel()
    x, phi = np.asarray(state.x), np.asarray(state.potential_mV) / model.mV
    outer_charge = model.charge / 2 - model.dry * float(state.f)
    solution = solve_ivp(
        lambda _, y: [y[1], 2 * np.sinh(y[0]) / model.wet],
        (0, -1),
        [phi[100], -outer_charge / model.wet],
        dense_output=True,
        rtol=1e-11,
        atol=1e-11,
    )
    np.testing.assert_allclose(solution.sol(x[:101])[0], phi[:101], atol=1e-6)
    np.testing.assert_allclose(
        state.concentration_mM[:, [0, -1]].T, [[10, 550, 560], [400, 160, 560]]
    )
    net = np.array([1, 1, -1]) @ state.concentration_mM / 560
    enclosed = outer_charge + model.wet * solution.y[1, -1]  # Gauss's law
    assert np.trapezoid(net[:101], x[:101]) == pytest.approx(enclosed, rel=1e-3)
    curvature = np.diff(phi[101:202], 2) / 0.002**2
    np.testing.assert_allclose(curvature * model.dry * 0.2, model.charge, rtol=1e-6)


def test_the_resting_dipole_carries_the_holding_potential():
    state = jg.resting_state(CHANNEL, -80)
    assert state.phi_s == pytest.approx(-4.7201546, rel=1e-7)
    assert abs(state.f) < 1e-9
    assert state.potential_mV[101] - state.potential_mV[100] == pytest.approx(-80)
    assert state.dipole_strength == pytest.approx(80 / 25.175539 * 0.0073342492 / (1 / 4 + 1 / 80))


def test_a_weak_charge_in_even_baths_gives_ohms_law():
    channel = jg.Channel(qb=1e-9, outside_mM=(560, 0, 560), inside_mM=(560, 0, 560))
    assert jg.open_state(channel, 50).current_pA == pytest.approx(3.5300767 * 50 / 25.175539 / 2)


def test_the_open_state_with_chloride_in_equilibrium():
    flux = jg.open_state(CHANNEL, 80, chloride_in_equilibrium=True).flux
    assert flux[0] == pytest.approx(-2.8543, abs=5e-5)
    assert flux[2] == 0


def test_a_surviving_dipole_keeps_electrochemical_potentials_continuous():
    state = jg.open_state(CHANNEL, 80, dipole_mV=-80)
    at = slice(state.x.size // 2 - 1, state.x.size // 2 + 1)
    phi = np.asarray(state.potential_mV[at]) / 25.175539
    potential = np.log(state.concentration_mM[:, at]) + np.outer([1, 1, -1], phi)
    assert np.diff(state.potential_mV[at]) == pytest.approx(-80)
    np.testing.assert_allclose(potential[:, 0], potential[:, 1], atol=1e-6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: jg.Channel(qb=-1), "qb = -1 is unphysical"),
        (lambda: jg.Channel(Db=np.nan), "Db"),
        (lambda: jg.Channel(outside_mM=(10, 550, 500)), "not electroneutral"),
        (lambda: jg.Channel(inside_mM=(1, 1)), "three concentrations"),
        (lambda: jg.Channel(s_nm=1), "less than L_nm"),
        (lambda: jg.Population(sigma=0), "sigma"),
        (lambda: jg.delay(jg.Channel(qb=[1, 2]), [1, 2, 3]), "do not broadcast"),
    ],
)
def test_unphysical_values_are_refused(make, words):
    with pytest.raises(jg.InputError, match=words):
        make()


def test_float32_is_refused_with_the_remedy():
    with jax.enable_x64(False), pytest.raises(jg.InputError, match="jax_enable_x64"):
        jg.delay(CHANNEL, 160)
