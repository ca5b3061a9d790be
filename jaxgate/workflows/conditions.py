"""The temperature, the baths and the reversal potential, which every model gets alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgate.ensemble.fields import FIELDS
from jaxgate.errors import InputError
from jaxgate.findings import caution, note
from jaxgate.models.guide import Choices
from jaxgate.models.model import SweepModel
from jaxgate.physics.scales import nernst_mV
from jaxgate.settings import BATHS

CONCENTRATIONS = tuple(name for bath in BATHS.values() for name in bath)
CONDITIONS = ("temperature_K", "reversal_mV", *CONCENTRATIONS)
_ALIKE_K = 2.0  # which a usual Q10 of 3 turns into a quarter of a rate


def temperatures(
    files: Sequence[Any], settings: Mapping[str, Any], choices: Choices
) -> list[float]:
    if "temperature_K" in settings:
        if not settings["temperature_K"] > 150:
            raise InputError("temperature_K is too low: give Celsius + 273.15.")
        return [settings["temperature_K"]] * len(files)
    default = FIELDS["temperature_K"].value
    used = f"so the paper's {default:g} K is used."
    for file in (file for file in files if file.temperature_K is None):
        if stated := getattr(file, "amplifier", {}).get("temperature_K"):
            said = f"{file.name} states {stated:.5g} K, which was not applied, {used}"
            report = caution if abs(stated - default) > _ALIKE_K else note
            choices.warnings.append(report("no temperature", said, "Add --amplifier.", file.name))
        else:
            said = f"{file.name} gives no temperature, {used}"
            choices.notes.append(note("no temperature", said, subject=file.name))
    return [default if file.temperature_K is None else file.temperature_K for file in files]


def reversal(
    file: Any, kelvin: float, settings: Mapping[str, Any], model: SweepModel, choices: Choices
) -> float:
    """The one that is set, or the file's, or else the Nernst potential of K in the baths.

    NaN stands for one that does not exist, and that the model can do without.
    """
    stated = settings.get("reversal_mV", getattr(file, "reversal_mV", None))
    baths = (settings.get(name, FIELDS[name].value) for name in ("K_out_mM", "K_in_mM"))
    nernst, quantity = nernst_mV(next(baths), next(baths), kelvin), getattr(file, "quantity", None)
    conductance = quantity == "conductance_mS_cm2"
    if quantity and not conductance:
        model.pore.note_reversal(choices, file.name, kelvin, stated)
    if stated is not None:
        return stated
    if not quantity or not model.pore.uses_reversal(conductance):
        return nernst if np.isfinite(nernst) else np.nan
    if "reversal_mV" in choices.free:
        start = nernst if np.isfinite(nernst) else 0.0
        return start if conductance else _by_sign(file, start)
    if not np.isfinite(nernst):
        raise InputError(
            f"{file.name} gives no reversal potential, and a bath without K has no Nernst "
            "potential: give the measured one with --reversal."
        )
    assumed = (
        f"{file.name} gives no reversal potential, so the Nernst potential of K in the baths is "
        f"used, {nernst:.1f} mV."
    )
    remedy = "Give the measured one with --reversal."
    choices.warnings.append(caution("no reversal", assumed, remedy, file.name))
    return nernst


def _by_sign(file: Any, usual_mV: float) -> float:
    """A start for the reversal potential: the usual one, unless the currents' signs belie it."""
    voltage = np.concatenate([sweep.command.voltage(sweep.time_ms) for sweep in file.sweeps])
    values = np.concatenate([sweep.values for sweep in file.sweeps])
    tried = np.r_[usual_mV, np.arange(-140.0, 150.0, 10.0)]
    # The current that has the wrong sign for each, with a margin where the force is small.
    wrong = [np.sum(values**2 * (values * (voltage - each) < 5 * abs(values))) for each in tried]
    good = tried[wrong <= np.min(wrong) + 0.02 * values @ values]
    return float(good[np.argmin(np.abs(good - usual_mV))])
