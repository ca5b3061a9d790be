"""A whole Myokit model: a clamped membrane, and the channel with its current `ik.IK`."""

from typing import Any, NamedTuple

import numpy as np

from jaxgate import __version__
from jaxgate.errors import InputError, unknown
from jaxgate.export import gates
from jaxgate.export.chain import chain
from jaxgate.export.fitted import Fitted, fitted_of
from jaxgate.export.mmt import text
from jaxgate.export.pores import pore
from jaxgate.findings import listed
from jaxgate.likelihood.base import ONSET, RUNDOWN
from jaxgate.models.bubble.thermal import ThermalBubble
from jaxgate.models.classical import IndependentGates
from jaxgate.stored import Outcome

_GATES: dict[type, Any] = {IndependentGates: gates.independent, ThermalBubble: chain}
_MEMBRANE = """
[engine]
time = 0 [ms] in [ms] bind time

[membrane]
V = {hold!r} [mV] in [mV] bind pace label membrane_potential : follows the protocol's level
T = {kelvin!r} [K] in [K] label temperature

[ik]
use membrane.V as V"""


class Export(NamedTuple):
    text: str
    warnings: list[str]  # those that the export adds to the fit's; the text has both


def export(result: Outcome, to: str, file: int, reversal_mV: float | None = None) -> Export:
    if to != "myokit":
        raise unknown("format", str(to), ["myokit"])
    try:
        fit, record = fitted_of(result, file, reversal_mV), result.data[file]
        gain, warnings = _gain(result, record), _warnings(result, record, file)
        quantity = record["quantity"]
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError("the result is not whole: give one that a fit wrote.") from error
    if type(fit.model) not in _GATES:
        raise InputError(f"model {result.model} has no export: fit another, and export that.")
    gate = _GATES[type(fit.model)](fit)
    parts = [gate, gates.inactivating(fit)] if fit.model.inactivates else [gate]
    parts.append(pore(fit, quantity, gain, " * ".join(part.share for part in parts)))
    lines = _heading(result, record, fit, [note for part in parts for note in part.notes])
    told = enumerate(warnings + result.warnings, 1)
    lines += [f"warning{i}: {text(warning)}" for i, warning in told]
    lines += [f"ik.{name} = {x!r}" for part in parts for name, x in part.states.items()]
    lines.append(_MEMBRANE.format(hold=fit.hold_mV, kelvin=fit.kelvin))
    lines += dict.fromkeys(line for part in parts for line in part.lines)  # two may declare x
    return Export("\n".join(lines) + "\n", warnings)


def _heading(result: Outcome, record: dict[str, Any], fit: Fitted, notes: list[str]) -> list[str]:
    model, title = fit.model, result.study.get("title")
    source = record["name"] + (f" ({record['kind']})" if record["kind"] else "")
    values = ", ".join(f"{k} = {x.value:.6g}" for k, x in result.parameters.items() if x.free)
    return [
        "[[model]]",
        f"name: jaxgate_{model.name.replace('-', '_')}",
        'desc: """',
        f"    Model {model.name} with the {model.pore.name} pore, from jaxgate {__version__}.",
        f"    The current is ik.IK. The states start in equilibrium at {fit.hold_mV:g} mV.",
        *(f"    {note}" for note in notes),
        '    """',
        *([f"study: {text(title)}"] if title else []),
        f"data: {text(source)}",
        f"fitted: {text(values)}",
    ]


def _gain(result: Outcome, record: dict[str, Any]) -> float:
    gains = [result.values[each["gain"]] if each["gain"] else 1.0 for each in record["sweeps"]]
    return float(np.median(np.array(gains, dtype=float)))


def _warnings(result: Outcome, record: dict[str, Any], file: int) -> list[str]:
    onset = result.values.get(ONSET)
    resistance = record.get("series_resistance_MOhm") or 0.0
    recording = {
        f"series resistance of {resistance:g} MOhm": resistance,
        "rundown": any(x for name, x in result.values.items() if name.startswith(RUNDOWN)),
        "filter": record["filter_kHz"],
        "subtracted holding current": record.get("subtraction"),
        "offset of time zero": onset,
    }
    left_out = listed([name for name, present in recording.items() if present])
    checks = {
        "The fit did NOT converge, so do not use this model.": not result.converged,
        f"The gain, temperature and reversal potential are those of file {file + 1} of "
        f"{len(result.data)}, {record['name']}. Choose another with --file.": len(result.data) > 1,
        "Each sweep had its own gain. ik.gain is their median: set your own.": (
            len({each["gain"] for each in record["sweeps"]}) > 1
        ),
        "First latencies show neither the size of the current nor how the channel closes, so "
        "those are not fitted here: set ik.gain, and fit tails before trusting the closing.": (
            record["quantity"] == "latency_ms"
        ),
        "The data were normalized, so ik.IK has no unit: give ik.gain your cell's size.": (
            record["quantity"] == "normalized"
        ),
        f"The model is the channel alone, without the recording's {left_out}.": left_out,
    }
    return [sentence for sentence, holds in checks.items() if holds]
