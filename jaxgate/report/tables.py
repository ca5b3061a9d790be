"""Results as tables of text, for the terminal and the HTML report alike."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from math import isclose
from typing import Any

from jaxgate.findings import listed
from jaxgate.protocol import Protocol, Waveform
from jaxgate.stored import Candidate, Comparison, Estimate, Outcome

HEADLINES = ("v_half", "slope", "qb x Db", "sigma", "alpha_at_T", "tau_inact")
EXTENSION = "bubble-thermal"  # ours, which must never pass for the paper's model


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


def number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def as_csv(head: Iterable[Any], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(chain([head], rows))
    return text.getvalue()


def model_name(model: str, pore: str | None = None, inactivation: bool = False) -> str:
    """With the parts that are given, and whose it is."""
    parts = ["our extension"] * (model == EXTENSION) + [f"{pore} pore"] * bool(pore)
    parts += ["inactivation"] * inactivation
    return f"{model} ({', '.join(parts)})" if parts else model


def model_of(result: Outcome) -> str:
    """With the parts that the user chose."""
    return model_name(result.model, result.study.get("pore"), inactivates(result))


def inactivates(result: Outcome) -> bool:
    return bool(result.study.get("inactivation") or result.study.get("inactivation_gates"))


def protocol_text(protocol: Protocol) -> str:
    """As the user would write it; a waveform is only described."""
    if not any(isinstance(segment, Waveform) for segment in protocol.segments):
        return protocol.text()
    start, begin, _ = protocol.pieces()
    return f"a waveform of {start[-1]:g} ms, between {begin.min():.4g} and {begin.max():.4g} mV"


def origin(file: dict[str, Any]) -> str:
    """What kind of data a file in a result's `data` holds, in brackets; empty if it is unknown."""
    words = ["surrogate, not measured" if file["kind"] == "surrogate" else file["kind"]]
    if file["metadata"].get("digitized_by", "").startswith("model-digitized"):
        words.append("model-digitized")
    return f" ({', '.join(filter(None, words))})" if any(words) else ""


def data_names(result: Outcome) -> str:
    """The files, each with its kind."""
    return listed([file["name"] + origin(file) for file in result.data], 8)


def shown(result: Outcome) -> dict[str, Estimate]:
    """The estimates, without a rate at the recording's temperature that only repeats another."""
    found = result.estimates

    def repeats(name: str) -> bool:
        referred = found.get(name.removesuffix("_at_T")) if name.endswith("_at_T") else None
        return referred is not None and isclose(referred.value or 0, found[name].value or 0)

    return {name: each for name, each in found.items() if not repeats(name)}


def measured(result: Outcome, loose: bool = True) -> Table:
    found = (result.measured or {}).items()
    rows = [_row(name, each) for name, each in found if loose or each.identifiable]
    columns = ["Measured", "Value", "Unit", "SE", "95 % interval", "Meaning"]
    return Table("Measured without a model", columns, rows)


def parameters(result: Outcome) -> Table:
    rows = [_row(name, each) for name, each in shown(result).items()]
    columns = ["Parameter", "Value", "Unit", "SE", "95 % interval", "Meaning"]
    title = f"Model {model_of(result)} on {data_names(result)}"
    return Table(title, columns, rows, outcome(result))


def outcome(result: Outcome) -> str:
    errors = [
        f"{number(d['rms'], 3)} {d['unit']}"
        + f" (noise {number(d.get('noise'), 2)})" * bool(d.get("noise"))
        for d in result.data
        if d["rms"] is not None
    ]
    size = f"rms {' and '.join(errors)} over {result.n_points} points"
    search = result.search
    return (
        f"{'Converged' if result.converged else 'NOT CONVERGED'}; "
        f"{size if errors else f'{result.n_points} first latencies'}; "
        f"{search['starts_agreeing']} of {search['starts']} starts reached this fit."
    )


def interval(estimate: Estimate) -> str:
    low, high = estimate.interval or (None, None)
    if low is None:
        return "not determined" if high is None else f"below {number(high)}"
    if high is None:
        return f"above {number(low)}"
    return f"{number(low)} to {number(high)}" + " (wide)" * (not estimate.identifiable)


def _row(name: str, each: Estimate) -> list[str]:
    value = number(each.value) + " (bound)" * each.at_bound
    return [name, value, each.unit, number(each.stderr, 2), interval(each), each.meaning]


