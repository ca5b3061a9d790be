"""`fit`: from data to a result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import optax

from jaxgate.diagnostics import diagnose
from jaxgate.estimation.batches import Work, run
from jaxgate.estimation.loop import OPTIMIZERS, Optimizer
from jaxgate.estimation.search import Progress, Search
from jaxgate.estimation.solve import Solution, solve
from jaxgate.findings import Finding, Weight, serious
from jaxgate.likelihood.base import Scatter
from jaxgate.measurements import measured
from jaxgate.models.model import SweepModel
from jaxgate.numerics.entry import require_x64
from jaxgate.traces.model import Traces
from jaxgate.uncertainty.covariance import Covariance
from jaxgate.uncertainty.intervals import Intervals, intervals_of
from jaxgate.workflows import assumptions, pipette, posterior, result_fields, weighting
from jaxgate.workflows.options import options_from
from jaxgate.workflows.plan import Data, Plan, plan_fit
from jaxgate.workflows.result import FitResult


def fit(
    data: Data | Sequence[Data],
    free: Sequence[str] | None = None,
    *,
    model: str | SweepModel = "bubble",
    optimizer: str | optax.GradientTransformation | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> FitResult:
    """Fit a model to sweeps by least squares, or to first latencies by maximum likelihood.

    Args:
        data: what `read` or `read_latencies` returns, or a list of those to fit jointly.
        free: exactly the parameters to fit; by default the model's usual ones, and the gain.
        model: "bubble", "bubble-pnp", "bubble-thermal", "hh", "cole-moore", or your own.
        optimizer: "gauss-newton" (the default), "lbfgs", "adam", or any optax optimiser. It acts
            on the logarithms of the positive parameters.
        progress: called with a short line of text as the work goes on.
        also_free: parameters to fit besides the usual ones.
        pore: "pnp", "ohmic", "ghk" or "rectifying", in place of the model's own.
        inactivation: add one slow gate, and free its parameters.
        inactivation_gates: one to three, each with a time to inactivate and a time to recover.
        rundown: fit a steady loss of current from sweep to sweep.
        max_open: a measured steady open probability at the data's highest voltage.
        values: fixed or starting values by name. The gain is 1 unless it is set or free.
        bounds: (low, high) by name, in place of the model's.
        gain: "shared" for one in each file, or "per-sweep".
        weighting: which count the same, "files" (the default), "sweeps" or "points"; or "noise"
            to weigh each file by its fitted noise.
        weights: further factors, for each file a number or a list with one for each sweep.
        loss: "squares", or "robust" to discount stray points.
        profile: find the intervals by profile likelihood.
        starts, seed: how many starts to try, and the seed of those that are random (0).
        posterior: also draw from the posterior, into the result's `posterior` and `draws`.
        priors: by name, as ("normal", mean, SD), ("lognormal", median, factor), or "uniform" or
            "loguniform" with its ends.
        chains, draws: 4 chains by default, which go on until they have mixed.
        max_steps: the limit for each start; 500, or 20,000 with another optimiser.

    Example:
        >>> result = jg.fit(jg.read("hh1952"), model="hh")
        >>> result.converged, round(result.rms, 3)
        (True, 0.278)
    """
    require_x64()
    own = None if optimizer is None or isinstance(optimizer, str) else Optimizer("own", optimizer)
    options = options_from({"free": free, "optimizer": None if own else optimizer, **settings})
    return run(fitting(plan_fit(data, model, options), progress, own))


def fitting(
    plan: Plan, progress: Progress | None = None, optimizer: Optimizer | None = None
) -> Work[FitResult]:
    solution = yield from solving(plan, progress, optimizer)
    result = yield from result_of(plan, solution)
    return replace(result, search=result.search | {"optimizer": "own"}) if optimizer else result


def solving(
    plan: Plan, progress: Progress | None = None, optimizer: Optimizer | None = None
) -> Work[Solution]:
    options = plan.options
    posterior.check(plan)
    optimizer = optimizer or OPTIMIZERS[options.optimizer]
    limit = options.max_steps or optimizer.max_steps
    search = Search(plan.problem, limit, progress or (lambda _: None), optimizer)
    starts = options.starts or plan.problem.model.guide.starts
    robust = options.loss == "robust"
    solution = yield from solve(search, plan.guesses, starts, options.seed, robust)
    solution = yield from pipette.settled(solution, robust)
    return (yield from weighting.reweighted(plan, solution))


def result_of(plan: Plan, solution: Solution, scatter: Scatter | None = None) -> Work[FitResult]:
    """From the best values to a result, with its intervals and findings.

    A `scatter` stands in for the fit's own where the point is not its least loss, as under a
    population. Nothing is refitted then.
    """
    if scatter is None:
        covariance = Covariance(solution.scatter)
        intervals = yield from intervals_of(solution, covariance, plan.options.profile)
    else:
        intervals = Intervals(solution, solution, Covariance(scatter))
    seen = [measured(file) for file in plan.files if isinstance(file, Traces)]
    result = result_fields.described(plan, intervals, seen)
    result = result.telling(
        *_known_before(plan),
        *(each.about(each.subject).as_detail() for found in seen for each in found.findings),
        *intervals.covariance.scatter.warnings,
        *diagnose(result, intervals),
    )
    if scatter is None:
        result = yield from assumptions.tested(result, intervals)
    return posterior.added(result, intervals, plan.options) if plan.options.posterior else result


def _known_before(plan: Plan) -> Iterator[str]:
    """What reading the files and planning the fit found."""
    for file in plan.files:
        if file.kind == "surrogate":
            statement = (
                f"{file.name} is a surrogate, computed from a model: these numbers describe no "
                "real cell."
            )
            remedy = "Fit your own file in its place; a study takes it with --data."
            yield serious("surrogate", statement, remedy, file.name)
        yield from (Finding.of(text).about(file.name) for text in file.warnings)
    yield from plan.choices.warnings
    yield from (Finding.of(text, Weight.NOTE) for text in plan.choices.notes)
