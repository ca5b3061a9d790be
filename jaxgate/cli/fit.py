"""`jaxgate fit`."""

from pathlib import Path
from typing import Any

import click

from jaxgate.cli.fitting import fitting_options, load_job, progress
from jaxgate.cli.messages import say, show, warn


@click.command()
@click.option("--model", metavar="NAME", help="bubble (the default), bubble-pnp, hh or cole-moore.")
@click.option("--profile", is_flag=True, default=None, help="Intervals by profile likelihood.")
@fitting_options
def fit(model: str | None, out: Path | None, **flags: Any) -> int:
    """Fit a model to sweeps or first latencies.

    A SOURCE is a data file, a built-in name such as hh1952, a study (.toml), or a result.json to
    repeat. Several sources are fitted jointly.
    """
    job = load_job(out, **flags)
    from jaxgate.inference.fit import conclude
    from jaxgate.inference.models import find_model
    from jaxgate.inference.plan import plan_fit
    from jaxgate.inference.solve import solve
    from jaxgate.report import tables

    chosen = find_model(model or job.study.settings.get("model", "bubble"))
    plan = plan_fit(job.files, chosen, job.options)
    said = job.announce([plan])
    with progress() as update:
        result = job.recorded(conclude(plan, solve(plan, update)))
    show(tables.parameters(result))
    for text in result.warnings:
        if text not in said:
            warn(text)
    if out is not None:
        from jaxgate.report.save import save_report

        say(f"wrote {save_report(result, out)}")
    return 0 if result.converged else 1
