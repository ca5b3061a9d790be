"""The default scheme against the quasi-static and steady solutions, and against closed forms."""

import numpy as np
import pytest
from scipy import integrate

import jaxgate as jg
from jaxgate.physics.scales import scaled

# By Chebyshev collocation: qb, drive, start and the delay in ms.
DELAYS = [(2, 160, -0.2, 18.335849), (2, 160, 0, 4.7473223), (2, 80, -0.2, 36.640134)]
DELAYS += [(2, 300, -0.2, 9.7900183), (0.5, 160, -0.2, 78.972859)]
OPEN_FLUXES = [-2.83343833, -0.00971996, 0.00307331]
BATHS = [((0, 150, 150), (140, 0, 140)), ((5, 0, 5), (400, 600, 1000))]


@pytest.mark.parametrize(("qb", "drive", "start", "expected"), DELAYS)
def test_delay_is_the_quasi_static_one(simulate, qb, drive, start, expected):
    assert simulate(drive, qb=qb, start=start).delay_ms == pytest.approx(expected, rel=1e-4)


def test_life_runs_from_rest_to_the_open_state(runs):
    run = runs["moving"]
    assert str(run.status) == "collapsed"
    assert run.time_ms[0] == 0 and np.all(np.diff(run.time_ms) > 0)
    assert run.time_ms[np.argmax(run.s_b == run.s_b[-1])] == run.delay_ms
    assert run.s_b[[0, -1]] == pytest.approx([-0.2, 0.2])
    assert np.interp(0.2, run.x[0], run.potential_mV[0]) == pytest.approx(-118.83, rel=1e-3)
    assert run.f[np.argmax(run.s_b == run.s_b[-1])] == pytest.approx(562.43, rel=0.02)
    assert np.abs(run.current_pA[(run.time_ms > 0.1) & (run.time_ms < 18)]).max() < 1e-5
    assert run.current_pA[-1] == pytest.approx(10.002255, rel=1e-3)
    np.testing.assert_allclose(run.flux[-1].T / OPEN_FLUXES, 1, rtol=2e-3)  # Cl is the worst


@pytest.mark.parametrize("qb", [0.1, 2, 20])
@pytest.mark.parametrize("drive", [1, 10, 160, 400])
def test_range_of_charges_and_drives(simulate, qb, drive):
    """With a bubble so slow that the ions do not lag, and then with the paper's."""
    slow, channel = simulate(drive, qb=qb, Db=1e-23, limit_ms=1e10), jg.Channel(qb=qb)
    assert slow.delay_ms / 1e4 == pytest.approx(float(jg.delay(channel, drive)), rel=5e-5)
    run, current = simulate(drive, qb=qb), float(jg.open_current(channel, drive - 80))
    assert run.delay_ms == pytest.approx(slow.delay_ms / 1e4, rel=7e-4 if drive > 10 else 1e-4)
    assert run.current_pA[-1] == pytest.approx(current, rel=3e-4)


@pytest.mark.parametrize(("drive", "lag"), [(160, 4.02e-4), (400, 6.69e-4)])
def test_the_ions_lag_behind_a_large_charge(simulate, drive, lag):
    """Extrapolated from plain second-order finite volumes with 256 and 512 cells and steps."""
    excess = simulate(drive, qb=20).delay_ms / float(jg.delay(jg.Channel(qb=20), drive)) - 1
    assert excess == pytest.approx(lag, abs=1e-5)


@pytest.mark.parametrize(("outside", "inside"), BATHS)
def test_other_baths(simulate, outside, inside):
    baths = {"outside_mM": outside, "inside_mM": inside}
    run, channel = simulate(**baths), jg.Channel(**baths)
    assert run.delay_ms == pytest.approx(float(jg.delay(channel, 160)), rel=1e-4)
    assert run.current_pA[-1] == pytest.approx(float(jg.open_current(channel, 80)), rel=1e-3)
    assert run.concentration_mM.min() >= 0


@pytest.mark.parametrize("Db", [1e-19, 1e-13])
def test_ions_stay_positive(simulate, Db):
    run = simulate(Db=Db)
    dry = (run.x >= run.s_b[:, None] - 1e-12) & (run.x <= 0.2 + 1e-12)
    assert np.all(np.moveaxis(run.concentration_mM, 1, 0)[:, ~dry] > 0)


