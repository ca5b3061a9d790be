"""`measure`: what the sweeps of many cells show without a model, and the means across them."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgate.cells.members import Groups, Member, Source, roster_of
from jaxgate.cells.results import Cell, Mean, Summary
from jaxgate.cells.sketch import drawn
from jaxgate.cells.store import fingerprint
from jaxgate.cells.summary import summary_of
from jaxgate.errors import InputError
from jaxgate.files import check_folder
from jaxgate.findings import Finding, Weight, caution, listed
from jaxgate.measurements import SIGNED, measured
from jaxgate.measurements.boltzmann import boltzmann
from jaxgate.measurements.quality import about_resistance
from jaxgate.measurements.results import Measured
from jaxgate.traces.model import Traces
from jaxgate.traces.options import checked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PREFIX = "measured_"
_FOR_FITS = "repetitions", "amplifier_filter"  # what reading advises before a fit
_HEADLINE = {
    "v_half": "midpoint",
    "slope": "slope factor",
    "tail_v_half": "midpoint of the tails",
    "half_rise_ms": "half rise",
    "half_decay_ms": "half decay of the tail",
    "inactivation_v_half": "midpoint of inactivation",
    "cole_moore_shift_ms": "Cole-Moore shift",
}


@dataclass(frozen=True, repr=False)
class Measurements(Summary):
    """What `measure` returns."""

    measured: dict[str, Measured]  # by the cell's name, with its curves

    def __repr__(self) -> str:
        return f"<Measurements of {len(self.cells)} cell(s), {len(self.failed)} failed>"

    def plot(self) -> "Figure":
        """Every cell's curves against the voltage, as a Matplotlib figure."""
        from jaxgate.cells.measure_report import plot_curves

        return plot_curves(self, self.measured)

    def _repr_html_(self) -> str:
        from jaxgate.cells.save import fragment

        return fragment(self)


