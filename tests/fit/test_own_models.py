"""Slips in a model of one's own are named, and no built-in model stands in for it."""

import jax.numpy as jnp
import pytest

import jaxgate as jg

RATE = {"alpha": jg.Parameter(1.0, (0.01, 100.0))}


def test_a_stored_model_is_not_replaced_by_its_namesake(hh1952, tmp_path):
    own = jg.Model("hh", RATE, lambda values, _, time: -jnp.expm1(-values["alpha"] * time))
    result = jg.fit(hh1952, model=own, starts=1)
    jg.save_report(result, tmp_path)
    with pytest.raises(jg.InputError, match="your own code"):
        jg.load_result(tmp_path).predict(-65, 0, [1.0])
    assert jg.load_result(tmp_path, own).predict(-65, 0, [1.0]) == result.predict(-65, 0, [1.0])
    assert jg.design(result, [(-65, 0)], 3.0) == jg.design(result, [(-65, 0)], [3.0])


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda *_: {("C", "O"): 1.0, ("O", "c"): 1.0}, "no transition leaves the state 'c'"),
        (lambda _, v, __: {("C", "O"): v / 50, ("O", "C"): 1.0}, "C to O is -1.3 at -65 mV"),
        (lambda _, v, __: {("C", "O"): 1.0, ("O", "C"): (v + 65) / (v + 65)}, "is nan at -65 mV"),
    ],
)
def test_a_slip_in_a_scheme_is_named(hh1952, rates, message):
    with pytest.raises(jg.InputError, match=message):
        jg.fit(hh1952, model=jg.markov_model("two", RATE, rates, ["O"]))
