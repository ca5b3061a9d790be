"""`posterior=True`: from a finished fit to draws, their summary and its warnings."""

from dataclasses import replace
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgate.errors import ComputationError
from jaxgate.estimation.solve import RESOLVED, Solution
from jaxgate.findings import caution, listed, serious
from jaxgate.parameters import Vector
from jaxgate.posterior import bands, summary
from jaxgate.posterior.target import Priors, approximate, priors_of, target_of
from jaxgate.uncertainty import activation, estimates
from jaxgate.uncertainty.intervals import Intervals
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import Plan
from jaxgate.workflows.result import FitResult

if TYPE_CHECKING:
    from jaxgate.posterior.chains import Chains, Move

_LENGTHS = 200, 300, 450, 700, 1000, 1500, 2000  # at which chains may stop, if no length is set
_COARSE = 10 * RESOLVED  # the farthest draws may be less well resolved than the fit

# By name: a quantity's weights on the coordinates, and its scale if it is signed.
Quantities = dict[str, tuple[Vector, float | None]]


def check(plan: Plan) -> None:
    """Before the fit, so that a mistake costs no time."""
    if plan.options.posterior:
        priors_of(plan.problem, plan.options.priors)
    elif plan.options.priors:
        plan.choices.warnings.append(
            caution("posterior", "The priors had no effect: they act only with --posterior.")
        )


def added(result: FitResult, intervals: Intervals, options: Options) -> FitResult:
    """A posterior that cannot be drawn does not cost the fit."""
    try:
        if not result.converged or not intervals.covariance.known:
            raise ComputationError("it needs a converged fit whose errors can be estimated")
        return _sampled(result, intervals, options)
    except ComputationError as error:
        return result.telling(serious("posterior", f"There is no posterior: {error}."))


def _sampled(result: FitResult, intervals: Intervals, options: Options) -> FitResult:
    from jaxgate.posterior import chains as nuts

    solution, covariance, quantities = intervals.solution, intervals.covariance, _named(intervals)
    priors, words = priors_of(solution.problem, options.priors)
    target = target_of(solution, covariance, priors)
    guess = approximate(solution, covariance, target, options.seed)
    chains = nuts.Chains.started(
        target, guess, options.chains, options.seed, solution.search.progress
    )
    chains.warm_up()
    moves, draws, found = _drawn(chains, quantities, options.draws)
    rows = np.concatenate(moves.draw.coordinates)
    solution.search.progress("posterior: predictive bands")
    troubles = _troubles(found, moves.divergent, intervals, rows, priors)
    coordinates = {name: rows @ weights for name, (weights, _) in quantities.items()}
    for name, (coordinate, scale) in _activation(result, solution, rows).items():
        coordinates[name] = coordinate
        draws[name] = _values(coordinate, scale).reshape(moves.divergent.shape)
        found[name] = summary.described(draws[name])
        if result.estimates[name].method == activation.EXTRAPOLATED:
            found[name]["interval"] = None
    set_by = {
        name: causes
        for name, coordinate in coordinates.items()
        if not troubles and (causes := summary.causes(name, coordinate, rows, priors, [*words]))
    }
    sampling = {
        "mixed": not troubles,
        "chains": options.chains,
        "draws": moves.divergent.shape[1],
        "warm_up": sum(nuts.WINDOWS),
        "divergences": int(moves.divergent.sum()),
        "gradients_per_draw": float(moves.steps.mean()),
        "priors": words,
        "set_by": set_by,
    }
    rms = [file["rms"] for file in result.data]
    return replace(
        result,
        posterior={k: x | {"interval": None} for k, x in found.items()} if troubles else found,
        sampling=sampling,
        draws=draws,
        bands=() if troubles else bands.bands_of(solution, rows, result.curves, rms, options.seed),
        versions=result.versions | {"blackjax": version("blackjax")},
    ).telling(*(troubles[:1] or _cautions(sampling)))


