"""Why the default optimiser is what it is: the same fits of hh1952 with others."""

import jaxgate as jg
from benchmarks.timing import Rows, seconds
from jaxgate.estimation.batches import run
from jaxgate.estimation.loop import OPTIMIZERS
from jaxgate.workflows.fit import solving
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import plan_fit


def measure() -> Rows:
    rows, times = [], []
    for name in OPTIMIZERS:
        plan = plan_fit(
            jg.read("hh1952"), "bubble", Options(starts=1, max_steps=2000, optimizer=name)
        )
        best = run(solving(plan))
        times.append(seconds(lambda plan=plan: run(solving(plan)), 1))
        detail = f"{best.steps} steps, {'converged' if best.converged else 'not converged'}"
        rows.append((f"{name}, time over the default's", times[-1] / times[0], detail))
    return rows
