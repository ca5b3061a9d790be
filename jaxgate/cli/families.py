"""From the flags of `jaxgate simulate` to the family that they ask for."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxgate.cli.dipole import with_fixed_dipole
from jaxgate.cli.messages import tell
from jaxgate.cli.options import given_flags, protocols_of
from jaxgate.cli.protocols import MOST_ROWS, blank_sweeps
from jaxgate.errors import InputError, unknown
from jaxgate.files import check_folder
from jaxgate.settings import number
from jaxgate.traces.options import checked
from jaxgate.workflows.options import options_from

if TYPE_CHECKING:
    from jaxgate.ensemble.family import Family, Sampling
    from jaxgate.traces.model import Sweep

CELL = "series_resistance_MOhm", "capacitance_pF", "sweep_interval_ms"  # flags as for a recording
_DURATION_MS = 30.0
_NEEDS = {
    "seed": "channels",
    "records": "channels",
    "area_sigma": "channels",
    "area_fluctuates": "area_sigma",
    "exact_area": "area_sigma",
    "start": "scheme",
}


def check_flags(flags: dict[str, Any], out: Path | None) -> None:
    """Refuse a flag that would have no effect."""
    given = given_flags()
    for name, needed in _NEEDS.items():
        if name in given and needed not in given:
            raise InputError(f"--{name} does nothing alone: add --{needed}.".replace("_", "-"))
    if flags["capacitance_pF"] is not None and not (
        flags["series_resistance_MOhm"] or flags["like"]
    ):
        raise InputError("--capacitance does nothing alone: add --series-resistance.")
    if flags["sweep_interval_ms"] and not (flags["inactivation"] or flags["inactivation_gates"]):
        raise InputError("--sweep-interval does nothing alone: add --inactivation-gates.")
    sweeps = len(flags["hold"]) * len(flags["test"])
    if flags["scheme"] and (sweeps > 1 or given & {"channels", "points"}):
        raise InputError(
            "--scheme runs one channel through one step, at times of its own: "
            "give one --hold and one --test, and no --channels or --points."
        )
    for name in sorted(given & {"scheme", "area_sigma"}) if not _is_plain(flags) else ():
        raise InputError(
            f"--{name.replace('_', '-')} is for one step of the paper's bubble as it stands: "
            "leave it out, or leave out --model, --pore, --protocol, --like and the cell's flags."
        )
    clashing = given & {"hold", "test", "protocol", "duration", "points", "channels"}
    if flags["like"] and clashing:
        raise InputError(f"--like takes whole sweeps from its file: leave out --{min(clashing)}.")
    if out is not None:
        check_folder(out)
    elif "records" in given:
        raise InputError("--records does nothing alone: add --out.")


def _is_plain(flags: dict[str, Any]) -> bool:
    """Whether they ask for steps of the paper's model, which has ensembles of its own."""
    others = [flags[name] for name in ("inactivation", "inactivation_gates", "like", *CELL)]
    others.append(flags["protocol"] is not None)
    return flags["model"] == "bubble" and flags["pore"] in (None, "pnp") and not any(others)


def family_of(settings: dict[str, Any], flags: dict[str, Any], writes: bool) -> "Family":
    if not _is_plain(flags):
        return _of_model(settings, flags, writes)
    from jaxgate.ensemble.family import Family
    from jaxgate.ensemble.fields import FIELDS, build

    for name in settings.keys() - {*FIELDS, "gain"}:
        raise unknown("parameter", name, [*FIELDS, "gain"])
    for name in settings.keys() & {"sigma", "k", "v_ref", "gain"} if flags["scheme"] else ():
        raise InputError(f"{name} belongs to an ensemble: leave it out, or leave out --scheme.")
    gain = number("gain", settings.pop("gain", 1.0))
    build(settings)
    sweeps, sampling = _sweeps(flags, writes), _sampling(flags)
    if len({sweep.hold_mV for sweep in sweeps}) > 1:
        settings = with_fixed_dipole(settings)
    steps = [(sweep.hold_mV, sweep.test_mV) for sweep in sweeps]
    return Family(settings, gain, steps, sweeps[0].time_ms, sampling)


def _of_model(settings: dict[str, Any], flags: dict[str, Any], writes: bool) -> "Family":
    from jaxgate.models import find_model
    from jaxgate.traces.model import Traces
    from jaxgate.traces.reader import read
    from jaxgate.workflows.simulate import model_family

    parts = options_from(
        {name: flags[name] for name in ("pore", "inactivation", "inactivation_gates")}
    ).parts
    model = find_model(flags["model"], *parts)
    cell = {name: flags[name] for name in CELL if flags[name] is not None}
    checked(cell)
    if flags["like"]:
        like = read(flags["like"], **cell)
        tell(like.warnings)
        stated = {name: getattr(like, name) for name in ("temperature_K", "reversal_mV")}
        usable = {k: x for k, x in stated.items() if k in model.parameters or k != "reversal_mV"}
        settings = {k: x for k, x in usable.items() if x is not None} | settings
        blank = Traces(like.sweeps, history=like.history, **{k: getattr(like, k) for k in CELL})
    else:
        blank = Traces(tuple(_sweeps(flags, writes)), **cell)
    if not model.closes:
        several = len({sweep.hold_mV for sweep in blank.sweeps}) > 1
        settings = with_fixed_dipole(settings) if several else {"dipole_mV": None} | settings
    return model_family(model, settings, blank, _sampling(flags))


def _sampling(flags: dict[str, Any]) -> "Sampling | None":
    from jaxgate.ensemble.area import Area
    from jaxgate.ensemble.family import Sampling

    area = None
    if flags["area_sigma"] is not None:
        sigma = number("--area-sigma", flags["area_sigma"])
        area = Area(sigma, fluctuates=flags["area_fluctuates"], exact=flags["exact_area"])
    return Sampling(flags["channels"], flags["seed"], area) if flags["channels"] else None


def _sweeps(flags: dict[str, Any], writes: bool) -> Sequence["Sweep"]:
    commands = protocols_of(flags["protocol"], flags["hold"], flags["test"])
    sweeps = blank_sweeps(commands, flags["duration"], flags["points"], _DURATION_MS)
    channels = flags["channels"] if writes and flags["channels"] else 0
    rows = max(channels, sweeps[0].time_ms.size * min(flags["records"], channels))
    if len(sweeps) * rows > MOST_ROWS:
        raise InputError(
            f"a file would have over {MOST_ROWS:,} rows: "
            "ask for fewer sweeps, --points, --records or --channels."
        )
    return sweeps