def test_the_gating_charge_is_the_change_of_displacement(runs):
    """The integral of the total current in the bubble is eps_r0 eps x the change of f."""
    run, model = runs["moving"], scaled(jg.Channel())
    span = (run.time_ms > 1) & (run.time_ms < 17)  # later, the trapezoid rule is too coarse
    charge = np.trapezoid(run.total_current_pA[span, 0], run.time_ms[span])
    expected = model.eps_bubble * np.ptp(run.f[span]) * model.I0_pA * model.t0_ms
    assert charge == pytest.approx(float(expected), rel=0.01)


def test_negative_drive_returns_the_bubble_to_the_wall(simulate):
    run = simulate(-100, start=0.1)
    assert not run.status.collapsed and not run.status.failed and run.delay_ms == np.inf
    assert run.s_b.min() == run.s_b[-1] == pytest.approx(-0.2, abs=1e-14)


@pytest.mark.parametrize("drive", [0, -100])
def test_no_drive_is_no_collapse(simulate, drive):
    run = simulate(drive)
    assert str(run.status).startswith("no collapse within the time limit")
    assert run.time_ms[-1] == pytest.approx(1e6) and run.s_b == pytest.approx(-0.2)


def test_a_run_stops_at_its_time_limit(simulate):
    run = simulate(limit_ms=10.0)
    assert run.delay_ms == np.inf and run.time_ms[-1] == pytest.approx(10.0)
    assert np.all(np.diff(run.time_ms) > 0)
    remaining = simulate(start=float(run.s_b[-1])).delay_ms
    assert remaining == pytest.approx(18.335849 - 10, rel=2e-4)


def test_a_fixed_dipole_makes_the_hold_a_drive(simulate):
    run = simulate(hold_mV=-120.0)
    assert run.potential_mV[[0, 1, -1], -1] == pytest.approx([-40, 160, 80])
    assert run.delay_ms == pytest.approx(18.335849, rel=1e-4)


def test_a_start_at_s_is_open_at_once(simulate):
    run = simulate(start=0.2)
    assert run.delay_ms == 0 and run.current_pA[-1] == pytest.approx(10.002255, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"drive_mV": 400, "qb": 20, "Db": 1e-10}, "did not converge"),
        ({"drive_mV": 0.001}, "did not converge"),
        ({"drive_mV": np.nan}, "unphysical"),
        ({"start": 0.3}, "unphysical"),
        ({"limit_ms": 0.0}, "unphysical"),
    ],
)
def test_a_failure_says_which_and_gives_nan(simulate, options, text):
    run = simulate(**options)
    assert run.status.failed and str(run.status).startswith(text)
    assert np.isnan(run.delay_ms) and np.all(np.isnan(run.current_pA))


def frozen_delay():
    """With ions that cannot move, the displacement in the water only shifts by a constant."""
    model = scaled(jg.Channel())
    charge, bubble, water = map(float, (model.charge, model.eps_bubble, model.eps_water))
    drive = 160 / float(model.thermal_mV)

    def slowness(w):
        return (w + bubble * (2 - w) / water) / (drive + charge * (0.4 - w) / (2 * water))

    return integrate.quad(slowness, 0, 0.4)[0] * float(model.t0_ms / model.mobility)


def test_orders_of_convergence(simulate):
    """Delays are scaled to the paper's Db, at which the quasi-static one is 18.335849 ms."""

    def delays(size):
        def one(Db, drive):
            if size == 64:
                return simulate(drive, Db=Db, limit_ms=1e9).delay_ms
            options = {"cells": size, "steps": size, "relax": False, "limit_ms": 1e9}
            return jg.simulate_pnp(jg.Channel(Db=Db), -80, drive - 80, **options).delay_ms

        cases = [(1e-22, 1), (1e-14, 160), (1e-12, 160), (1e-7, 160)]
        return [one(Db, drive) * Db / 1e-19 for Db, drive in cases]

    slow, lagging, fast, frozen = np.array([delays(size) for size in (32, 64, 128)]).T

    def orders(errors):
        return np.log2(errors[:-1] / errors[1:])

    assert orders(slow - float(jg.delay(jg.Channel(), 1))) == pytest.approx(4, abs=0.15)
    assert orders(np.diff(lagging)) == pytest.approx(2, abs=0.2)
    assert orders(np.diff(fast)) == pytest.approx(2, abs=0.2)
    assert orders(frozen - frozen_delay()) == pytest.approx(1, abs=0.2)
    assert lagging[-1] > 1.005 * 18.335849 and fast[-1] < 0.9 * 18.335849
