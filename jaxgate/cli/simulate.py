"""`jaxgate simulate`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxgate.cli.families import check_flags, family_of
from jaxgate.cli.fitting import gates_option, inactivation_option, pore_option
from jaxgate.cli.groups import Grouped, option
from jaxgate.cli.messages import say, warn, write
from jaxgate.cli.options import NUMBERS, set_option
from jaxgate.errors import ComputationError, InputError
from jaxgate.settings import number
from jaxgate.traces.options import SPECS

if TYPE_CHECKING:
    from jaxgate.ensemble.family import Family

_COUNT = click.IntRange(min=1)
_sweeps, _random, _pnp = (partial(option, x) for x in ("Sweeps", "Random channels", "One PNP run"))


def _cell(name: str) -> Any:
    """A flag that recordings have too."""
    flag, metavar, text = (SPECS[name][key] for key in ("flag", "metavar", "help"))
    return option("The cell", flag, name, type=float, metavar=metavar, help=text)


@click.command(cls=Grouped, context_settings={"show_default": True})
@option(
    "Model",
    "--model",
    default="bubble",
    metavar="NAME",
    help="bubble (the paper's), bubble-pnp, bubble-thermal (our extension), hh or cole-moore.",
)
@pore_option
@inactivation_option
@gates_option
@set_option
@_sweeps("--hold", type=NUMBERS, default="-80", metavar="MV,...", help="Holding potentials.")
@_sweeps("--test", type=NUMBERS, default="80", metavar="MV,...", help="Test potentials.")
@_sweeps(
    "--protocol", metavar="TEXT", help="In place of one step, as in 'test for 20 then -60 for 30'."
)
@_sweeps("--like", metavar="FILE", help="The protocols, times and conditions of a tidy CSV.")
@_sweeps(
    "--duration",
    metavar="MS",
    help="Of a sweep (30, or the protocol's), or the wait for a PNP collapse.",
)
@_sweeps(
    "--points",
    type=click.IntRange(min=2),
    help="Times in a sweep: 401, or 10 in each ms of a long protocol.",
)
@_cell("series_resistance_MOhm")
@_cell("capacitance_pF")
@_cell("sweep_interval_ms")
@_random("--channels", type=_COUNT, metavar="N", help="Average N random channels a sweep.")
@_random("--seed", type=click.IntRange(0, 2**32 - 1), default=0, help="Of the random draws.")
@_random("--records", type=_COUNT, default=5, help="Single channels a sweep, for --out.")
@_random("--area-sigma", metavar="SD", help="Relative spread of the area; the paper's is 0.03.")
@_random("--area-fluctuates", is_flag=True, help="Draw the area anew at every time.")
@_random("--exact-area", is_flag=True, help="Solve for each area, instead of current x A1.")
@_pnp("--scheme", type=click.Choice(["moving", "fixed"]), help="One channel, by full PNP.")
@_pnp("--start", metavar="S_B", help="That channel's first s_b in units of L; else -s.")
@option("Output", "--out", type=Path, metavar="DIR", help="Write CSV files and a plot here.")
def simulate(settings: dict[str, float | None], out: Path | None, **flags: Any) -> None:
    """The exact mean of any model, random channels, or one PNP run, as tidy CSV and a plot.

    By default, prints the exact mean current for each pair of --hold and --test. With --channels,
    --out also gets the variance, single-channel records and first latencies.
    """
    check_flags(flags, out)
    family = family_of(settings, flags, out is not None)
    if flags["scheme"]:
        files = _one_channel(family, flags, out is not None)
    else:
        files = _many_channels(family, flags, out is not None)
    if out is None:
        click.echo(files["current.csv"].encode(), nl=False)
        return
    write(out, files)


def _many_channels(family: "Family", flags: dict[str, Any], everything: bool) -> dict[str, Any]:
    from jaxgate.traces.tidy import to_csv

    sample = None
    if everything and family.sampling:
        sample = family.sample(min(flags["records"], family.sampling.channels))
    mean = family.mean() if sample is None else sample.mean_pA
    if shut := [name for name, row in zip(family.names, mean, strict=True) if not row.any()]:
        warn(f"no current flows {', '.join(shut)}: raise --test or --duration.")
    if not everything:
        return {"current.csv": to_csv(family.currents(mean))}
    from jaxgate.report.simulation import family_files

    return family_files(family, mean, sample)


def _one_channel(family: "Family", flags: dict[str, Any], everything: bool) -> dict[str, Any]:
    import jax

    from jaxgate.ensemble.fields import build
    from jaxgate.physics.pnp import simulate_pnp
    from jaxgate.traces.tidy import to_csv

    channel, population = build(family.settings)
    s = channel.s_nm / channel.L_nm
    start = -s if flags["start"] is None else number("--start", flags["start"])
    if abs(start) > s * (1 + 1e-12):
        raise InputError(f"--start {start:g} is outside the bubble: give {-s:g} to {s:g}.")
    options = {"start": start, "dipole_mV": population.dipole_mV}
    if flags["duration"] is not None:
        options["limit_ms"] = family.time_ms[-1]
    run = jax.device_get(simulate_pnp(channel, *family.steps[0], flags["scheme"], **options))
    if run.status.failed:
        raise ComputationError(f"the run {run.status}.")
    if run.status.collapsed:
        say(
            f"The bubble collapses at {run.delay_ms:.5g} ms; then {run.current_pA[-1]:.4g} pA flow."
        )
    else:
        warn(f"{run.status}.")
    family = replace(family, time_ms=run.time_ms)
    what = f"one channel from s_b = {start:g}, by the {flags['scheme']} PNP scheme"
    if not everything:
        return {"current.csv": to_csv(family.traces([run.current_pA], what))}
    from jaxgate.report.simulation import channel_files

    return channel_files(family, run, what)
