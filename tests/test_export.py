"""Exported models, as Myokit reads and evaluates them, against `predict`."""

import json
from dataclasses import replace
from pathlib import Path

import myokit
import myokit.formats
import numpy as np
import pytest
from myokit.lib import hh
from scipy.linalg import expm

import jaxgate as jg
from jaxgate.export import chain
from jaxgate.stored import Estimate

TAILS = [(30.0, 12.0), (-110.0, 4.0), (0.0, 6.0), (-55.0, 8.0)]  # mV, for ms
TIMES = np.arange(0.125, 30, 0.25)
INACTIVATION = {"v_inact": -40, "k_inact": 8, "persistent": 0.2, "tau_inact": 15}
GATES = {"v_inact": -50, "k_inact": 9, "persistent_1": 0.5, "tau_inact_1": 3, "tau_recover_1": 2}
GATES |= {"persistent_2": 0.1, "tau_inact_2": 20, "tau_recover_2": 70}
THERMAL = {"qb": 6.75, "Db": 1.32e-18, "dipole_mV": -80.2, "wetting_kT": -10.6, "open_kT": -8.16}


@pytest.fixture(scope="module")
def fitted():
    return jg.fit(jg.read("hh1952"), model="hh")


def variant(result, model="hh", pore="ohmic", quantity="current_pA", free=(), **values):
    """The stored result of another fit, without the wait."""
    given = {k: Estimate(float(x), "", "", k in free, None) for k, x in values.items()}
    study = result.study | {"pore": pore, "inactivation": "tau_inact" in values}
    study["inactivation_gates"] = sum(name.startswith("tau_recover") for name in values) or None
    data = [result.data[0] | {"quantity": quantity}]
    kept = {k: x for k, x in result.parameters.items() if model != "bubble-thermal" or k == "gain"}
    return replace(result, model=model, parameters=kept | given, study=study, data=data)


def parsed(text):
    model = myokit.parse_model(text)
    model.validate()
    model.check_units(myokit.UNIT_STRICT)
    assert text.isascii()
    return model


def simulated(model, name):
    """From Myokit's own evaluation of the equations, which needs no compiler."""
    state, start, seen = np.array(model.initial_values(True)), 0.0, []
    places = {each.qname(): i for i, each in enumerate(model.states())}
    output, arguments = model.get(name).pyfunc(arguments=True)
    for voltage_mV, length in TAILS:
        times = np.r_[TIMES[(start < TIMES) & (start + length > TIMES)] - start, length]
        states = _course(model, voltage_mV, state, times)
        columns = {key: states[:-1, i] for key, i in places.items()} | {"membrane.V": voltage_mV}
        seen.append(output(*(columns[each.var().qname()] for each in arguments)))
        state, start = states[-1], start + length
    return np.concatenate(seen)


def _course(model, voltage_mV, state, times):
    """The equations are affine, and each couples only neighbours, so four probes find them."""

    def slopes(state):
        return np.array(model.evaluate_derivatives(list(state), {"pace": voltage_mV}))

    index, base = np.arange(state.size), slopes(0 * state)
    probes = np.array([slopes(1.0 * (index % 3 == i)) - base for i in range(3)])
    matrix = probes[index % 3].T * (np.abs(index - index[:, None]) <= 1)
    assert np.allclose(
        matrix @ state + base, slopes(state), atol=1e-9 * np.abs(matrix @ np.diag(state)).max()
    )
    whole = np.block([[matrix, base[:, None]], [np.zeros(state.size + 1)]])
    changes = {gap: expm(whole * gap) for gap in set(np.diff(times, prepend=0))}
    states = [np.r_[state, 1]]
    for gap in np.diff(times, prepend=0):
        states.append(changes[gap] @ states[-1])
    return np.array(states)[1:, :-1]