def measure(
    data: Source | Iterable[Source],
    *,
    groups: Groups | None = None,
    exclude: str | Sequence[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Measurements:
    """Measure each cell without a model, and average across the cells of each group.

    The arguments are those of `fit_each`.

    Returns:
        An object with the lists `cells`, `failed`, `means`, `differences`, `warnings` and `notes`,
        and `plot()`. Each cell has its `estimates`, its `quality` and any `doubts`. A cell that
        cannot be read raises nothing: it has a `reason`.

    Example:
        >>> cell = jg.measure("hh1952").cells[0]
        >>> round(cell.estimates["measured_v_half"].value), cell.doubts
        (-25, ())
    """
    roster = roster_of(data, groups, exclude)
    checked(reading or {})
    if out is not None:
        _check(Path(out))
    cells, found = [], {}
    for member in roster.members:
        try:
            traces = _read(member, reading or {})
        except InputError as error:
            cells.append(replace(member.cell, reason=str(error)))
        else:
            found[member.cell.name] = measured(traces)
            cells.append(_cell(member.cell, traces, found[member.cell.name]))
        if progress:
            progress(f"{len(cells)} of {len(roster.members)} cells done")
    heading = f"Measured in {len(found)} cell{'s' * (len(found) != 1)}"
    method = (
        "Random-effects means; those with spreads in % are geometric. Cells counts those whose "
        "sweeps show the quantity."
    )
    summary = summary_of(roster, cells, [PREFIX + name for name in SIGNED], heading, method)
    result = Measurements(**vars(replace(summary, verdict=_verdict(summary))), measured=found)
    if out is not None and found:
        from jaxgate.cells.measure_report import save

        save(result, found, Path(out))
    return result


def _check(out: Path) -> None:
    check_folder(out)
    if os.path.exists(out / "result.json") or any(out.glob("cells/*/result.json")):
        raise InputError(f"{out} holds a fit, whose report would be lost. Choose another --out.")


def _read(member: Member, reading: Mapping[str, Any]) -> Traces:
    """Repetitions are combined after they are compared, so they are not averaged before."""
    data = member.read({**reading, "average": None})
    if not isinstance(data, Traces):
        raise InputError("it holds first latencies, which show no current to measure. Fit them.")
    return data


def _cell(cell: Cell, traces: Traces, found: Measured) -> Cell:
    found |= Measured(findings=[*about_resistance(traces, found.quality["size"])])
    remarks = [each for each in map(Finding.of, traces.warnings) if each.kind not in _FOR_FITS]
    remarks += map(_weighed, found.findings)
    if not found.estimates:
        text = "Nothing could be measured: no step shows a clear current."
        remarks.append(caution("nothing measured", text, "Ramps and waveforms need a fit."))
    remarks = [each for each in remarks if each not in found.doubts]
    data = {key: getattr(traces, key) for key in ("name", "kind", "quantity", "unit")}
    numbers = [(x.hold_mV, x.test_mV, x.time_ms, x.values) for x in traces.sweeps]
    return replace(
        cell,
        converged=True,
        estimates={PREFIX + name: each for name, each in found.estimates.items()},
        noise=found.quality.get("noise"),
        quality={name: value for name, value in found.quality.items() if name != "noise"},
        doubts=tuple(found.doubts),
        findings=remarks,
        warnings=[each for each in remarks if each.weight > Weight.NOTE],
        notes=[each for each in remarks if each.weight == Weight.NOTE],
        data=data | {"temperature_K": traces.temperature_K, "sha256": fingerprint(numbers)},
        sketch=_thumbnail(found),
    )


def _thumbnail(found: Measured) -> dict[str, str] | None:
    """The first curve, which is the conductance if there is one."""
    if (curve := next(iter(found.curves.values()), None)) is None:
        return None
    voltage, values = curve["voltage_mV"], curve["values"]
    smooth, fit = np.linspace(voltage[0], voltage[-1], 40), curve.get("boltzmann")
    paths = drawn([np.c_[voltage, values]], [np.c_[smooth, boltzmann(smooth, *fit)]] if fit else [])
    span = f"{curve['label']} up to {max(values):.3g}, {voltage[0]:+.0f} to {voltage[-1]:+.0f} mV"
    return paths | {"span": span + (f"; midpoint {fit[0]:.3g} mV" if fit else "")}


def _weighed(finding: Finding) -> Finding:
    """Beside a fit a missing midpoint is an aside, but here it is what the user came for."""
    if finding.kind != "no reversal":
        return finding
    return caution(finding.kind, finding.statement, finding.remedy, finding.subject)


def _verdict(summary: Summary) -> dict[str, str]:
    used = [cell for cell in summary.cells if not cell.reason]
    if len(used) == 1:
        found = _headline({name: x for name, x in used[0].estimates.items() if x.identifiable})
    else:
        groups: dict[str, dict[str, Mean]] = {}
        for mean in (each for each in summary.means if each.interval):
            groups.setdefault(mean.group, {})[mean.parameter] = mean
        lines = {group: _headline(own) for group, own in groups.items()}
        found = " ".join(f"{group}: " * bool(group) + text for group, text in lines.items() if text)
    verdict = {"Found": found or "No midpoint or half time is determined."}
    if doubtful := sum(bool(cell.doubts) for cell in used):
        many = (
            f"Look at the doubtful cells, {doubtful} of {len(used)}. They stay in the means unless "
            "you leave them out with --exclude."
        )
        verdict["Next"] = many if used[1:] else "See why this cell is doubtful before you quote it."
    return verdict if used else {}


def _headline(values: Mapping[str, Any]) -> str:
    parts = [
        f"{word} {x.value:.3g} {x.unit} ({x.interval[0]:.3g} to {x.interval[1]:.3g})"
        for name, word in _HEADLINE.items()
        if (x := values.get(PREFIX + name))
    ]
    text = listed(parts, len(parts))
    return text and f"{text[0].upper()}{text[1:]}."
