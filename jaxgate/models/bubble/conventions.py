"""What a fit of the paper's bubble must assume for a given protocol, and how it says so."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxgate.ensemble.fields import FIELDS, RESTING_DIPOLE_mV, build
from jaxgate.errors import InputError
from jaxgate.models.model import Choices, Survey
from jaxgate.physics.scales import thermal_mV

COLE_MOORE = ("k", "v_ref")
_FAMILY_mV = 20.0  # holds that are closer than this are hardly a Cole-Moore family


def own(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in FIELDS}


def drive_mV(choices: Choices, hold_mV: Any, test_mV: Any) -> Any:
    return build(own(choices.values))[1].drive_mV(hold_mV, test_mV)


def adapt(choices: Choices, survey: Survey) -> None:
    holds = np.unique(survey.hold_mV.round(6))
    if holds.size == 1:
        _pin_mean(choices, float(holds[0]))
    if "dipole_mV" not in {*choices.given, *choices.free}:
        choices.values["dipole_mV"] = RESTING_DIPOLE_mV if holds.size > 1 else None
    if holds.size > 1:
        _explain_holds(choices, survey)
    _check_drives(choices, survey)


def guess(choices: Choices, survey: Survey) -> dict[str, float]:
    """Db at the data's pace. From too slow a start, a free gain leads to a huge sigma."""
    channel = build(own(choices.values))[0]
    drive = drive_mV(choices, *survey.rise_mV) / thermal_mV(survey.kelvin)
    if not (drive > 0 and survey.half_ms > 0):
        return {}
    # The delay of the mean bubble is close to s^2 / (4 qb Db drive).
    return {"Db": 1e-15 * channel.s_nm**2 / (4 * channel.qb * drive * survey.half_ms)}


def remedy(name: str, loose: Collection[str], free: Collection[str]) -> str | None:
    if name in ("qb", "Db") and {"qb", "Db"} <= set(free):
        if "gain" in free:
            return "A known channel count would settle it: set the gain, or else fix qb."
        return (
            "Only the size of the open current separates them: fit currents with little noise "
            "over a wide range of test potentials, or fix qb."
        )
    if name == "gain" and "qb" in loose:
        return "A gain follows qb."
    if name in ("k", "v_ref", "dipole_mV"):
        return "More holding potentials, further apart, would help; or fix it."
    if name in ("Db", "sigma", "gain"):
        return "If the fit follows the data, record more of the rise and of the plateau."
    return None


def _pin_mean(choices: Choices, hold_mV: float) -> None:
    """One holding potential gives one mean start mu, which trades off against Db and sigma."""
    asked = [name for name in COLE_MOORE if name in choices.free]
    why = (
        "one holding potential gives only one mean starting position, and that trades off against "
        "Db and sigma. Add sweeps from a second and a third holding potential."
    )
    if len(asked) == 1 and choices.given >= set(COLE_MOORE) - set(asked):
        choices.warnings.append(f"{asked[0]} is fitted as asked, but {why}")
        return
    choices.free = [name for name in choices.free if name not in asked]
    if asked := [name for name in asked if name in choices.named]:
        choices.refused += asked
        choices.warnings.append(f"{' and '.join(asked)} cannot be fitted, and stayed fixed: {why}")
    if "v_ref" not in choices.given:
        choices.values["v_ref"], usual = hold_mV, FIELDS["v_ref"].value
        choices.notes.append(
            f"With one holding potential, v_ref is set to it ({hold_mV:g} mV), which pins the mean "
            "starting position mu to 0. Db and sigma depend on that choice"
            + (
                f"; the paper and jaxgate simulate keep v_ref={usual:g}."
                if hold_mV != usual
                else "."
            )
        )


def _explain_holds(choices: Choices, survey: Survey) -> None:
    chosen = {*choices.given, *choices.free}
    if "dipole_mV" not in chosen:
        choices.notes.append(
            f"With several holding potentials the dipole is fixed at {RESTING_DIPOLE_mV:g} mV, as "
            "in the paper's Cole-Moore figure. Set dipole_mV to change that."
        )
    if assumed := [name for name in COLE_MOORE if name not in chosen and choices.values["k"]]:
        values = " and ".join(f"{name} = {choices.values[name]:g}" for name in assumed)
        choices.notes.append(f"The mean starting position follows the hold, with {values}.")
    pairs = set(zip(survey.file, survey.hold_mV.round(6), strict=True))
    apart = len(pairs) == len(set(survey.file)) or np.ptp(survey.hold_mV) < _FAMILY_mV
    if apart and not {"dipole_mV", "k"} <= choices.given:
        choices.warnings.append(
            "The holding potentials differ, so these data are fitted as one Cole-Moore family, and "
            "Db will differ from fits to each alone. To treat each as if it stood alone, set "
            "dipole_mV=hold and k=0, and free neither k nor v_ref."
        )


def _check_drives(choices: Choices, survey: Survey) -> None:
    idle = drive_mV(choices, survey.hold_mV, survey.test_mV) <= 0
    if idle.all():
        raise InputError("no step depolarises the bubble, so it gives no current: check --hold.")
    if idle.any():
        tests = ", ".join(f"{test:g}" for test in np.unique(survey.test_mV[idle])[:8])
        choices.warnings.append(
            f"The steps to {tests} mV do not depolarise the bubble, so the model gives them no "
            "current. If they carry some, check --hold, or use --leak or --sweeps."
        )
