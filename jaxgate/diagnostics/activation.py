"""The fitted activation curve, against what was measured and what is plausible."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxgate import measurements
from jaxgate.findings import Finding, caution, note, serious
from jaxgate.stored import Estimate, Outcome
from jaxgate.uncertainty.activation import EXTRAPOLATED
from jaxgate.uncertainty.intervals import Intervals

_APART_mV = 5.0  # a fitted and a measured midpoint differ by definition, but seldom by more
_FEW = 0.5  # an open probability
_OPEN_AT_HOLD = 0.01  # of the largest open probability
_UNSEEN = 10.0  # errors of a leak step's mean; its driving force is some fifth of the peak's


def against_measurement(result: Outcome, intervals: Intervals) -> Iterator[Finding]:
    fitted, measured = ((x or {}).get("v_half") for x in (result.activation, result.measured))
    if fitted is None or result.activation_curve is None:
        return
    measured = measured if measured and measured.identifiable else None
    opened = result.activation_curve["open"]
    if result.inactivates_itself:
        yield note(
            "window",
            "This scheme's steady open probability falls again at high voltages, so v_half, slope "
            "and max_open describe its window current, not its activation.",
        )
    elif fitted.method == EXTRAPOLATED:
        instead = f", which show a midpoint of {measured.value:.1f} mV" if measured else ""
        yield serious(
            "extrapolated",
            f"The model's v_half of {fitted.value:.1f} mV is not determined: its steady state lies "
            f"far beyond these sweeps{instead}.",
            f"{'Quote the measured v_half, or fit' if measured else 'Fit'} longer steps or tails.",
        )
    elif measured and _disagree(fitted, measured):
        statement = (
            f"Model and measurement disagree: v_half is {fitted.value:.1f} mV in the model's "
            f"steady state, and {measured.value:.1f} mV in the peak conductances."
        )
        if _follows_peaks(result, intervals):
            yield caution(
                "disagreement",
                f"{statement} The fit follows those peaks, so they are not at the steady state, "
                "or not on a Boltzmann curve.",
                "Say which of the two you quote: only the measured one holds without the model.",
            )
        else:
            remedy = "Quote the measured one, or find a model that follows the peaks."
            yield serious("disagreement", statement, remedy)
    elif opened[-1] - opened[-3] > 0.05 * opened[-1]:
        yield note(
            "rising",
            "Activation has not levelled off at the highest voltage, so v_half and slope describe "
            "the voltages that were tested, not the channel's whole curve.",
        )


def _disagree(fitted: Estimate, measured: Estimate) -> bool:
    assert fitted.value is not None and measured.value is not None
    error = np.hypot((fitted.stderr or 0) if fitted.identifiable else 0, measured.stderr or 0)
    return bool(abs(fitted.value - measured.value) > max(_APART_mV, min(2 * error, 2 * _APART_mV)))


def _follows_peaks(result: Outcome, intervals: Intervals) -> bool:
    """Whether the fitted sweeps have the data's midpoint, when measured in the same way."""
    for i, file in enumerate(intervals.solution.problem.likelihood.files):
        curves = [curve for curve in result.curves if curve.file == i]
        midpoints = []
        for values in ([x.data for x in curves], [x.fitted for x in curves]):
            sweeps = [replace(s, values=x) for s, x in zip(file.sweeps, values, strict=True)]
            found = measurements.measured(replace(file, sweeps=sweeps)).estimates.get("v_half")
            midpoints.append(found.value if found and found.value is not None else np.nan)
        if np.ptp(midpoints) > _APART_mV / 2:
            return False
    return True


def opens_seldom(result: Outcome) -> bool:
    return result.activation_curve is not None and max(result.activation_curve["open"]) < _FEW


def open_probability(result: Outcome, intervals: Intervals) -> Iterator[Finding]:
    """Only of a gate that --max-open can hold: another may inactivate, and open more on the way."""
    model = intervals.solution.problem.model
    if (
        opens_seldom(result)
        and getattr(model, "max_open_parameter", None)
        and not result.study["max_open"]
    ):
        assert result.activation_curve is not None
        term = ", with --also-free reform_charge" if "reform_charge" in model.parameters else ""
        yield caution(
            "few open",
            f"In this fit at most {100 * max(result.activation_curve['open']):.2g} % of the "
            "channels are ever open, and the gain makes up for the rest.",
            f"Give the measured open probability at the highest voltage as --max-open{term}.",
        )


def leak(result: Outcome, intervals: Intervals) -> Iterator[Finding]:
    """A leak is measured where no channel is open, which the fitted model may belie."""
    if (curve := result.activation_curve) is None:
        return
    for file in result.data:
        basis = file.get("subtraction")
        if not basis or basis["leak_span_mV"] is None:
            continue
        hold = max(sweep["hold_mV"] for sweep in file["sweeps"])
        cases = [(hold, _OPEN_AT_HOLD, "the hold", "hold lower")]
        if basis["leak_top_mV"] is not None and basis["leak_samples"] and file["noise"]:
            most = _UNSEEN * file["noise"] / np.sqrt(basis["leak_samples"]) / file["peak"]
            cases += [(basis["leak_top_mV"], most, "the highest leak step", "lower --leak-below")]
        # A model that misses the data cannot vouch for a share that is smaller than its misfit.
        least = file["rms"] / file["peak"] if file["misfit"] else 0.0
        for voltage, most, where, remedy in cases:
            share = np.interp(voltage, curve["voltage_mV"], curve["open"]) / max(curve["open"])
            if share > max(most, least):
                yield caution(
                    "open in the leak",
                    f"In this fit {100 * share:.2g} % of the conductance is active at {where} of "
                    f"{file['name']}, so some of it was taken for leak, which the intervals do not "
                    "cover.",
                    f"Give --leak-conductance, or {remedy}.",
                    file["name"],
                )
                break