def miss(result, model, name="ik.IK", **keywords):
    protocol = jg.Protocol(-65, [jg.Step(*each) for each in TAILS])
    expected = result.predict(protocol=protocol, time_ms=TIMES, **keywords)
    return np.abs(simulated(model, name) - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize(
    ("settings", "unit"),
    [
        ({"pore": "ghk", "quantity": "normalized", **INACTIVATION}, "1"),
        (
            {
                "pore": "rectifying",
                "rectification": 0.4,
                "reversal_mV": -90,
                "free": ["reversal_mV"],
            },
            "pA",
        ),
        ({"model": "cole-moore", "power": 7.3, "quantity": "current_uA_cm2", **GATES}, "uA/cm^2"),
        ({"pore": "pnp", "temperature_K": 300, "free": ["temperature_K"], "qb": 3}, "pA"),
    ],
)
def test_gates_with_each_pore_agree_with_predict(fitted, settings, unit, tmp_path):
    result = variant(fitted, **settings)
    model = parsed(result.export())
    assert model.get("ik.IK").unit() == myokit.parse_unit(unit)
    assert miss(result, model) < (1e-3 if settings.get("pore") == "pnp" else 1e-8)
    myokit.formats.exporter("cellml").model(tmp_path / "model.cellml", model)
    back = myokit.formats.importer("cellml").model(tmp_path / "model.cellml")
    assert np.allclose(back.get("ik.IK").eval(), model.get("ik.IK").eval(), rtol=1e-9, atol=0)


def test_the_command_gives_a_model_for_myokits_own_simulation(fitted, command, tmp_path):
    assert miss(fitted, parsed(fitted.export()), "ik.g") < 1e-8  # these data are conductances
    fitted = variant(fitted, **INACTIVATION)
    (tmp_path / "result.json").write_text(fitted.to_json(), encoding="utf-8")
    status, out, _ = command("export", tmp_path, "--to", "myokit")
    assert status == 0 and out == fitted.export()
    assert command("export", tmp_path, "--out", tmp_path / "k.mmt")[:2] == (0, "")
    model, steps = myokit.load_model(tmp_path / "k.mmt"), myokit.Protocol()
    assert np.abs(model.evaluate_derivatives()).max() < 1e-12
    for step in TAILS:
        steps.add_step(*step)
    gates = hh.HHModel.from_component(model.get("ik"))
    log = hh.AnalyticalSimulation(gates, steps).run(30, log_times=TIMES)
    protocol = jg.Protocol(-65, [jg.Step(*each) for each in TAILS])
    assert np.allclose(log["ik.IK"], fitted.predict(protocol=protocol, time_ms=TIMES), rtol=1e-8)


@pytest.fixture(scope="module")
def thermal(fitted):
    values = (
        THERMAL
        | INACTIVATION
        | {"reform_per_ms": 0.478, "reform_charge": 0.4, "rectification": 0.3}
    )
    return variant(fitted, "bubble-thermal", "rectifying", **values)


def test_the_thermal_bubble_becomes_a_chain(thermal, tmp_path):
    model = parsed(thermal.export())
    assert "extension" in model.meta["desc"] and "from -160 to 120 mV" in model.meta["desc"]
    assert miss(thermal, model) < 0.01
    start = np.array(model.initial_values(True))[:-1]
    assert start.min() >= 0 and start.sum() == pytest.approx(1)
    assert np.abs(model.evaluate_derivatives()).max() < 1e-7
    myokit.formats.exporter("cellml").model(tmp_path / "model.cellml", model)
    assert "membrane" in (tmp_path / "model.cellml").read_text(encoding="utf-8")


def test_a_chain_that_is_too_coarse_is_refused(thermal, monkeypatch):
    monkeypatch.setattr(chain, "_FINENESSES", [1])
    monkeypatch.setattr(chain, "ACCURACY", 1e-5)
    with pytest.raises(jg.ComputationError, match="33 states misses"):
        thermal.export()


def test_each_file_has_its_own_gain_and_conditions(fitted, command, tmp_path):
    result = variant(fitted, a=2, b=3, c=7)
    sweeps = [each | {"gain": "abc"[i % 3]} for i, each in enumerate(result.data[0]["sweeps"])]
    other = {"name": "warm", "temperature_K": 300.0, "reversal_mV": -95.0, "sweeps": sweeps}
    result = replace(result, data=[*result.data, result.data[0] | other], converged=False)
    (tmp_path / "result.json").write_text(result.to_json(), encoding="utf-8")
    status, out, err = command("export", tmp_path, "--file", 2)
    assert status == 1 and miss(result, parsed(out), file=1, gain=3) < 1e-8
    for words in ("NOT converge", "file 2 of 2, warm", "their median"):
        assert words in out and words in err
    assert command("export", tmp_path, "--file", 3)[0] == 2


@pytest.mark.parametrize("name", ["rundown", "rundown[warm]"])
def test_an_export_says_that_it_leaves_the_rundown_out(fitted, name):
    assert "without the recording's rundown" in variant(fitted, **{name: 0.01}).export()
    assert "rundown" not in variant(fitted, **{name: 0.0}).export()


@pytest.mark.parametrize(
    "name",
    ['"""\n[[script]]\nprint(1)', "a\r[[protocol]]\u2028x = 1\x85", "µ C:\\", '"""', "\ud800"],
)
def test_names_stay_text(fitted, name):
    data = [fitted.data[0] | {"name": name, "kind": name}] * 2
    named = replace(fitted, data=data, study=fitted.study | {"title": name}, warnings=[name])
    text = replace(named, parameters=fitted.parameters | {name: fitted.parameters["gain"]}).export()
    model, protocol, script = myokit.parse(text)
    assert protocol is None and script is None and text.count("[[") == 1
    again, plain = (myokit.parse_model(x.code()) for x in (model, parsed(fitted.export())))
    assert [x.code() for x in again.components()] == [x.code() for x in plain.components()]


def test_a_reversal_potential_is_asked_for_and_never_invented(fitted, command, tmp_path):
    data = jg.read("hh1952")
    result = jg.fit(replace(data, reversal_mV=None), model="hh")
    (tmp_path / "result.json").write_text(result.to_json(), encoding="utf-8")
    status, out, err = command("export", tmp_path)
    assert (status, out) == (2, "") and "--reversal" in err
    status, out, _ = command("export", tmp_path, "--reversal", data.reversal_mV)
    at_rest = (parsed(text).get("ik.IK").eval() for text in (out, fitted.export()))
    assert status == 0 and next(at_rest) == pytest.approx(next(at_rest))
    assert command("export", tmp_path, "--reversal", "nan")[:2] == (2, "")
    (tmp_path / "result.json").write_text(variant(fitted).to_json(), encoding="utf-8")
    assert "depends on its own" in command("export", tmp_path, "--reversal", -60)[2]


def test_what_has_no_such_form_says_why(fitted, command, tmp_path):
    status, out, err = command("export", Path(__file__).parent / "fit/format_1", "--to", "myokit")
    assert (status, out) == (2, "") and "never forms again" in err and "bubble-thermal" in err
    with pytest.raises(jg.InputError, match="your own code"):
        replace(fitted, model="mine").export()
    with pytest.raises(jg.InputError, match="unknown format"):
        fitted.export("neuron")
    record = json.loads(fitted.to_json())
    record["parameters"]["alpha"]["value"] = "1\n[[script]]"
    (tmp_path / "result.json").write_text(json.dumps(record), encoding="utf-8")
    assert command("export", tmp_path)[:2] == (2, "")
