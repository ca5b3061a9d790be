"""A fit of many samples, condensed to block means for the refits that stay near it.

Each block gets the model's value at its mean time, plus its mean residual. So averaging does not
bias the fit itself, and a refit errs only as far as the *change* of the model bends within a block.
"""

from dataclasses import replace

from jaxgate.estimation.batches import Work
from jaxgate.estimation.problem import Problem
from jaxgate.estimation.solve import Solution, coarser


def condensed(solution: Solution) -> Work[Solution]:
    """At its own least loss. The same solution, if that has few samples or robust weights."""
    problem, gains = solution.problem, solution.point.gains
    likelihood, data = problem.likelihood, problem.likelihood.data
    residual = data.value - likelihood.fitted(gains, data.sweep, solution.linear[0])
    residuals = replace(likelihood, data=replace(data, value=residual))
    rough = coarser(replace(problem, likelihood=residuals))
    if rough is None or (solution.constraints.weight != data.weight).any():
        return solution
    found = yield from _on_means(solution, rough)
    # The race's coarse grid is compiled already, but in a flat valley it may be too rough.
    if found is None and rough.model != problem.model:
        found = yield from _on_means(solution, replace(rough, model=problem.model))
    return found or solution


def _on_means(solution: Solution, residuals: Problem) -> Work[Solution | None]:
    """`residuals` has the block means of the solution's. None if its fit does not converge."""
    (x, _, gains, *_), means = solution.point, residuals.likelihood
    search = replace(solution.search, problem=residuals)
    ((_, linear),) = yield from search.evaluate([x], residuals.constraints)
    value = means.data.value + means.fitted(gains, means.data.sweep, linear[0])
    problem = replace(residuals, likelihood=replace(means, data=replace(means.data, value=value)))
    search = replace(search, problem=problem)
    (best,) = yield from search.descend([x], [problem.constraints], "condensing")
    if not best.converged:
        return None
    return replace(
        solution, search=search, constraints=problem.constraints, point=best.best, linear=linear
    )
