"""Whether the search ended where it should."""

from collections.abc import Iterator

from jaxgate.findings import Finding, caution, fatal, serious
from jaxgate.stored import Outcome
from jaxgate.uncertainty.intervals import Intervals


def convergence(result: Outcome, intervals: Intervals) -> Iterator[Finding]:
    solution, walkers = intervals.solution, (*intervals.valley, *intervals.profiles)
    if not solution.converged:
        first = "Raise --max-steps, start" if solution.cut_short else "Start"
        yield fatal(
            "not converged",
            f"The fit did not converge in {solution.steps} steps, so do not use its numbers.",
            f"{first} elsewhere with --set, or free fewer parameters.",
        )
    elif not result.converged:
        yield fatal(
            "not resolved",
            "The model is not resolved at these values even on its finest grid, so do not use its "
            "numbers.",
            "Narrow --bounds, or start elsewhere with --set.",
        )
    if any(walker.better is not None for walker in walkers):
        yield serious("better fit", "A better fit than this one exists.", "Raise --starts.")
    if not solution.problem.freedom:
        yield caution(
            "no freedom",
            "There are as many free parameters as points, so no error can be estimated.",
            "Free fewer with --free.",
        )
