"""`jaxgate fit`."""

from pathlib import Path
from typing import Any

import click

from jaxgate.cli.fitting import fitting_options, load_job, progress, publish
from jaxgate.cli.groups import Grouped, option


@click.command(cls=Grouped)
@option(
    "Model",
    "--model",
    metavar="NAME",
    help="bubble (the paper's, and the default), bubble-pnp, bubble-thermal (our extension, "
    "which closes again), hh or cole-moore.",
)
@option("Intervals", "--profile", is_flag=True, default=None, help="By profile likelihood.")
@fitting_options
def fit(model: str | None, out: Path | None, **flags: Any) -> int:
    """Fit a model to sweeps or first latencies.

    A SOURCE is a data file, a built-in name such as hh1952, a study (.toml), or a result.json to
    repeat. Several sources are fitted jointly.
    """
    job = load_job(out, **flags)
    from jaxgate.estimation.batches import run
    from jaxgate.report import tables
    from jaxgate.workflows.fit import fitting
    from jaxgate.workflows.plan import plan_fit

    plan = plan_fit(job.files, model or job.study.settings.get("model", "bubble"), job.options)
    with progress() as update:
        result = job.recorded(run(fitting(plan, update)))
    return publish(result, tables.parameters(result), [result], out)
