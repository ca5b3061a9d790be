"""Parameter values as users write them, on the command line, in a study or in Python."""

import math
from collections.abc import Mapping
from typing import Any

from jaxgate.errors import InputError

BATHS = {"outside_mM": ("K_out_mM", "Na_out_mM"), "inside_mM": ("K_in_mM", "Na_in_mM")}
IMBALANCE = 1e-3  # of a bath's charge, relative; room for rounded recipes


def scalar_settings(settings: Mapping[str, Any]) -> dict[str, float | None]:
    """Finite numbers by name. A bath becomes its K and Na; `dipole_mV` may be "hold" (None)."""
    scalars: dict[str, float | None] = {}
    for name, value in settings.items():
        if name in BATHS:
            scalars.update(zip(BATHS[name], _cations(name, value), strict=True))
        elif name == "dipole_mV" and str(value).lower() in ("none", "hold"):
            scalars[name] = None
        else:
            scalars[name] = number(name, value)
    return scalars


def number(name: str, value: Any) -> float:
    try:
        result = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result) or isinstance(value, bool):
        raise InputError(f"{name} is {value!r}: give a finite number, such as 2 or 1e-19.")
    return result


def _cations(name: str, value: Any) -> tuple[float, float]:
    parts = value.strip("()[]").split(",") if isinstance(value, str) else value
    if not hasattr(parts, "__len__") or len(parts) != 3:
        raise InputError(f"{name} needs three concentrations in mM: give K,Na,Cl.")
    k, na, cl = (number(name, part) for part in parts)
    if min(k, na, cl) < 0:
        raise InputError(f"{name} is unphysical: give concentrations of 0 mM or more.")
    if abs(k + na - cl) > IMBALANCE * cl:
        raise InputError(
            f"{name} is not electroneutral: K + Na is {k + na:g} mM and Cl is {cl:g} mM. "
            "Make them equal."
        )
    return k, na
