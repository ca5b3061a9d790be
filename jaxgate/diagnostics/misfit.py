"""How far the model misses the data, and what might help."""

from collections.abc import Iterator

from jaxgate.estimation.problem import Problem
from jaxgate.findings import Finding, Weight, detail, listed, serious
from jaxgate.models.gated import Gated
from jaxgate.stored import Outcome, explains_little, grade_of
from jaxgate.uncertainty.intervals import Intervals

_WEIGHTS = {"close": Weight.NOTE, "fair": Weight.CAUTION, "poor": Weight.SERIOUS}
_DECAYS = 0.1  # the share of the peak that must inactivate for a slow gate to be worth trying


def grades(result: Outcome, intervals: Intervals) -> Iterator[Finding]:
    """The worst file first."""
    files = [(i, file) for i, file in enumerate(result.data) if file["rms"]]
    for i, file in sorted(files, key=lambda pair: pair[1]["peak"] / pair[1]["rms"]):
        name, rms, grade = file["name"], file["rms"], grade_of(file)
        if explains_little(file):
            yield serious(
                "misfit",
                f"The fit is poor for {name}: it explains less than half of the signal, so its "
                "numbers mean little.",
                "Check the voltages, the gain and the time window.",
                name,
            )
        elif grade in _WEIGHTS:
            statement = (
                f"The fit is {grade} for {name}: the model misses by {rms:.3g} {file['unit']} rms "
                f"({100 * rms / file['peak']:.2g} % of the peak), where the noise is "
                f"{file['noise']:.2g}. No interval covers that error of the model."
            )
            remedy = _remedy(result, intervals.solution.problem, i)
            yield Finding("misfit", _WEIGHTS[grade], statement, remedy, name)


def _remedy(result: Outcome, problem: Problem, file: int) -> str:
    """The two likeliest cures that have not been tried."""
    model, sweeps = problem.model, problem.likelihood.files[file].sweeps
    lost = (result.measured or {}).get("inactivated")
    decays = lost is not None and (lost.value or 0) > _DECAYS
    cures = []
    if isinstance(model, Gated):
        gates = result.study.get("inactivation_gates") or int(bool(model.inactivates))
        if decays and gates < 3:
            cures.append(f"--inactivation-gates {gates + 1}" if gates else "--inactivation")
        if not model.closes:
            cures.append("--model bubble-thermal (our extension)")
        elif model.pore.name != "rectifying":
            cures.append("--pore rectifying")
    if not model.closes and result.study["gain"] == "shared" and len(sweeps) > 1:
        cures.append("--gain per-sweep")
    cures.append("another model")
    remedy = f"Unless the residuals show hum or drift, try {' or '.join(cures[:2])}."
    if any(sweep.has_ramp for sweep in sweeps):
        remedy += " A ramp also carries a capacitive current, which --leak does not remove."
    return remedy


def correlation(result: Outcome, intervals: Intervals) -> Iterator[Finding]:
    if names := [file["name"] for file in result.data if file.get("lag_one") is not None]:
        yield detail(
            "correlated",
            f"The residuals of {listed(names)} are correlated, as a filter, channel noise or a "
            f"misfit makes them. So the intervals are typically "
            f"{intervals.covariance.inflation:.1f} times as wide as for white noise.",
        )
