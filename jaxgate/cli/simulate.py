"""`jaxgate simulate`."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from jaxgate.cli.dipole import with_fixed_dipole
from jaxgate.cli.messages import say, warn
from jaxgate.cli.options import NUMBERS, set_option
from jaxgate.errors import ComputationError, InputError, unknown
from jaxgate.files import check_folder, write_files
from jaxgate.settings import number

if TYPE_CHECKING:
    from jaxgate.ensemble.family import Family

_DURATION_MS = 30.0
_MOST_ROWS = 10**7  # of one CSV file
_NEEDS = {
    "seed": "channels",
    "records": "channels",
    "area_sigma": "channels",
    "area_fluctuates": "area_sigma",
    "exact_area": "area_sigma",
    "start": "scheme",
}
_COUNT = click.IntRange(min=1)


@click.command(context_settings={"show_default": True})
@click.option("--hold", type=NUMBERS, default="-80", metavar="MV,...", help="Holding potentials.")
@click.option("--test", type=NUMBERS, default="80", metavar="MV,...", help="Test potentials.")
@click.option("--duration", metavar="MS", help="Of a sweep (30), or the wait for a PNP collapse.")
@click.option("--points", type=click.IntRange(min=2), default=401, help="Times in a sweep.")
@set_option
@click.option("--channels", type=_COUNT, metavar="N", help="Average N random channels a sweep.")
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, help="Of the random draws.")
@click.option("--records", type=_COUNT, default=5, help="Single channels a sweep, for --out.")
@click.option(
    "--area-sigma", metavar="SD", help="Relative spread of the area; the paper's is 0.03."
)
@click.option("--area-fluctuates", is_flag=True, help="Draw the area anew at every time.")
@click.option("--exact-area", is_flag=True, help="Solve for each area, instead of current x A1.")
@click.option("--scheme", type=click.Choice(["moving", "fixed"]), help="One channel, by full PNP.")
@click.option("--start", metavar="S_B", help="That channel's first s_b in units of L; else -s.")
@click.option("--out", type=Path, metavar="DIR", help="Write CSV files and a plot here.")
def simulate(settings: dict[str, float | None], out: Path | None, **flags: Any) -> None:
    """One channel, an ensemble or the exact mean, as tidy CSV and a plot.

    By default, prints the exact mean current for each pair of --hold and --test. With --channels,
    --out also gets the variance, single-channel records and first latencies.
    """
    _check_flags(flags, out)
    family = _family(settings, flags)
    if flags["scheme"]:
        files = _one_channel(family, flags, out is not None)
    else:
        files = _many_channels(family, flags, out is not None)
    if out is None:
        click.echo(files["current.csv"].encode(), nl=False)
        return
    write_files(out, files)
    say(f"Wrote {', '.join(name for name in files if files[name] is not None)} to {out}.")


def _check_flags(flags: dict[str, Any], out: Path | None) -> None:
    """Refuse a flag that would have no effect, and a file too large to write."""
    source = click.get_current_context().get_parameter_source
    given = {name for name in flags if source(name) is not ParameterSource.DEFAULT}
    for name, needed in _NEEDS.items():
        if name in given and needed not in given:
            raise InputError(f"--{name} does nothing alone: add --{needed}.".replace("_", "-"))
    sweeps = len(flags["hold"]) * len(flags["test"])
    if flags["scheme"] and (sweeps > 1 or given & {"channels", "points"}):
        raise InputError(
            "--scheme runs one channel through one step, at times of its own: "
            "give one --hold and one --test, and no --channels or --points."
        )
    rows = flags["points"]
    if out is not None:
        check_folder(out)
        if flags["channels"]:
            rows = max(flags["channels"], rows * min(flags["records"], flags["channels"]))
    elif "records" in given:
        raise InputError("--records does nothing alone: add --out.")
    if sweeps * rows > _MOST_ROWS:
        raise InputError(
            f"a file would have over {_MOST_ROWS:,} rows: "
            "ask for fewer sweeps, --points, --records or --channels."
        )


def _family(settings: dict[str, float | None], flags: dict[str, Any]) -> "Family":
    import numpy as np

    from jaxgate.ensemble.area import Area
    from jaxgate.ensemble.family import Family, Sampling
    from jaxgate.ensemble.fields import FIELDS, build
    from jaxgate.traces.options import voltage

    for name in settings.keys() - {*FIELDS, "gain"}:
        raise unknown("parameter", name, [*FIELDS, "gain"])
    for name in settings.keys() & {"sigma", "k", "v_ref", "gain"} if flags["scheme"] else ():
        raise InputError(f"{name} belongs to an ensemble: leave it out, or leave out --scheme.")
    gain = number("gain", settings.pop("gain", 1.0))
    build(settings)
    duration = (
        _DURATION_MS if flags["duration"] is None else number("--duration", flags["duration"])
    )
    if duration <= 0:
        raise InputError(f"--duration is {duration:g}: give a time above 0, in ms.")
    holds, tests = ([voltage(f"--{name}", x) for x in flags[name]] for name in ("hold", "test"))
    area = sampling = None
    if flags["area_sigma"] is not None:
        sigma = number("--area-sigma", flags["area_sigma"])
        area = Area(sigma, fluctuates=flags["area_fluctuates"], exact=flags["exact_area"])
    if flags["channels"]:
        sampling = Sampling(flags["channels"], flags["seed"], area)
    if len(set(holds)) > 1:
        settings = with_fixed_dipole(settings)
    time_ms = duration * np.arange(flags["points"]) / (flags["points"] - 1)
    return Family(settings, gain, list(product(holds, tests)), time_ms, sampling)


def _many_channels(family: "Family", flags: dict[str, Any], everything: bool) -> dict[str, Any]:
    from jaxgate.traces.tidy import to_csv

    sample = None
    if everything and family.sampling:
        sample = family.sample(min(flags["records"], family.sampling.channels))
    mean = family.mean() if sample is None else sample.mean_pA
    if shut := [name for name, row in zip(family.names, mean, strict=True) if not row.any()]:
        warn(f"no current flows {', '.join(shut)}: raise --test or --duration.")
    if not everything:
        return {"current.csv": to_csv(family.traces(family.gain * mean, family.method))}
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
