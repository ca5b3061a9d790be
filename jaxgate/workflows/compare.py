"""Several models on the same data, judged also on sweeps that they were not fitted to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate.errors import InputError, unknown
from jaxgate.estimation.batches import Work, side_by_side
from jaxgate.estimation.search import Progress
from jaxgate.estimation.solve import Solution
from jaxgate.models import find_model
from jaxgate.models.conditions import first_step
from jaxgate.models.model import SweepModel
from jaxgate.numerics.entry import require_x64
from jaxgate.stored import Comparison
from jaxgate.uncertainty.condensed import condensed
from jaxgate.workflows.conditions import CONDITIONS
from jaxgate.workflows.fit import result_of, solving
from jaxgate.workflows.options import Options, options_from
from jaxgate.workflows.plan import Data, Plan, parameters_of, plan_fit

DEFAULT_MODELS = ("bubble", "hh", "cole-moore")
CLOSING_MODELS = ("bubble-thermal", "hh", "cole-moore")
_FOLDS = 12


def compare(
    data: Data | Sequence[Data],
    models: Sequence[str | SweepModel] = DEFAULT_MODELS,
    *,
    progress: Progress | None = None,
    **settings: Any,
) -> list[Comparison]:
    """Fit each model, then refit it with each sweep left out in turn and predict that sweep.

    The settings are those of `fit`. All models get the same conditions, and the same pore if one is
    named. Any other name in `free`, `values` or `bounds` applies to the models that have it; a
    model that has none of the free names frees its usual ones. For a protocol of several steps,
    `bubble-thermal` takes the place of `bubble` among the default models. More than 12 sweeps are
    left out in 12 groups. With a gain for each sweep, a left-out sweep still sets its own gain.

    Example:
        >>> (judged,) = jg.compare(jg.read("hh1952"), ["hh"])
        >>> round(judged.held_out_rms[0], 3)
        0.304
    """
    require_x64()
    return judge(plan_comparison(data, models, options_from(settings)), progress)


def plan_comparison(
    data: Data | Sequence[Data], models: Sequence[str | SweepModel], options: Options
) -> list[Plan]:
    if models is DEFAULT_MODELS and _has_more_than_steps(data):
        models = CLOSING_MODELS
    found = [find_model(x, *options.parts) for x in dict.fromkeys(models)]
    known = dict.fromkeys([*(name for model in found for name in parameters_of(model)), "gain"])
    settings = options.values.keys() - {*CONDITIONS}
    for name in [*(options.free or ()), *options.also_free, *settings, *options.bounds]:
        if name not in known:
            raise unknown("parameter", name, known)
    plans = [plan_fit(data, model, _options_for(model, options)) for model in found]
    if not plans or not plans[0].problem.likelihood.has_gain:
        raise InputError("a comparison needs sweeps, and at least one model: fit latencies alone.")
    return plans


def _has_more_than_steps(data: Any) -> bool:
    files = data if isinstance(data, list | tuple) else [data]
    sweeps = [sweep for file in files for sweep in getattr(file, "sweeps", ())]
    if any(getattr(file, "series_resistance_MOhm", None) for file in files):
        return True
    return any(first_step(x.command, x.time_ms[-1])[2] < np.inf for x in sweeps)


def _options_for(model: SweepModel, options: Options) -> Options:
    names = {*parameters_of(model), "gain"}
    free = [name for name in options.free or () if name in names]
    own = {*free} & {*model.parameters} - {*CONDITIONS}
    also = [name for name in [*options.also_free, *([] if own else free)] if name in names]
    return replace(
        options,
        free=free if own else None,
        also_free=also,
        values={k: x for k, x in options.values.items() if k in {*names, *CONDITIONS}},
        bounds={name: value for name, value in options.bounds.items() if name in names},
        max_open=options.max_open if model.closes else None,
        posterior=False,
        priors={},
    )


def judge(plans: Sequence[Plan], progress: Progress | None) -> list[Comparison]:
    """Side by side, so that the models compile at the same time."""
    return [*side_by_side(_judging(plan, progress) for plan in plans)]


def _judging(plan: Plan, progress: Progress | None) -> Work[Comparison]:
    name = plan.problem.model.name
    solution = yield from solving(plan, progress and (lambda text: progress(f"{name}: {text}")))
    result = yield from result_of(plan, solution)
    return Comparison(result, (yield from _held_out(solution)))


def _held_out(solution: Solution) -> Work[list[float] | None]:
    search, likelihood, whole = solution.search, solution.problem.likelihood, solution.constraints
    data = likelihood.data
    folds = min(len(data.sweeps), _FOLDS)
    if folds < 2:
        return None
    means = yield from condensed(solution)
    fold, weight = means.problem.likelihood.data.sweep % folds, means.constraints.weight
    parts = [means.constraints._replace(weight=weight * (fold != i)) for i in range(folds)]
    starts = [solution.point.x] * folds
    descents = yield from means.search.descend(starts, parts, "leaving sweeps out")
    if not all(descent.converged for descent in descents):
        return None
    refits = yield from search.evaluate([descent.best.x for descent in descents], whole)
    fold, predicted = data.sweep % folds, np.zeros(data.sweep.size)
    for i, (descent, (own, linear)) in enumerate(zip(descents, refits, strict=True)):
        trained = np.bincount(likelihood.gains.of_sweep[data.sweep], fold != i, own.gains.size)
        gains = np.where(trained > 0, descent.best.gains, own.gains)
        predicted[fold == i] = likelihood.fitted(gains, data.sweep, linear[0])[fold == i]
    squares = np.bincount(data.file, (predicted - data.value) ** 2) / np.bincount(data.file)
    return np.sqrt(squares).tolist()
