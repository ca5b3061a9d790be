"""`fit`: from data to a result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import optax

from jaxgate.estimation.batches import Work, run
from jaxgate.estimation.loop import OPTIMIZERS, Optimizer
from jaxgate.estimation.search import Progress, Search
from jaxgate.estimation.solve import Solution, solve
from jaxgate.models.gated import Gated
from jaxgate.models.model import SweepModel
from jaxgate.numerics.entry import require_x64
from jaxgate.uncertainty import activation, findings, onset
from jaxgate.uncertainty.covariance import Covariance
from jaxgate.uncertainty.intervals import intervals_of
from jaxgate.workflows import posterior, record, remarks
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
        max_open: a measured steady open probability at the data's highest voltage.
        values: fixed or starting values by name. The gain is 1 unless it is set or free.
        bounds: (low, high) by name, in place of the model's.
        gain: "shared" for one in each file, or "per-sweep".
        weighting: which count the same, "files" (the default), "sweeps" or "points".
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
    result = yield from concluding(plan, solution)
    return replace(result, search=result.search | {"optimizer": "own"}) if optimizer else result


def solving(
    plan: Plan, progress: Progress | None = None, optimizer: Optimizer | None = None
) -> Work[Solution]:
    options = plan.options
    posterior.check(plan)
    optimizer = optimizer or OPTIMIZERS[options.optimizer]
    limit = options.max_steps or optimizer.max_steps
    search = Search(plan.problem, limit, progress or (lambda _: None), optimizer)
    starts = options.starts or plan.problem.model.starts
    return solve(search, plan.guesses, starts, options.seed, options.loss == "robust")


def concluding(plan: Plan, solution: Solution) -> Work[FitResult]:
    problem, point, options = solution.problem, solution.point, plan.options
    model, read = problem.model, partial(solution.search.read, point.x)
    weight = solution.constraints.weight
    covariance = Covariance(problem.likelihood.scatter(model, point, solution.linear, weight, read))
    intervals = yield from intervals_of(solution, covariance, options.profile)
    free, products = findings.estimates(intervals), findings.products(intervals)
    combinations = {name: product[0] for name, product in products.items()}
    quoted, curve = activation.activation(intervals)
    follower = {name: quoted.pop(name) for name in quoted.keys() - activation.QUANTITIES}
    follower = {name: replace(each, free=False) for name, each in follower.items()}
    moved = yield from onset.dependence(intervals, free | combinations)
    files, errors = record.data_of(problem, covariance.scatter.files), covariance.errors
    result = FitResult(
        model=model.name,
        converged=solution.converged and not remarks.unresolved(solution),
        **record.goodness(files, float(point.loss), intervals.centre.size),
        parameters=free | record.fixed_values(plan) | follower,
        combinations=combinations,
        warnings=[
            *remarks.about_input(plan),
            *remarks.about_search(intervals),
            *remarks.about_noise(plan, covariance),
            *findings.warnings_about(problem, free, products),
            *activation.warnings_about(quoted, curve),
            *remarks.about_leak(plan, curve, files),
        ],
        notes=[*plan.choices.notes, *onset.note(moved, free | combinations, problem.space)],
        data=files,
        uncertainty={
            "names": list(free),
            "correlation": (covariance.matrix / np.outer(errors, errors)).tolist(),
            "scaled_errors": errors.tolist(),
            "quantile": float(np.median(covariance.quantiles)),
            "quantiles": covariance.quantiles.tolist(),
            "curvature": covariance.scatter.curvature.tolist(),
            "correlated_residuals": any(file.get("lag_one") is not None for file in files),
            "inflation": covariance.inflation,
            "directions": findings.directions(intervals),
        },
        profiles=findings.profiles(intervals) if options.profile else {},
        search={
            "optimizer": options.optimizer,
            "steps": solution.steps,
            "starts": options.starts or model.starts,
            "starts_agreeing": solution.agreeing,
            "seed": options.seed,
            **record.grid_of(solution),
            **({} if model.built_in else {"model": "own"}),
        },
        study=record.study_of(plan),
        versions=record.versions(),
        curves=record.curves_of(solution),
        own_model=None if model.built_in else model,
        pore=model.pore.name if isinstance(model, Gated) and problem.likelihood.has_gain else None,
        activation=quoted or None,
        activation_curve=curve,
        onset=moved,
    )
    return posterior.added(result, intervals, options) if options.posterior else result
