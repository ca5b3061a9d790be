"""The scripts that the README links run, and find what they say."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import jaxgate as jg

EXAMPLES = Path(__file__).parents[1] / "examples"


def ran(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_an_optax_loop_recovers_db_and_the_cole_moore_parameters():
    names = ran("own_optax_loop")
    for name, value in names["truth"].items():
        assert names["fitted"][name] == pytest.approx(value, rel=0.02, abs=0)


def test_a_vmapped_ensemble_equals_its_members_one_by_one():
    names = ran("vmapped_ensemble")
    alone = names["current"](names["charges"][7])
    np.testing.assert_allclose(names["currents"][7], alone, rtol=1e-9, atol=1e-12)


def test_a_sensitivity_study_agrees_with_finite_differences():
    low, high = (jg.delay(jg.Channel(qb=2 * factor), 160.0) for factor in (0.999, 1.001))
    expected = np.log(high / low) / np.log(1.001 / 0.999)
    assert ran("sensitivity_study")["percent"]["qb"] == pytest.approx(expected, rel=1e-5)
