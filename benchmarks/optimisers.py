"""Why the default optimiser is what it is: the same fits of hh1952 with others."""

import optax

import jaxgate as jg
from benchmarks.timing import Rows, seconds
from jaxgate.models import MODELS
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import plan_fit
from jaxgate.inference.solve import solve


def measure() -> Rows:
    plan = plan_fit(jg.read("hh1952"), MODELS["bubble"], Options(starts=1, max_steps=2000))
    rows, times = [], []
    others = {"optax.lbfgs()": optax.lbfgs(), "optax.adam(0.05)": optax.adam(0.05)}
    for name, optimizer in {"The default": None, **others}.items():
        best = solve(plan, lambda _: None, optimizer).best
        times.append(seconds(lambda o=optimizer: solve(plan, lambda _: None, o), 1))
        detail = f"{best.steps} steps, {'converged' if best.converged else 'not converged'}"
        rows.append((f"{name}, time over the default's", times[-1] / times[0], detail))
    return rows
