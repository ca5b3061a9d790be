"""`jaxgate sensitivity`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxgate.cli.dipole import with_fixed_dipole
from jaxgate.cli.messages import say, warn
from jaxgate.cli.options import assignments, set_option
from jaxgate.files import check_folder, write_files
from jaxgate.settings import number

if TYPE_CHECKING:
    from jaxgate.ensemble.box import GlobalSensitivity
    from jaxgate.ensemble.sensitivities import Sensitivity


@click.command(context_settings={"show_default": True})
@click.option("--hold", default="-80", metavar="MV", help="The holding potential.")
@click.option("--test", default="80", metavar="MV", help="The test potential.")
@click.option("--deep-hold", default="-212", metavar="MV", help="For the Cole-Moore shift.")
@set_option
@click.option(
    "--box",
    multiple=True,
    metavar="NAME=LOW,HIGH",
    help="A range for the global measure. Repeatable; without any, all parameters vary.",
)
@click.option("--points", type=click.IntRange(2, 2**16), default=128, help="That fill the box.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Of those points.")
@click.option("--out", type=Path, metavar="DIR", help="Write CSV files and plots here.")
def sensitivity(
    settings: dict[str, float | None], box: tuple[str, ...], out: Path | None, **flags: Any
) -> None:
    """How the outputs depend on each parameter.

    The outputs are the delay of the full bubble, the open current, the half-rise time of the mean
    current, and the Cole-Moore shift of that time between --hold and --deep-hold. Prints a table;
    --out also gets the sensitivity of the current over time.
    """
    from jaxgate.ensemble import sensitivities
    from jaxgate.ensemble.box import checked_box, global_sensitivity
    from jaxgate.ensemble.fields import build
    from jaxgate.report.sensitivity_tables import terminal_tables
    from jaxgate.traces.options import voltage

    given = {f"--{name}": flags[name.replace("-", "_")] for name in ("hold", "test", "deep-hold")}
    hold, test, deep = (voltage(flag, number(flag, text)) for flag, text in given.items())
    ends = {name: text.split(",") for name, text in assignments("--box", box).items()}
    ranges = checked_box(ends) if ends else None
    build(settings)
    if out is not None:
        check_folder(out)
    step = (*build(with_fixed_dipole(settings)), hold, test)
    local = sensitivities.sensitivity(*step, deep_hold_mV=deep)
    overall = global_sensitivity(
        *step, box=ranges, n_points=flags["points"], seed=flags["seed"], deep_hold_mV=deep
    )
    title = f"Simulated step from {hold:g} to {test:+g} mV; Cole-Moore shift from {deep:g} mV"
    click.echo(f"{title}\n\n{terminal_tables(local, overall)}")
    _explain_gaps(local, overall)
    if out is not None:
        _write(out, local, overall, title, f"{title}; seed {flags['seed']}")


def _explain_gaps(local: "Sensitivity", overall: "GlobalSensitivity") -> None:
    from jaxgate.ensemble.outputs import OUTPUTS

    for output, (meaning, _) in OUTPUTS.items():
        value, left_out = local.outputs[output], overall.n_left_out[output]
        if math.isinf(value):
            warn(f"the {meaning} has no sensitivity, as bubbles do not collapse: raise --test.")
        elif value == 0:
            warn(f"the {meaning} is zero, so it has no logarithm; the CSV has its derivatives.")
        if left_out:
            warn(
                f"the {meaning} failed or was infinite or zero at {left_out} of "
                f"{overall.n_points} points of the box, which are left out: narrow it with --box."
            )
        if left_out < overall.n_points and all(map(math.isnan, overall.rms[output].values())):
            warn(f"the {meaning} changes sign within the box: narrow it with --box.")


def _write(
    out: Path, local: "Sensitivity", overall: "GlobalSensitivity", title: str, note: str
) -> None:
    from jaxgate.report.sensitivity_plot import plot_global, plot_local, plot_over_time
    from jaxgate.report.sensitivity_tables import csv_files
    from jaxgate.report.style import png

    files: dict[str, str | bytes] = {
        **csv_files(local, overall, note),
        "sensitivity.png": png(plot_local(local, title)),
        "over_time.png": png(plot_over_time(local, title)),
        "global.png": png(plot_global(overall, title)),
    }
    write_files(out, files)
    say(f"Wrote {', '.join(files)} to {out}.")
