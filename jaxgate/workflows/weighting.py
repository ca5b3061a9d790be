"""Refits with weights that the residuals set: for each file's noise, and for sweeps that scatter.

Plain least squares reads the chance sizes of a few sweeps as voltage dependence. That can carry a
rate tenfold from the truth, where no interval from the slopes holds. Generalised least squares
counts a sweep's size for only as much as the scatter allows, and takes the rest from its shape.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from jaxgate.estimation.batches import Work
from jaxgate.estimation.solve import Solution, solve
from jaxgate.findings import Finding, note
from jaxgate.likelihood import weights
from jaxgate.parameters import Vector
from jaxgate.workflows.plan import Plan

_ROUNDS = 20
_SETTLED = 0.02  # of a file's weight
_QUIETEST = 1e-4  # the least noise that a sweep's shape is taken to have, as a share of the peak


def reweighted(plan: Plan, solution: Solution) -> Work[Solution]:
    if plan.options.weighting == "noise":
        solution = yield from _settled(plan, solution)
    if not solution.converged:
        return solution
    files = solution.scatter.files
    scattered = [bool(file.get("sweep_scatter") and file["noise"]) for file in files]
    # Sizes that follow a trend are no matter of chance, and the user is told to fit that.
    if not any(scattered) or any(
        Finding.of(x).kind == "rundown" for x in solution.scatter.warnings
    ):
        return solution
    scatter_over_noise = [
        file["sweep_scatter"] / max(file["noise"], _QUIETEST * file["peak"]) if used else 0.0
        for file, used in zip(files, scattered, strict=True)
    ]
    refit = yield from _settled(plan, solution, np.array(scatter_over_noise))
    # Shapes are trusted over sizes only if the model has the shapes right.
    if not refit.converged or any(x["misfit"] for x in compress(refit.scatter.files, scattered)):
        return solution
    for source, file, plain in zip(plan.files, refit.scatter.files, files, strict=True):
        file["least_rms"] = plain["rms"]
        if file.get("sweep_scatter"):
            said = (
                f"The sweeps of {source.name} differ from the model in size, by "
                f"{100 * file['sweep_scatter']:.2g} % (SD), but not in shape. So the fit is by "
                "generalised least squares, which leans on their shapes."
            )
            plan.choices.notes.append(note("sweep scatter", said, subject=source.name))
    return refit


def _settled(plan: Plan, solution: Solution, scatter: Vector | None = None) -> Work[Solution]:
    """`scatter` is that of each file's sweeps in size, over its noise."""
    options = plan.options
    for _ in range(_ROUNDS):
        problem, likelihood = solution.problem, solution.problem.likelihood
        data, before = likelihood.data, likelihood.size_effect
        fitted = likelihood.fitted(solution.point.gains, data.sweep, solution.linear[0])
        weight, effect = data.weight, None
        if options.weighting == "noise":
            trusted = solution.constraints.weight
            misses = weights.whitened((data.value - fitted)[None], before, trusted, data.sweep)[0]
            weight = weights.by_noise(data, misses, trusted / data.weight, options.weights)
        settled = np.abs(np.log(weight / data.weight)).max() < _SETTLED
        if scatter is not None:
            effect = scatter[data.file] * fitted / np.sqrt(weight)
            settled &= before is not None and weight @ (effect - before) ** 2 < len(data.sweeps)
        if settled or not solution.converged:
            return solution
        likelihood = replace(likelihood, data=replace(data, weight=weight), size_effect=effect)
        search = replace(solution.search, problem=replace(problem, likelihood=likelihood))
        guesses, starts = (
            [solution.point.x, *plan.guesses],
            options.starts or problem.model.guide.starts,
        )
        refit = yield from solve(search, guesses, starts, options.seed, options.loss == "robust")
        solution = replace(refit, steps=solution.steps + refit.steps)
    return replace(solution, converged=False)
