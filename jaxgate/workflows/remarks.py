"""The warnings of a fit that concern no single parameter."""

from typing import Any

import numpy as np

from jaxgate.estimation.solve import RESOLVED, Solution
from jaxgate.traces.model import Traces
from jaxgate.uncertainty.covariance import Covariance
from jaxgate.uncertainty.intervals import Intervals
from jaxgate.workflows.plan import Plan

_OPEN_AT_HOLD = 0.01  # of the largest open probability
_UNSEEN = 10.0  # errors of a leak step's mean; its driving force is some fifth of the peak's


def about_input(plan: Plan) -> list[str]:
    """What is known before the fit begins."""
    surrogates = [
        f"{file.name} is a surrogate, computed from a model: these numbers describe no real cell."
        for file in plan.files
        if file.kind == "surrogate"
    ]
    reading = [f"{file.name}: {text}" for file in plan.files for text in file.warnings]
    return [*surrogates, *reading, *plan.choices.warnings]


def unresolved(solution: Solution) -> bool:
    return solution.grid_error is not None and solution.grid_error > RESOLVED


def about_search(intervals: Intervals) -> list[str]:
    solution = intervals.solution
    troubles = {"failed" if walker.failed else "lower" * (walker.better is not None) for walker in (*intervals.valley, *intervals.profiles)}
    advice = "Raise --max-steps, start elsewhere" if solution.cut_short else "Start elsewhere"
    checks = {
        f"The fit did not converge in {solution.steps} steps, so do not use its numbers. "
        f"{advice} with --set, or free fewer parameters.": (not solution.converged),
        "The model is not resolved at these values even on its finest grid, so do not use its "
        "numbers. Narrow --bounds, or start elsewhere with --set.": unresolved(solution),
        "A better fit than this one exists: raise --starts.": "lower" in troubles,
        "A refit for an interval did not converge, so that end of it is left open.": (
            "failed" in troubles
        ),
        "There are as many free parameters as points, so no error can be estimated.": (
            not solution.problem.freedom
        ),
    }
    return [text for text, holds in checks.items() if holds]


def about_noise(plan: Plan, covariance: Covariance) -> list[str]:
    pairs = zip(plan.files, covariance.scatter.files, strict=True)
    names = ", ".join(file.name for file, noise in pairs if noise.get("lag_one") is not None)
    wider = f", and are typically {covariance.inflation:.1f} times as wide as for white noise"
    wider *= covariance.inflation > 1.05
    correlated = (
        f"The residuals of {names} are correlated, as a filter, channel noise, rundown or a misfit "
        f"makes them. The intervals allow for it{wider}."
    )
    return covariance.scatter.warnings + [correlated] * bool(names)


def about_leak(plan: Plan, curve: dict[str, Any] | None, records: list[Any]) -> list[str]:
    """A leak is measured where no channel is open, which the fitted model may belie."""
    sentences = []
    for file, record in zip(plan.files, records, strict=True):
        if not (curve and isinstance(file, Traces) and (basis := file.subtraction)):
            continue
        if basis.leak_span_mV is None:
            continue
        hold = max(sweep.hold_mV for sweep in file.sweeps)
        cases = [(hold, _OPEN_AT_HOLD, "the hold", "hold lower")]
        if basis.leak_top_mV is not None and basis.leak_samples and record["noise"]:
            error = record["noise"] / np.sqrt(basis.leak_samples)
            most = _UNSEEN * error / max(np.abs(sweep.values).max() for sweep in file.sweeps)
            cases.append((basis.leak_top_mV, most, "the highest leak step", "lower --leak-below"))
        for voltage, most, where, remedy in cases:
            share = np.interp(voltage, curve["voltage_mV"], curve["open"]) / max(curve["open"])
            if share > most:
                sentences.append(
                    f"In this fit {100 * share:.2g} % of the conductance is active at {where} of "
                    f"{file.name}, so some of it was taken for leak, which the intervals do not "
                    f"cover. Give --leak-conductance, or {remedy}."
                )
                break
    return sentences
