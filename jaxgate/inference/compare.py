"""Several models on the same data, judged also on sweeps that they were not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgate.errors import InputError, unknown
from jaxgate.inference.dataset import Data
from jaxgate.inference.fit import conclude
from jaxgate.inference.models import find_model
from jaxgate.inference.models.interface import Model
from jaxgate.inference.options import Options, options_from
from jaxgate.inference.plan import Plan, plan_fit
from jaxgate.inference.result import FitResult
from jaxgate.inference.search import Progress
from jaxgate.inference.solve import Solution, solve
from jaxgate.numerics.entry import require_x64

DEFAULT_MODELS = ("bubble", "hh", "cole-moore")
_FOLDS = 12


@dataclass(frozen=True)
class Comparison:
    """One model's fit, and for each file its rms on sweeps left out (None if a refit failed)."""

    result: FitResult
    held_out_rms: list[float] | None


def compare(
    data: Data | Sequence[Data],
    models: Sequence[str | Model] = DEFAULT_MODELS,
    *,
    progress: Progress | None = None,
    **settings: Any,
) -> list[Comparison]:
    """Fit each model, then refit it with each sweep left out in turn and predict that sweep.

    The settings are those of `fit`. A name in `free`, `values` or `bounds` applies to the models
    that have it; a model that has none of the free names frees its usual ones. More than 12 sweeps
    are left out in 12 groups. With a gain for each sweep, a left-out sweep still sets its own gain.
    """
    require_x64()
    plans = plan_comparison(data, models, options_from(settings))
    return [judge(plan, progress or (lambda _: None)) for plan in plans]


def plan_comparison(
    data: Data | Sequence[Data], models: Sequence[str | Model], options: Options
) -> list[Plan]:
    found = [find_model(model) for model in dict.fromkeys(models)]
    known = dict.fromkeys([*(name for model in found for name in model.parameters), "gain"])
    for name in [*(options.free or ()), *options.values, *options.bounds]:
        if name not in known:
            raise unknown("parameter", name, known)
    plans = [plan_fit(data, model, _options_for(model, options)) for model in found]
    if not plans or plans[0].problem.latencies:
        raise InputError("a comparison needs sweeps, and at least one model: fit latencies alone.")
    return plans


def _options_for(model: Model, options: Options) -> Options:
    names = {*model.parameters, "gain"}
    free = [name for name in options.free or () if name in names]
    return replace(
        options,
        free=free if set(free) - {"gain"} else None,
        values={name: value for name, value in options.values.items() if name in names},
        bounds={name: value for name, value in options.bounds.items() if name in names},
    )


def judge(plan: Plan, progress: Progress) -> Comparison:
    solution = solve(plan, lambda text: progress(f"{plan.problem.model.name}: {text}"))
    return Comparison(conclude(plan, solution), _held_out(solution))


def _held_out(solution: Solution) -> list[float] | None:
    problem, best = solution.search.problem, solution.best
    data = problem.data
    folds = min(len(data.sweeps.name), _FOLDS)
    if folds < 2:
        return None
    fold = data.sweep % folds
    members = [best.member._replace(weight=best.member.weight * (fold != i)) for i in range(folds)]
    descents = solution.search.run([best.point.x] * folds, members, "leaving sweeps out")
    if not all(descent.converged for descent in descents):
        return None
    predicted = np.zeros(fold.size)
    for i, descent in enumerate(descents):
        point = descent.point
        own = problem.point(point.x, point.linear, best.member).gains
        trained = np.bincount(problem.group[data.sweep], descent.member.weight) > 0
        point = point._replace(gains=np.where(trained, point.gains, own))
        predicted[fold == i] = problem.fitted(point)[fold == i]
    squares = np.bincount(data.file, (predicted - data.value) ** 2) / np.bincount(data.file)
    return np.sqrt(squares).tolist()
