"""A fit of many samples, condensed to block means for the refits that stay near it.

Each block gets the model's value at its mean time, plus its mean residual. So averaging does not
bias the fit itself, and a refit errs only as far as the *change* of the model bends within a block.
"""

from dataclasses import replace

from jaxgate.estimation.batches import Work
from jaxgate.estimation.solve import Solution, coarser


def condensed(solution: Solution) -> Work[Solution]:
    """At its own least loss. The same solution, if that has few samples or robust weights."""
    problem, (x, _, gains, *_) = solution.problem, solution.point
    likelihood, data = problem.likelihood, problem.likelihood.data
    residual = data.value - likelihood.fitted(gains, data.sweep, solution.linear[0])
    residuals = replace(likelihood, data=replace(data, value=residual))
    rough = coarser(replace(problem, likelihood=residuals))
    if rough is None or (solution.constraints.weight != data.weight).any():
        return solution
    search, means = replace(solution.search, problem=rough), rough.likelihood
    ((_, linear),) = yield from search.evaluate([x], search.problem.constraints)
    value = means.data.value + means.fitted(gains, means.data.sweep, linear[0])
    problem = replace(rough, likelihood=replace(means, data=replace(means.data, value=value)))
    search = replace(search, problem=problem)
    (best,) = yield from search.descend([x], [problem.constraints], "condensing")
    if not best.converged:
        return solution
    return replace(
        solution, search=search, constraints=problem.constraints, point=best.best, linear=linear
    )
