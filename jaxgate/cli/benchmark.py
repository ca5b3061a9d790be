"""`jaxgate benchmark`."""

import click

from jaxgate.cli.messages import say, show

_JOBS = ("delay", "pnp", "thermal", "cells")


@click.command()
@click.argument("names", metavar="[JOB]...", nargs=-1, type=click.Choice(_JOBS))
@click.option(
    "--size",
    type=click.FloatRange(0, 100, min_open=True),
    default=1.0,
    help="Times the usual number of channels or cells. A GPU gains with more.",
)
def benchmark(names: tuple[str, ...], size: float) -> int:
    """Time batched jobs on JAX's devices, and check their values against the CPU's.

    The jobs are delay, pnp, thermal and cells; all by default. The exit status is 1 if a value
    differs.
    """
    from jaxgate.report.tables import Table, number
    from jaxgate.workflows.benchmark import JOBS, deviation, devices, on_cpu, timed

    jobs = [(name, int(max(1, size * JOBS[name].size))) for name in names or _JOBS]
    found = []
    for name, count in jobs:
        say(f"{name} on {devices()}")
        found.append(timed(name, count))
    say("the same on the CPU alone")
    rows, agree = [], []
    for (name, count), ours, theirs in zip(jobs, found, on_cpu(jobs), strict=True):
        apart = deviation(ours, theirs)
        agree.append(apart <= JOBS[name].tolerance)
        figures = ours.first_s, ours.again_s, theirs.again_s, theirs.again_s / ours.again_s, apart
        verdict = "agree" if agree[-1] else "DIFFER"
        rows.append([name, str(count), *(number(x, 3) for x in figures), verdict])
    columns = ["Job", "Size", "First, s", "Again, s", "CPU, s", "Speed-up", "Deviation", "Values"]
    caption = "The first call compiles. The deviation is the largest relative one from the CPU."
    show(Table(f"Batched jobs on {devices()}", columns, rows, caption))
    return 0 if all(agree) else 1