def _named(intervals: Intervals) -> Quantities:
    """The free parameters, and the products that the fit reports."""
    parameters = estimates.coordinates_of(intervals.solution.problem)
    rows = dict(zip(parameters, np.eye(len(parameters)), strict=True))
    named: Quantities = {name: (rows[name], each.scale) for name, each in parameters.items()}
    for name, (_, a, b) in estimates.products(intervals).items():
        named[name] = rows[a] + float(name.removeprefix(f"{a} x {b}")[1:] or 1) * rows[b], None
    return named


def _activation(result: FitResult, solution: Solution, rows: Vector) -> Quantities:
    """The coordinate of each draw's v_half and the like, where all have one and they differ."""
    if not (known := activation.quantities(solution.problem)):
        return {}
    distinct, index = np.unique(rows[:, : solution.point.x.size], axis=0, return_inverse=True)
    found = np.array([activation.steady_at(solution.problem, x).coordinates for x in distinct])
    return {
        name: (column[index.ravel()], parameter.scale)
        for (name, parameter), column in zip(known.items(), found.T, strict=True)
        if name in result.estimates and np.isfinite(column).all() and np.ptp(column) > 1e-12
    }


def _values(coordinate: Vector, scale: float | None) -> Vector:
    return np.exp(coordinate) if scale is None else scale * coordinate


def _drawn(
    chains: "Chains", quantities: Quantities, length: int | None
) -> "tuple[Move, dict[str, Vector], dict[str, Any]]":
    moves = None
    for total in [length] if length else _LENGTHS:
        moves = chains.extended(moves, total)
        draws = {
            name: _values(moves.draw.coordinates @ weights, scale)
            for name, (weights, scale) in quantities.items()
        }
        found = {name: summary.described(each) for name, each in draws.items()}
        hopeless = min(x["ess"] for x in found.values()) * _LENGTHS[-1] / total < summary.ESS[1] / 3
        if hopeless or all(summary.has_mixed(each, False) for each in found.values()):
            break
    assert moves is not None
    return moves, draws, found


def _troubles(
    found: dict[str, Any], divergent: Vector, intervals: Intervals, rows: Vector, priors: Priors
) -> list[str]:
    """The reasons to give no intervals."""
    slow = [name for name, each in found.items() if not summary.has_mixed(each, True)]
    rivals = [intervals.centre + offset for offset in intervals.rivals]
    none, narrow = "so the posterior has no intervals", "fix a loose parameter or give it a --prior"
    checks = {
        f"The chains have not mixed in {listed(slow, 6)} (R-hat up to "
        f"{max(x['r_hat'] for x in found.values()):.3f}, effective size down to "
        f"{min(x['ess'] for x in found.values()):.0f}), {none}. Raise --draws, or {narrow}.": slow,
        f"The chains have not mixed: {divergent.sum()} of {divergent.size} draws diverged, which "
        f"can hide a part of the distribution, {none}. To help them, {narrow}.": (
            divergent.mean() > summary.DIVERGENT
        ),
        f"The chains have not mixed: they never reached another fit that is just as good, {none}. "
        "Choose one of the two with --bounds.": summary.missed(rivals, rows, priors),
        f"The model's grid does not resolve all draws, {none}. Narrow --bounds.": (
            bands.grid_error(intervals.solution, rows) > _COARSE
        ),
    }
    return [serious("posterior", text) for text, holds in checks.items() if holds]


def _cautions(sampling: dict[str, Any]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for name, causes in sampling["set_by"].items():
        groups.setdefault(" and ".join(causes), []).append(name)
    each = "; ".join(f"for {listed(names, 6)}, {cause}" for cause, names in groups.items())
    sentences = [f"A bound or a prior sets some posterior intervals: {each}."] * bool(groups)
    diverged = (
        f"{sampling['divergences']} of the posterior's {sampling['chains'] * sampling['draws']} "
        "draws diverged, so its far tails may be too thin."
    )
    sentences += [diverged] * bool(sampling["divergences"])
    return [caution("posterior", text) for text in sentences]
