"""The few lines that lead the terminal and the report: what was found, and what to do with it."""

from collections.abc import Sequence

from jaxgate.findings import Finding, Weight, listed, split
from jaxgate.report import tables
from jaxgate.stored import GRADES, Comparison, Estimate, Outcome, grade_of, told_by

Verdict = dict[str, str]  # a sentence or two under each heading

_PAPER_ms, _PAPER_PRODUCT = 18.3358, 2e-19  # its delay at 160 mV, and its qb x Db
_PAPERS = ("bubble", "bubble-pnp")
_GRADES = {
    "within the noise": "It follows the data to within their noise",
    "close": "It is close",
    "fair": "It is fair",
    "poor": "It is poor",
    None: "It ends",
}


def of_fit(result: Outcome) -> Verdict:
    warnings, notes = findings_of([result])
    return {
        "Found": _found(result),
        "Fit": _quality(result),
        "Quote": _quotable(result, warnings),
        "Next": _next_step(warnings, notes),
    }


def of_comparison(judged: Sequence[Comparison]) -> Verdict:
    usable = [each for each in judged if each.result.converged] or judged
    left_out = all(each.held_out_rms for each in usable)

    def errors(each: Comparison) -> list[float]:
        own = [file["rms"] for file in each.result.data]
        return each.held_out_rms if left_out and each.held_out_rms else own

    def loss(each: Comparison) -> float:
        return sum(x / (y or 1) for x, y in zip(errors(each), errors(usable[0]), strict=True))

    best, *others = sorted(usable, key=loss)
    where = "predicts sweeps left out best" if left_out else "fits best"
    found = f"{tables.model_of(best.result)} {where}"
    if len(best.result.data) == 1:
        found += f", with an rms of {errors(best)[0]:.3g} {best.result.unit}"
        rivals = [f"{errors(each)[0]:.3g} for {each.result.model}" for each in others]
        found += f" against {listed(rivals)}" if rivals else ""
    lines = {"Best": f"{found}."} | of_fit(best.result)
    delays = [delay for each in others if (delay := _delay(each.result))]
    return lines | {"Paper": delays[0]} if delays else lines


def findings_of(results: Sequence[Outcome]) -> tuple[list[Finding], list[Finding]]:
    """The warnings and the notes. What several models share is said once."""
    each = [told_by(result) for result in results]
    found = []
    for result, own in zip(results, each, strict=True):
        for finding in own:
            shared = all(finding in theirs for theirs in each)
            found.append(finding if shared else finding.about(f"model {result.model}"))
    return split(found)


def _found(result: Outcome) -> str:
    if not result.converged:
        return "Nothing: the fit did not converge."
    known = _determined(result)
    names = [name for name in tables.HEADLINES if name in known] or [*known]
    parts = [f"{name} {_value(known[name])}" for name in names[:4]]
    text = f"{'; '.join(parts)}." if parts else "No parameter is determined."
    if (measured := (result.measured or {}).get("v_half")) and measured.identifiable:
        text += f" Measured without a model, v_half is {_value(measured)}."
    return f"{text} {_delay(result)}".strip()


def _delay(result: Outcome) -> str:
    """At the paper's qb the delay is in inverse proportion to Db."""
    if result.model not in _PAPERS:
        return ""
    speed = result.combinations.get("qb x Db") or result.parameters["Db"]
    if not speed.identifiable:
        return ""
    product = result.values["qb"] * result.values["Db"]  # type: ignore[operator]
    return (
        f"For the paper's bubble, the fitted qb x Db of {product:.3g} means a delay of "
        f"{_PAPER_ms * _PAPER_PRODUCT / product:.3g} ms after a step of 160 mV; the paper has "
        f"{_PAPER_ms:.3g} ms."
    )


def _quality(result: Outcome) -> str:
    if not (files := [file for file in result.data if file["rms"]]):
        poor = any(Finding.of(text).kind == "misfit" for text in result.warnings)
        return "It is poor." if poor else "It follows the data."
    ranks = None, *GRADES
    worst = max(files, key=lambda x: (ranks.index(grade_of(x)), x["rms"] / x.get("peak", 1)))
    words = _GRADES[grade := grade_of(worst)]
    if grade == "within the noise" and (scatter := worst.get("sweep_scatter")):
        words = f"It follows the data, but for sizes that scatter by {100 * scatter:.2g} %"
    text = f"{words}: rms {worst['rms']:.3g} {worst['unit']}"
    if "peak" in worst:
        text += f", {100 * worst['rms'] / worst['peak']:.2g} % of the peak"
    if worst.get("noise"):
        text += f", where the noise is {worst['noise']:.2g}"
    return text + (f", in the worst file, {worst['name']}." if len(files) > 1 else ".")


def _quotable(result: Outcome, warnings: Sequence[Finding]) -> str:
    if any(file["kind"] == "surrogate" for file in result.data):
        return "Nothing: these are surrogate data."
    if not result.converged or (warnings and warnings[0].weight >= Weight.SERIOUS):
        measured = any(each.identifiable for each in (result.measured or {}).values())
        what = "Only the measured values" if measured else "Nothing"
        return f"{what}, while the first warning holds."
    known = _determined(result)
    loose = [name for name in tables.shown(result) if name not in known]
    if not known:
        return "No value of the model."
    if not loose:
        return "Every value in the table, with its interval."
    if len(loose) < len(known):
        return f"The table's values with their intervals, but not {listed(loose, 9)}."
    return f"Only {listed([*known], 9)}, with the intervals."


def _next_step(warnings: Sequence[Finding], notes: Sequence[Finding]) -> str:
    advice = [*warnings, *(each for each in notes if each.kind == "misfit")]
    usual = "Test the fit on a protocol that it has not seen, with jaxgate predict."
    return next((each.remedy or str(each) for each in advice), usual)


def _determined(result: Outcome) -> dict[str, Estimate]:
    window = result.activation or {} if result.inactivates_itself else {}
    return {
        name: each
        for name, each in tables.shown(result).items()
        if each.identifiable and not each.at_bound and name not in window
    }


def _value(each: Estimate) -> str:
    """With the digits that tell the ends of its interval apart."""
    value, (low, high) = each.value or 0.0, each.interval or (None, None)
    share = (high - low) / abs(value) if value and low is not None and high is not None else 1.0
    digits = 3 if share > 0.03 and not 999 < abs(value) < 1e4 else 4
    ends = " to ".join(tables.number(end, digits) for end in (low, high))
    return f"{tables.number(value, digits)} {each.unit}".strip() + f" ({ends})"
