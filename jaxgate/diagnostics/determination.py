"""Which parameters the data leave open, and what would settle them."""

from collections.abc import Iterator, Sequence

from jaxgate.diagnostics.activation import opens_seldom
from jaxgate.estimation.problem import Problem
from jaxgate.findings import Finding, caution, detail, listed, serious
from jaxgate.stored import Outcome
from jaxgate.uncertainty.intervals import Intervals


def undetermined(result: Outcome, intervals: Intervals) -> Iterator[Finding]:
    """One finding for all of them."""
    problem = intervals.solution.problem
    free = {name: each for name, each in result.parameters.items() if each.free}
    if silent := [x for x in problem.likelihood.gains.names if x in free and free[x].value == 0]:
        yield serious(
            "no gain",
            f"{listed(silent)} came out as 0: those sweeps carry no current with the model's sign, "
            "which is outward positive.",
            "Check their voltages and the reversal potential, or leave them out with --sweeps.",
        )
    loose = [name for name, each in free.items() if not each.identifiable and name not in silent]
    bound = [name for name, each in free.items() if each.at_bound and name not in silent]
    sentences, rest = [], [name for name in loose if name not in bound]
    for name, product in result.combinations.items():
        pair = name.partition("^")[0].split(" x ")
        if product.identifiable and product.interval and len({*pair} & {*loose}) == 2:
            value = f"{product.value:.3g} {product.unit}".strip()
            low, high = product.interval
            sentences.append(
                f"{listed(pair)} are not determined apart; {name} is, as {value} "
                f"(95 %: {low:.3g} to {high:.3g})."
            )
            rest = [each for each in rest if each not in pair]
    if rest:
        sentences.append(f"The data do not determine {listed(rest, 6)}.")
    if bound:
        stopped = [f"{name} stopped at its bound ({free[name].value:.4g})" for name in bound]
        sentences.append(f"{listed(stopped)}: a bound set that, not the data.")
    if sentences:
        remedy = _remedy(result, problem, loose, bound)
        yield caution("undetermined", " ".join(sentences), remedy)
    if any(walker.failed for walker in (*intervals.valley, *intervals.profiles)):
        yield detail("refit", "A refit for an interval did not converge, so that end is left open.")


def _remedy(result: Outcome, problem: Problem, loose: Sequence[str], bound: Sequence[str]) -> str:
    model, gains = problem.model, problem.likelihood.gains.names
    # The built-in bounds lie beyond any channel's values, so only the user's are worth widening.
    if narrow := [name for name in bound if name in result.study["bounds"] or not model.built_in]:
        return f"Widen the bounds of {listed(narrow)}, or fix the value."
    if problem.likelihood.remedy:
        return problem.likelihood.remedy

    def kinds(names: Sequence[str]) -> list[str]:
        return ["gain" if name in gains else name for name in names]

    # A gate that opens nearly every channel is past its ridge against the gain.
    past = () if opens_seldom(result) or not model.closes else model.guide.ridges
    unsettled = kinds([name for name in loose if name not in past])
    for name in unsettled:
        if remedy := model.guide.remedy(name, unsettled, kinds(result.uncertainty["names"])):
            return remedy
    if bound:
        return f"Fix {bound[0]} at a known value, by leaving it out of --free and giving --set."
    return "Fix one at a known value, or let jaxgate design rank the sweeps that would help."
