"""How far a series resistance put the voltage off, if that is known or likely to matter."""

from collections.abc import Iterator
from typing import Any

from jaxgate.findings import Finding, Weight, caution, note
from jaxgate.likelihood.misfit import is_noise_alone
from jaxgate.likelihood.pipette import largest_pA, voltage_error_mV
from jaxgate.models.model import CLOSING, SweepModel
from jaxgate.stored import Outcome, grade_of
from jaxgate.traces.amplifier import WHOLE_CELL_pA
from jaxgate.traces.model import Traces
from jaxgate.uncertainty.intervals import Intervals

_TOLERATED_mV, _GRAVE_mV = 5.0, 10.0
_SUSPECT_pA = 2000.0  # which a usual resistance of a few MOhm turns into over 5 mV


def voltage(result: Outcome, intervals: Intervals) -> Iterator[Finding]:
    problem = intervals.solution.problem
    for file, fitted in zip(problem.likelihood.files, result.data, strict=True):
        if isinstance(file, Traces):
            yield from about(file, problem.model, problem.model.closes and _is_suspect(fitted))


def about(file: Traces, model: SweepModel, suspect: bool = False) -> Iterator[Finding]:
    if (error_mV := voltage_error_mV(file)) is None:
        yield from _unknown(file, suspect)
    elif error_mV:
        yield _known(file, model, error_mV)


def _is_suspect(fitted: dict[str, Any]) -> bool:
    """A model that closes takes up most of a voltage error, and leaves only a slight misfit."""
    if fitted["peak"] <= _SUSPECT_pA or grade_of(fitted) not in ("within the noise", "close"):
        return False
    is_noise = is_noise_alone(fitted["rms"], fitted["noise"], fitted["peak"])
    return not (is_noise or "sweep_scatter" in fitted)


def _unknown(file: Traces, suspect: bool) -> Iterator[Finding]:
    if file.quantity != "current_pA" or "simulated by jaxgate" in file.metadata.get("source", ""):
        return
    largest = largest_pA(file)
    if (suspect or largest > WHOLE_CELL_pA[0]) and largest < WHOLE_CELL_pA[1]:
        sign = " That would explain why the fit misses by more than the noise." if suspect else ""
        yield caution(
            "no series resistance",
            f"{file.name} passes {largest / 1000:.3g} nA and gives no series resistance. In a "
            f"whole cell, each uncompensated MOhm puts the voltage off by {largest / 1000:.2g} mV, "
            f"and biases the rates beyond their intervals.{sign}",
            "Give --series-resistance and --capacitance; a resistance of 0 says that there was "
            "none.",
            file.name,
        )


def _known(file: Traces, model: SweepModel, error_mV: float) -> Finding:
    given, name = file.series_resistance_MOhm, file.name
    resistance = given or file.amplifier.get("series_resistance_MOhm")
    off = f"Behind {resistance:.3g} MOhm, the voltage in {name} was off by up to {error_mV:.2g} mV"
    weight = Weight(int(error_mV > _TOLERATED_mV) + int(error_mV > _GRAVE_mV))
    if not model.closes:
        ignored = f"{off}. Model {model.name} knows one step, so it was given the command instead."
        remedy = f"To allow for that, use {CLOSING}{'' if given else ', and --amplifier'}."
        weight = max(weight, Weight.CAUTION) if given else weight  # it was asked for, and not done
        return Finding("voltage error", weight, ignored, remedy, name)
    if not given:
        ignored = f"{off}, by the file's own values. They were not applied."
        return Finding("voltage error", weight, ignored, "Add --amplifier.", name)
    lag = "" if file.capacitance_pF else " No capacitance is given, so that voltage has no lag."
    return note("series resistance", f"{off}. The model saw the membrane's voltage.{lag}", "", name)
