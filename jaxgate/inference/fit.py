"""`fit`: from data to a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import optax

from jaxgate.inference import findings, record
from jaxgate.inference.dataset import Data
from jaxgate.inference.intervals import Intervals, intervals_of
from jaxgate.inference.models import MODELS, find_model
from jaxgate.inference.models.interface import Model
from jaxgate.inference.options import options_from
from jaxgate.inference.plan import Plan, plan_fit
from jaxgate.inference.result import FitResult
from jaxgate.inference.search import Progress
from jaxgate.inference.solve import Solution, solve
from jaxgate.inference.uncertainty import dominant, spread_of
from jaxgate.numerics.entry import require_x64


def fit(
    data: Data | Sequence[Data],
    free: Sequence[str] | None = None,
    *,
    model: str | Model = "bubble",
    optimizer: optax.GradientTransformation | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> FitResult:
    """Fit a model to sweeps by least squares, or to first latencies by maximum likelihood.

    Args:
        data: what `read` or `read_latencies` returns, or a list of those to fit jointly.
        free: exactly the parameters to fit. By default qb, Db, sigma and gain, and k and v_ref
            if there are several holding potentials.
        model: "bubble", "bubble-pnp", "hh", "cole-moore", or a `Model` of your own.
        optimizer: any optax optimiser, to act on the logarithms of the positive parameters. By
            default, L-BFGS in coordinates that the Jacobian rescales as it goes.
        progress: called with a short line of text as the work goes on.
        values: fixed or starting values by name. The gain is 1 unless it is set or free.
        bounds: (low, high) by name, in place of the model's.
        gain: "shared" for one in each file, or "per-sweep".
        weighting: which count the same, "files" (the default), "sweeps" or "points".
        weights: further factors, for each file a number or a list with one for each sweep.
        loss: "squares", or "robust" to discount stray points.
        profile: find the intervals by profile likelihood.
        starts, seed: how many starts to try (4), and the seed of all but the first (0).
        max_steps: the limit for each start; 500, or 20,000 with an optimiser of your own.

    Example:
        >>> result = jg.fit(jg.read("hh1952"), model="hh")
        >>> result.converged, round(result.rms, 3)
        (True, 0.278)
    """
    require_x64()
    plan = plan_fit(data, find_model(model), options_from({"free": free, **settings}))
    return conclude(plan, solve(plan, progress or (lambda _: None), optimizer))


def conclude(plan: Plan, solution: Solution) -> FitResult:
    problem, best, options = solution.search.problem, solution.best, plan.options
    spread = spread_of(problem, best)
    intervals = intervals_of(solution, spread, options.profile)
    estimates, products = findings.estimates(plan, intervals), findings.products(plan, intervals)
    files = record.data_of(plan, best.point)
    counts = np.array([file["n_points"] for file in files])
    squares = np.array([file["rms"] or 0.0 for file in files]) ** 2
    alike = len({file["unit"] for file in files}) == 1 and not problem.latencies
    n_free = intervals.centre.size
    with np.errstate(divide="ignore"):
        deviance = best.point.loss if problem.latencies else float(counts @ np.log(squares))
    return FitResult(
        model=problem.model.name,
        converged=bool(best.converged),
        rms=float(np.sqrt(counts @ squares / counts.sum())) if alike else None,
        unit=files[0]["unit"] if alike else None,
        n_points=int(counts.sum()),
        n_free=n_free,
        aicc=_aicc(deviance, n_free + len(files) * (not problem.latencies), int(counts.sum())),
        parameters=estimates,
        combinations={name: product[0] for name, product in products.items()},
        warnings=[
            *input_warnings(plan),
            *_search_warnings(solution, intervals),
            *_data_warnings(plan, intervals),
            *findings.warnings_about(plan, estimates, products),
        ],
        notes=plan.choices.notes,
        data=files,
        uncertainty={
            "names": list(findings.coordinates_of(plan)),
            "correlation": (spread.covariance / np.outer(spread.errors, spread.errors)).tolist(),
            "scaled_errors": spread.errors.tolist(),
            "quantile": spread.quantile,
            "correlated_residuals": bool(spread.correlated),
            "inflation": spread.inflation,
            "directions": findings.directions(plan, intervals),
        },
        profiles=findings.profiles(plan, intervals) if options.profile else {},
        search={
            "optimizer": solution.optimizer,
            "steps": best.steps,
            "starts": options.starts,
            "starts_agreeing": solution.agreeing,
            "seed": options.seed,
        },
        study=record.study_of(plan, [file.name for file in plan.files]),
        versions=record.versions(),
        curves=record.curves_of(problem, best.point),
        own_model=None if problem.model in MODELS.values() else problem.model,
    )


def input_warnings(plan: Plan) -> list[str]:
    """What is known before the fit begins."""
    surrogates = [
        f"{file.name} is a surrogate, computed from a model: these numbers describe no real cell."
        for file in plan.files
        if file.kind == "surrogate"
    ]
    reading = [f"{file.name}: {text}" for file in plan.files for text in file.warnings]
    return [*surrogates, *reading, *plan.choices.warnings]


def _aicc(deviance: float, parameters: int, points: int) -> float | None:
    if points <= parameters + 1 or not np.isfinite(deviance):
        return None
    return deviance + 2 * parameters * points / (points - parameters - 1)


def _search_warnings(solution: Solution, intervals: Intervals) -> list[str]:
    troubles = {walker.trouble for walker in (*intervals.valley, *intervals.profiles)}
    checks = {
        f"The fit did not converge in {solution.best.steps} steps, so do not use its numbers. "
        "Raise --max-steps, start elsewhere with --set, or free fewer parameters.": (
            not solution.best.converged
        ),
        "A profile found a better fit than this one: raise --starts.": "lower" in troubles,
        "A refit along a profile did not converge, so that side of its interval is left open.": (
            "failed" in troubles
        ),
        "There are as many free parameters as points, so no error can be estimated.": (
            not intervals.problem.degrees_of_freedom
        ),
    }
    return [text for text, holds in checks.items() if holds]


def _data_warnings(plan: Plan, intervals: Intervals) -> list[str]:
    problem, best, spread = intervals.problem, intervals.best, intervals.spread
    if problem.latencies:
        times = ", ".join(f"{x:g}" for x in problem.data.time_ms[dominant(best.point)][:5])
        text = (
            f"The model can hardly give the latencies at {times} ms, and they dictate the fit, so "
            "no intervals are given. Check those sweeps, or censor all sweeps at an earlier time."
        )
        return [text] if times else []
    data = problem.data
    sentences = [
        f"The residuals of {plan.files[file].name} are correlated (lag one: {rho:.2f}), from "
        "filtering, channel noise or a model that misses the curves. The errors allow for it, and "
        f"are typically {spread.inflation:.1f} times those for independent noise."
        for file, rho in spread.correlated.items()
    ]
    missed = np.sqrt(best.point.loss / (best.member.weight @ data.value**2))
    if missed > (0.2 if spread.correlated else 0.7):
        sentences.append(
            f"The fit is poor: its residuals are {100 * missed:.0f} % of the signal, so its "
            "numbers mean little. Check the voltages, the gain and the time window."
        )
    if stray := np.count_nonzero(best.member.weight < 0.2 * data.weight):
        sentences.append(
            f"The robust loss gives {stray} stray point(s) under a fifth of their weight."
        )
    return sentences
