"""`jaxgate sensitivity`."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxgate.cli.dipole import with_fixed_dipole
from jaxgate.cli.groups import Grouped, option
from jaxgate.cli.messages import say, show, warn, write
from jaxgate.cli.options import assignments, given_flags, protocols_of, set_option, stored_fit
from jaxgate.errors import InputError
from jaxgate.files import Files, check_folder
from jaxgate.protocol import Protocol, Step
from jaxgate.settings import number

if TYPE_CHECKING:
    from jaxgate.ensemble.box import GlobalSensitivity
    from jaxgate.ensemble.sensitivities import Sensitivity


_fitted, _paper = (partial(option, x) for x in ("With a RESULT", "Without a RESULT"))


@click.command(cls=Grouped, context_settings={"show_default": True})
@click.argument("path", metavar="[RESULT]", required=False)
@option("Sweeps", "--hold", metavar="MV", help="The holding potential: -80, or the fit's own.")
@option("Sweeps", "--test", metavar="MV", help="The test potential: 80, or the fit's own.")
@_fitted("--protocol", metavar="TEXT", help="As in 'test for 20 then -60 for 30'.")
@_fitted("--file", type=click.IntRange(1), default=1, help="Which of the fit's files.")
@_paper("--deep-hold", default="-212", metavar="MV", help="For the Cole-Moore shift.")
@_paper(
    "--box",
    multiple=True,
    metavar="NAME=LOW,HIGH",
    help="A range for the global measure. Repeatable; without any, all parameters vary.",
)
@_paper("--points", type=click.IntRange(2, 2**16), default=128, help="That fill the box.")
@_paper("--seed", type=click.IntRange(min=0), default=0, help="Of those points.")
@set_option
@option("Output", "--out", type=Path, metavar="DIR", help="Write CSV files and plots here.")
def sensitivity(path: str | None, out: Path | None, **flags: Any) -> None:
    """How the outputs depend on each parameter.

    RESULT is a fit's result.json or its folder, of any model. The outputs are then the fitted
    sweeps, or those of --hold, --test and --protocol, with their peak and half times. --hold and
    --test may be lists.

    Without RESULT they are those of the paper's bubble: the delay of the full bubble, the open
    current, the half-rise time of the mean current, and the Cole-Moore shift of that time between
    --hold and --deep-hold. Prints a table; --out also gets the sensitivities over time.
    """
    idle = {"deep_hold", "box", "points", "seed", "settings"} if path else {"protocol", "file"}
    for name in sorted(idle & given_flags()):
        flag = "set" if name == "settings" else name.replace("_", "-")
        remedy = "with a RESULT: leave it out" if path else "alone: give a fit's RESULT"
        raise InputError(f"--{flag} does nothing {remedy}.")
    if path:
        _of_result(path, out, flags)
    else:
        usual = {name: x for name, x in (("hold", "-80"), ("test", "80")) if flags[name] is None}
        flags |= usual
        _of_paper(out=out, **flags)


def _of_result(path: str, out: Path | None, flags: dict[str, Any]) -> None:
    from jaxgate.report import fit_sensitivity

    result, file = stored_fit(path, flags["file"]), flags["file"] - 1
    if out is not None:
        check_folder(out)
    found = result.sensitivity(_protocols(result.data[file]["sweeps"], flags), file=file)
    show(fit_sensitivity.table(result, found, file))
    if result.data[file].get("series_resistance_MOhm"):
        say("note: these are the channel's own, without the fit's series resistance.")
    if not result.converged:
        warn("this fit did not converge, so these are the sensitivities where it stopped.")
    if out is not None:
        write(out, fit_sensitivity.files(result, found, file))


def _protocols(sweeps: list[dict[str, Any]], flags: dict[str, Any]) -> list[Protocol] | None:
    """None for the fitted sweeps. Holds or tests that are not given are the fit's."""
    if not given_flags() & {"hold", "test", "protocol"}:
        return None
    holds, tests = (
        sorted({sweep[f"{name}_mV"] for sweep in sweeps})
        if flags[name] is None
        else [number(f"--{name}", part) for part in flags[name].split(",")]
        for name in ("hold", "test")
    )
    return [protocol for protocol, _ in protocols_of(flags["protocol"], holds, tests)]


def _of_paper(
    settings: dict[str, float | None], box: tuple[str, ...], out: Path | None, **flags: Any
) -> None:
    from jaxgate.ensemble import sensitivities
    from jaxgate.ensemble.box import checked_box, global_sensitivity
    from jaxgate.ensemble.fields import build
    from jaxgate.report.sensitivity_tables import csv_files, terminal_tables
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
        from jaxgate.report.sensitivity_plot import plot_current, plot_global, plot_local
        from jaxgate.report.style import png

        files: Files = {
            **csv_files(local, overall, f"{title}; seed {flags['seed']}"),
            "sensitivity.png": png(plot_local(local, title)),
            "over_time.png": png(plot_current(local, Protocol(hold, [Step(test, 0)]), title)),
            "global.png": png(plot_global(overall, title)),
        }
        write(out, files)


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
