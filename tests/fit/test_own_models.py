"""Slips in a model of one's own are named, and no built-in model stands in for it."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import pytest

import jaxgate as jg
from jaxgate.kinetics.gate import gate_course
from jaxgate.models import MODELS
from jaxgate.models.gated import Gated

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


@dataclass(frozen=True, repr=False)
class TwoStates(Gated):
    def gate_parameters(self):
        return RATE | {"v": jg.Parameter(-20.0, (-100, 50), "mV", scale=20)}, ("alpha", "v")

    def relaxation(self, values, voltage_mV, temperature_K):
        return jax.nn.sigmoid((voltage_mV - values["v"]) / 10), values["alpha"]

    def opening(self, values, conditions):
        return gate_course(partial(self.relaxation, values), conditions.clamp)

    def steady(self, values, voltage_mV, temperature_K):
        return self.relaxation(values, voltage_mV, temperature_K)[0]


def test_a_new_gate_needs_only_its_line_in_the_table(command, tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "two-states", TwoStates("two-states"))
    assert command("fit", "hh1952", "--model", "two-states", "--out", tmp_path)[0] == 0
    result = jg.load_result(tmp_path)
    assert result.activation["v_half"].value == pytest.approx(result.values["v"], abs=0.1)
    assert result.predict(-65, result.values["v"], [1e3]) == pytest.approx(
        result.values["gain"] / 2
    )
    status, _, err = command("export", tmp_path)
    assert status == 2 and "has no export" in err
