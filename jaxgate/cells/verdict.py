"""The few lines that lead the fits of many cells: what was found, and what to do with it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxgate.cells.results import Cell, Difference, Mean, Summary
from jaxgate.cells.tables import doubtful, headlines_first, rounded
from jaxgate.findings import Finding, Weight, listed
from jaxgate.report.tables import HEADLINES
from jaxgate.stored import grade_of


def verdict_of(summary: Summary) -> dict[str, str]:
    cells = [cell for cell in summary.cells if cell.converged]
    if not cells:
        return {"Found": "Nothing: no cell could be fitted.", "Next": "Fit one of them alone."}
    fitted = [mean for mean in summary.means if not mean.parameter.startswith("measured_")]
    fitted = headlines_first(fitted)
    return {
        "Found": _found(summary, fitted),
        "Fit": _quality(summary, cells),
        "Quote": _quotable(summary, fitted),
        "Next": _next_step(summary, fitted),
    }


def _found(summary: Summary, fitted: list[Mean]) -> str:
    if not (known := [mean for mean in fitted if mean.value is not None]):
        return "No mean of a parameter."
    names = list(dict.fromkeys(mean.parameter for mean in known))
    names = ([name for name in HEADLINES if name in names] or names)[:4]
    group = known[0].group
    own = {x.parameter: x for x in summary.means if x.group == group and x.value is not None}
    text = "; ".join(f"{name} {_value(own[name])}" for name in names if name in own)
    text = f"In {group}, {text}." if group else f"{text}."
    if "measured_v_half" in own:
        text += f" Measured without a model, v_half is {_value(own['measured_v_half'])}."
    compared = [x for x in summary.differences if x.parameter in names and x.interval]
    clear = [x for x in compared if x.q10 or _excludes_none(x)]
    clear = [
        x for x in clear if x.q10 or not any(y.q10 and y.parameter == x.parameter for y in clear)
    ]
    if clear:
        told = (_difference(each, summary.differences) for each in clear[:4])
        return f"{text} Between the groups: {'; '.join(told)}."
    return text + " None of these differs clearly between the groups." * bool(compared)


def _excludes_none(each: Difference) -> bool:
    low, high = each.interval or (0, 1)
    return not low <= each.ratio <= high


def _difference(each: Difference, every: Sequence[Difference]) -> str:
    """With the measured one, since an error of the model can differ between the groups too."""
    sign = "/" if each.ratio else "-"
    what = "Q10" if each.q10 else f"{each.group} {sign} {each.reference}"
    twin = f"measured_{each.parameter}", each.group, each.reference
    measured = (x for x in every if (x.parameter, x.group, x.reference) == twin and x.interval)
    beside = "".join(f", without a model {_value(x)}" for x in measured)
    return f"{each.parameter}, {what} {_value(each)}{beside}"


def _value(each: Mean | Difference) -> str:
    value, low, high = (rounded(x or 0, 3) for x in (each.value, *(each.interval or ())))
    return f"{value} {each.unit}".strip() + f" ({low} to {high})"


def _quality(summary: Summary, cells: Sequence[Cell]) -> str:
    text = f"{len(cells)} of {len(summary.cells)} cells converged"
    text += f", and {len(summary.excluded)} more were left out" * bool(summary.excluded)
    if not (graded := [cell.data for cell in cells if cell.data.get("peak")]):
        return f"{text}."
    grades = [f"{grade} in {n}" for grade, n in Counter(map(grade_of, graded)).most_common()]
    share = 100 * np.median([each["rms"] / each["peak"] for each in graded])
    return f"{text}. The fit is {listed(grades)}; the median rms is {share:.2g} % of the peak."


def _quotable(summary: Summary, fitted: list[Mean]) -> str:
    if any(cell.data.get("kind") == "surrogate" for cell in summary.cells):
        return "Nothing: some of these are surrogate data."
    if summary.warnings and Finding.of(summary.warnings[0]).weight >= Weight.SERIOUS:
        return "No mean of the model, while the first warning holds."
    whole = [x for x in fitted if x.value is not None and (x.pooled or x.n_determined == x.n_cells)]
    loose = list(dict.fromkeys(mean.parameter for mean in fitted if mean not in whole))
    if not whole:
        return "No mean of the model; a cell's own value where cells.csv calls it determined."
    if not loose:
        return "Every mean in the table, with its interval."
    if known := list(dict.fromkeys(x.parameter for x in whole if x.parameter not in loose)):
        return f"The means of {listed(known, 12)}, with their intervals; not {listed(loose, 9)}."
    return "The means that the table gives from all cells of a group, with their intervals."


def _next_step(summary: Summary, fitted: list[Mean]) -> str:
    warnings = [*map(Finding.of, summary.warnings)]
    if summary.failed:
        return "Mend the cells that failed, or leave them out with --exclude."
    is_grave = warnings and warnings[0].weight >= Weight.SERIOUS
    is_pooled = any(mean.pooled for mean in fitted)
    if not is_grave and is_pooled and (cells := doubtful(summary)):
        return (
            f"Look at the {len(cells)} doubtful cell(s), and see whether the means hold when "
            "--exclude leaves them out."
        )
    usual = "Test a cell's fit on a protocol that it has not seen, with jaxgate predict."
    return next((each.remedy for each in warnings if each.remedy), usual)
