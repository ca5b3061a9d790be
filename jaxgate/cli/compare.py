"""`jaxgate compare`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from jaxgate.cli.fitting import fitting_options, load_job, progress
from jaxgate.cli.messages import say, show, warn
from jaxgate.cli.options import NAMES


@click.command()
@click.option(
    "--model",
    "models",
    type=NAMES,
    multiple=True,
    help="The models; bubble,hh,cole-moore by default.",
)
@fitting_options
def compare(models: tuple[list[str], ...], out: Path | None, **flags: Any) -> int:
    """Fit several models to the same data, and test them on sweeps left out.

    A SOURCE is as for `fit`. A parameter's name applies to the models that have it.
    """
    job = load_job(out, **flags)
    from jaxgate.inference.compare import DEFAULT_MODELS, judge, plan_comparison
    from jaxgate.report import tables

    names = [name for group in models for name in group] or DEFAULT_MODELS
    plans = plan_comparison(job.files, names, job.options)
    said = job.announce(plans)
    with progress() as update:
        judged = [judge(plan, update) for plan in plans]
    judged = [replace(each, result=job.recorded(each.result)) for each in judged]
    show(tables.comparison(judged))
    for each in judged:
        for text in each.result.warnings:
            if text not in said:
                warn(f"{each.result.model}: {text}")
    if out is not None:
        from jaxgate.report.save import save_report

        say(f"wrote {save_report(judged, out)}")
    return 0 if all(each.result.converged for each in judged) else 1
