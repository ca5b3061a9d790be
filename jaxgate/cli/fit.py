"""`jaxgate fit`."""

from pathlib import Path
from typing import Any

import click

from jaxgate.cli.each import exclude_option, fit_cells, group_option
from jaxgate.cli.fitting import fitting_options, load_job, publish
from jaxgate.cli.groups import Grouped, option
from jaxgate.cli.hosts import host_options, join
from jaxgate.cli.messages import progress
from jaxgate.cli.posterior import posterior_options
from jaxgate.errors import InputError


@click.command(cls=Grouped)
@option(
    "Model",
    "--model",
    metavar="NAME",
    help="bubble (the paper's, and the default), bubble-pnp, bubble-thermal (our extension, "
    "which closes again), hh or cole-moore.",
)
@option("Intervals", "--profile", is_flag=True, default=None, help="By profile likelihood.")
@option("Many cells", "--each", is_flag=True, help="A fit for each file, and means across them.")
@option(
    "Many cells",
    "--pool",
    is_flag=True,
    default=None,
    help="With --each: the cells as one population, which may determine what no cell does.",
)
@group_option
@exclude_option
@host_options
@posterior_options
@fitting_options
def fit(
    model: str | None,
    out: Path | None,
    each: bool,
    pool: bool | None,
    groups: dict[str, list[str]],
    exclude: tuple[str, ...],
    **flags: Any,
) -> int:
    """Fit a model to sweeps or first latencies.

    A SOURCE is a data file, a built-in name such as hh1952, a study (.toml), or a result.json to
    repeat. Several sources are fitted jointly, or with --each one by one.
    """
    from jaxgate.workflows.study import gather

    study = gather(flags["sources"], flags["own_data"])
    hosts = [flags.pop(name) for name in ("coordinator", "hosts", "host")]
    if each or pool or study.each:
        del flags["sources"], flags["own_data"]
        flags |= {"model": model, "pool": pool, "groups": groups, "exclude": exclude}
        return fit_cells(study, out, join(*hosts), **flags)
    context = click.get_current_context()
    for name in ("groups", "exclude", "coordinator", "hosts", "host"):
        if context.get_parameter_source(name) == click.core.ParameterSource.COMMANDLINE:
            flag = "--group" if name == "groups" else f"--{name}"
            raise InputError(f"{flag} is for the fits of many cells: add --each.")
    job = load_job(out, **flags)
    from jaxgate.estimation.batches import run
    from jaxgate.report import tables
    from jaxgate.workflows.fit import fitting
    from jaxgate.workflows.plan import plan_fit

    plan = plan_fit(job.files, model or job.study.settings.get("model", "bubble"), job.options)
    with progress() as update:
        result = job.study.recorded(run(fitting(plan, update)))
    return publish(result, tables.parameters(result), [result], out)
