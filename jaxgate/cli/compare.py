"""`jaxgate compare`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from jaxgate.cli.fitting import fitting_options, load_job, publish
from jaxgate.cli.groups import Grouped, option
from jaxgate.cli.messages import progress
from jaxgate.cli.options import NAMES


@click.command(cls=Grouped)
@option(
    "Model",
    "--model",
    "models",
    type=NAMES,
    multiple=True,
    help="The models. By default bubble,hh,cole-moore, with bubble-thermal in place of bubble "
    "for a protocol of several steps.",
)
@fitting_options
def compare(models: tuple[list[str], ...], out: Path | None, **flags: Any) -> int:
    """Fit several models to the same data, and test them on sweeps left out.

    A SOURCE is as for `fit`. A parameter's name applies to the models that have it.
    """
    job = load_job(out, **flags)
    from jaxgate.report import tables
    from jaxgate.workflows.compare import DEFAULT_MODELS, judge, plan_comparison

    names = [name for group in models for name in group] or DEFAULT_MODELS
    plans = plan_comparison(job.files, names, job.options)
    with progress() as update:
        judged = judge(plans, update)
    judged = [replace(each, result=job.study.recorded(each.result)) for each in judged]
    return publish(judged, tables.comparison(judged), [each.result for each in judged], out)
