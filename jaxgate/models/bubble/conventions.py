"""What a fit of the paper's bubble must assume for a given protocol, and how it says so."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import numpy as np

from jaxgate.ensemble.fields import FIELDS, RESTING_DIPOLE_mV, build
from jaxgate.errors import InputError
from jaxgate.findings import caution, detail, listed, note
from jaxgate.models.bubble.pore import PNP
from jaxgate.models.gated import GateGuide
from jaxgate.models.guide import Choices, Survey
from jaxgate.parameters import Vector
from jaxgate.physics.scales import thermal_mV

COLE_MOORE = ("k", "v_ref")
_FAMILY_mV = 20.0  # holds that are closer than this are hardly a Cole-Moore family
_FAINT = 0.02  # of the largest sweep's mean current; less counts as none


def own(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in FIELDS}


def drive_mV(choices: Choices, hold_mV: Any, test_mV: Any) -> Any:
    return build(own(choices.values))[1].drive_mV(hold_mV, test_mV)


class BubbleGuide(GateGuide):
    products: ClassVar = {("qb", "Db"): ("e m^2/s", "sets the speed of gating")}
    ridges: ClassVar = ("qb",)

    def adapt_gate(self, choices: Choices, survey: Survey) -> None:
        holds = np.unique(survey.hold_mV.round(6))
        if holds.size == 1:
            _pin_mean(choices, float(holds[0]))
        if "dipole_mV" not in {*choices.given, *choices.free}:
            choices.values["dipole_mV"] = RESTING_DIPOLE_mV if holds.size > 1 else None
        if holds.size > 1:
            _explain_holds(choices, survey)
        _check_drives(choices, survey)
        if self.model.pore is not PNP:
            _fix_charge(choices, f"With the {self.model.pore.name} pore, the data")

    def adapt_to_latencies(self, choices: Choices, survey: Survey) -> Vector:
        _fix_charge(choices, "Latencies")
        return 1 / np.maximum(drive_mV(choices, survey.hold_mV, survey.test_mV), 1e-9)

    def gate_guesses(self, choices: Choices, survey: Survey) -> list[dict[str, float]]:
        """Db at the data's pace. From too slow a start, a free gain leads to a huge sigma."""
        channel = build(own(choices.values))[0]
        drive = drive_mV(choices, *survey.rise_mV) / thermal_mV(survey.kelvin)
        if not (drive > 0 and survey.half_ms > 0):
            return [{}]
        # The delay of the mean bubble is close to s^2 / (4 qb Db drive).
        return [{"Db": 1e-15 * channel.s_nm**2 / (4 * channel.qb * drive * survey.half_ms)}]

    def remedy(self, name: str, loose: Collection[str], free: Collection[str]) -> str | None:
        if name in ("qb", "Db") and {"qb", "Db"} <= set(free):
            fix = "fix qb by leaving it out of --free"
            if self.model.pore is not PNP:
                return f"With this pore nothing separates them: {fix}."
            if "gain" in free:
                return (
                    "A known channel count would settle it: give --set gain=N, and leave the gain "
                    f"out of --free. Or else {fix}."
                )
            return (
                "Only the size of the open current separates them: fit currents with little noise "
                f"over a wide range of test potentials, or {fix}."
            )
        if name == "gain" and "qb" in loose:
            return "A gain follows qb."
        if name in ("k", "v_ref", "dipole_mV"):
            return "More holding potentials, further apart, would help; or fix it."
        if name in ("Db", "sigma", "gain"):
            return "If the fit follows the data, record more of the rise and of the plateau."
        return super().remedy(name, loose, free)

    def needs_profile(self, loose: Collection[str]) -> Collection[str]:
        # Any k fits where v_ref meets the only telling hold, a place that the valley may skip.
        return ("k",) if "v_ref" in loose else ()


