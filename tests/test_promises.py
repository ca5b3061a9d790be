"""What released programs find on the objects that they get back, or that their functions get."""

import inspect
import pkgutil
from importlib import import_module
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxgate as jg
from jaxgate.workflows.options import options_from
from jaxgate.workflows.plan import plan_fit

# A line for each class, with its fields in order and then its methods. Add to it; never take away.
MEMBERS = (Path(__file__).parent / "public_members.txt").read_text().splitlines()


def classes():
    for module in pkgutil.walk_packages(jg.__path__, "jaxgate."):
        if not any(part in module.name for part in ("__main__", ".cli", ".formats")):
            yield from filter(inspect.isclass, vars(import_module(module.name)).values())


def keeps(kind, members):
    positions = list(getattr(kind, "_fields", ()))
    kept = [name for name in members if name in positions]
    known = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    return known >= {*members} and positions[: len(kept)] == kept


def test_released_objects_keep_their_members_and_tuples_their_order():
    found = set(classes())
    for name, members in (line.split(": ") for line in MEMBERS):
        assert any(keeps(x, members.split()) for x in found if x.__name__ == name), name


def test_a_users_model_can_solve_each_distinct_step_once():
    def current(values, steps, time_ms):
        tests, jumps = steps.tests, steps.jumps
        size = (tests.voltage_mV * tests.temperature_K)[tests.row]
        rate = (jumps.voltage_mV / jumps.temperature_K)[jumps.row]
        return size * -jnp.expm1(-rate * time_ms / values["tau"])

    def family(kelvin, *steps):
        sweeps = [
            jg.Sweep(f"{a} {b}", a, b, time, b * kelvin * -np.expm1((a - b) / kelvin * time / 2))
            for a, b in steps
        ]
        return jg.Traces(tuple(sweeps), temperature_K=kelvin, reversal_mV=-80.0)

    time = np.arange(1.0, 9)
    files = [family(280, (-80, 20), (-60, 20), (-60, 40)), family(300, (-80, 20), (-90, 60))]
    model = jg.Model("mine", {"tau": jg.Parameter(2.0, (0.1, 10))}, current)
    problem = plan_fit(files, model, options_from({})).problem
    expected = problem.likelihood.data.value
    assert np.allclose(problem.objective.predict(problem.space.at({}))[: expected.size], expected)