def fixed(result: Outcome) -> Table:
    rows = [
        [name, "the hold" if each.value is None else number(each.value, 6), each.unit, each.meaning]
        for name, each in result.parameters.items()
        if not each.interval
    ]
    return Table("Fixed values", ["Parameter", "Value", "Unit", "Meaning"], rows)


def onset(result: Outcome) -> Table:
    moved = result.onset or {"shift_ms": 0, "values": {}}
    rows = []
    for name, value in moved["values"].items():
        each = result.estimates[name]
        errors = (value - each.value) / each.stderr if each.stderr else None
        rows.append([name, number(each.value), number(value), each.unit, number(errors, 2)])
    return Table(
        f"If time zero were {moved['shift_ms']:g} ms later",
        ["Parameter", "Fitted", "Then", "Unit", "Change in SE"],
        rows,
        "The intervals take time zero as exact. Only determined values are listed.",
    )


def correlations(result: Outcome) -> Table:
    names, matrix = result.uncertainty["names"], result.uncertainty["correlation"]
    shown = [i for i, name in enumerate(names) if len(names) <= 9 or not name.startswith("gain[")]
    rows = [[names[i], *(f"{matrix[i][j]:.3f}" for j in shown)] for i in shown]
    return Table("Correlations", ["", *(names[i] for i in shown)], rows)


def directions(result: Outcome) -> Table:
    axes = result.uncertainty["directions"]
    rows = [[*(f"{w:.2f}" for w in a["weights"].values()), number(a["stderr"], 2)] for a in axes]
    return Table(
        "Combinations, from the best determined to the worst",
        [*(axes[0]["weights"] if axes else ()), "Std. error"],
        rows,
        "The axes of the Fisher information. For positive parameters each row gives the powers of "
        "a product, and the relative error of that product. A signed one enters over its scale.",
    )


def comparison(judged: Sequence[Comparison]) -> Table:
    best = min((each.result.aicc for each in judged if each.result.aicc is not None), default=0.0)
    rows = [
        [
            model_name(each.result.model) + " (NOT CONVERGED)" * (not each.result.converged),
            (each.result.pore or "its own") + ", inactivating" * inactivates(each.result),
            str(each.result.n_free),
            ", ".join(number(data["rms"], 3) for data in each.result.data),
            ", ".join(number(data.get("noise"), 2) for data in each.result.data),
            *(
                ("-", "-")
                if (aicc := each.result.aicc) is None
                else (f"{aicc:.1f}", f"{aicc - best:.1f}")
            ),
            ", ".join(number(rms, 3) for rms in each.held_out_rms or ()) or "-",
        ]
        for each in judged
    ]
    first = judged[0].result
    caption = f"Lower is better. rms in {', '.join(data['unit'] for data in first.data)}."
    caption += " A model that misses nothing has an rms as low as the noise."
    if opened := [
        f"{each.result.model} {max(each.result.activation_curve['open']):.2g}"
        for each in judged
        if each.result.activation_curve
    ]:
        caption += f" Largest open probability: {', '.join(opened)}."
    if any(each.result.uncertainty["correlated_residuals"] for each in judged):
        caption += " The residuals are correlated, so AICc overstates the differences."
    if any(each.held_out_rms is None for each in judged):
        caption += " No left-out rms: there is one sweep, or a refit did not converge."
    columns = ["Model", "Pore", "Parameters", "rms", "noise", "AICc", "above best", "rms, left out"]
    return Table(f"Models on {data_names(first)}", columns, rows, caption)


def candidates(result: Outcome, ranked: Sequence[Candidate]) -> Table:
    whole = any(c.protocol for c in ranked)
    rows = [
        [
            f"{c.hold_mV:g}",
            protocol_text(c.protocol) if c.protocol else f"{c.test_mV:g}",
            *(f"{x:.3f}" for x in (c.overall, *c.factors.values())),
        ]
        for c in ranked
    ]
    return Table(
        f"{'Sweeps' if whole else 'Steps'} to add to {data_names(result)}, the best first",
        ["Hold, mV", "Protocol" if whole else "Test, mV", "Overall", *ranked[0].factors],
        rows,
        "One more sweep would multiply each standard error by this factor.",
    )