def _fix_charge(choices: Choices, who: str) -> None:
    if {"qb", "Db"} <= {*choices.free} and "qb" not in choices.named:
        choices.free.remove("qb")
        statement = f"{who} fix only the product qb x Db, so qb stays at {choices.values['qb']:g}."
        choices.notes.append(note("kept qb", statement))


def _pin_mean(choices: Choices, hold_mV: float) -> None:
    """One holding potential gives one mean start mu, which trades off against Db and sigma."""
    asked = [name for name in COLE_MOORE if name in choices.free]
    why = (
        "one holding potential gives only one mean starting position, and that trades off against "
        "Db and sigma."
    )
    remedy = "Add sweeps from a second and a third holding potential."
    if len(asked) == 1 and choices.given >= set(COLE_MOORE) - set(asked):
        statement = f"{asked[0]} is fitted as asked, but {why}"
        choices.warnings.append(caution("one hold", statement, remedy))
        return
    choices.free = [name for name in choices.free if name not in asked]
    if asked := [name for name in asked if name in choices.named]:
        choices.refused += asked
        statement = f"{listed(asked)} cannot be fitted, and stayed fixed: {why}"
        choices.warnings.append(caution("one hold", statement, remedy))
    if "v_ref" not in choices.given:
        choices.values["v_ref"], usual = hold_mV, FIELDS["v_ref"].value
        others = f"; the paper and jaxgate simulate keep v_ref={usual:g}" * (hold_mV != usual)
        statement = (
            f"With one holding potential, v_ref is set to it ({hold_mV:g} mV), which pins the mean "
            f"starting position mu to 0. Db and sigma depend on that choice{others}."
        )
        choices.notes.append(note("kept v_ref", statement))


def _explain_holds(choices: Choices, survey: Survey) -> None:
    chosen = {*choices.given, *choices.free}
    if "dipole_mV" not in chosen:
        statement = (
            f"With several holding potentials the dipole is fixed at {RESTING_DIPOLE_mV:g} mV, as "
            "in the paper's Cole-Moore figure."
        )
        choices.notes.append(note("kept dipole_mV", statement, "Set dipole_mV to change that."))
    if assumed := [name for name in COLE_MOORE if name not in chosen and choices.values["k"]]:
        values = listed([f"{name} = {choices.values[name]:g}" for name in assumed])
        statement = f"The mean starting position follows the hold, with {values}."
        choices.notes.append(note("kept k", statement))
    pairs = set(zip(survey.file, survey.hold_mV.round(6), strict=True))
    apart = len(pairs) == len(set(survey.file)) or np.ptp(survey.hold_mV) < _FAMILY_mV
    if apart and not {"dipole_mV", "k"} <= choices.given:
        choices.warnings.append(
            caution(
                "holds differ",
                "The holding potentials differ, so these data are fitted as one Cole-Moore family, "
                "and Db will differ from fits to each alone.",
                "To treat each as if it stood alone, set dipole_mV=hold and k=0, and free neither "
                "k nor v_ref.",
            )
        )


def _check_drives(choices: Choices, survey: Survey) -> None:
    idle = drive_mV(choices, survey.hold_mV, survey.test_mV) <= 0
    if idle.all():
        raise InputError("no step depolarises the bubble, so it gives no current: check --hold.")
    if idle.any():
        tests = ", ".join(f"{test:g}" for test in np.unique(survey.test_mV[idle])[:8])
        statement = (
            f"The steps to {tests} mV do not depolarise the bubble, so the model gives them no "
            "current."
        )
        if _carry_current(survey, idle):
            remedy = "They carry some: check --hold, or use --leak or --sweeps."
            choices.warnings.append(caution("idle steps", statement, remedy))
        else:
            choices.notes.append(detail("idle steps", statement))


def _carry_current(survey: Survey, chosen: Vector) -> bool:
    """Latencies have no samples, and an opening at such a step is always at odds with the model."""
    sizes = np.array([abs(np.mean(sweep.values)) for sweep in survey.sweeps])
    return not sizes.size or bool(sizes[chosen].max() > _FAINT * sizes.max())
