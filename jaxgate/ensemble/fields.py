"""Every real field of a channel and a population as a named scalar."""

from collections.abc import Mapping
from dataclasses import fields

from jaxgate.ensemble.population import Population
from jaxgate.errors import unknown
from jaxgate.parameters import Parameter
from jaxgate.physics.channel import Channel, Real
from jaxgate.settings import BATHS


def values_of(channel: Channel, population: Population) -> dict[str, Real]:
    """The scalars by name. Each bath is its K and Na; its Cl follows from them."""
    values = {
        field.name: getattr(part, field.name)
        for part in (channel, population)
        for field in fields(part)
    }
    for bath, names in BATHS.items():
        values.update(zip(names, values.pop(bath)[:2], strict=True))
    return values


def build(values: Mapping[str, Real]) -> tuple[Channel, Population]:
    """The inverse of `values_of`. A name that is left out keeps its default."""
    for name in values.keys() - _DEFAULTS.keys():
        raise unknown("parameter", name, FIELDS)
    merged = {**_DEFAULTS, **values}
    for bath, names in BATHS.items():
        k, na = (merged.pop(name) for name in names)
        merged[bath] = (k, na, k + na)
    population = {field.name: merged.pop(field.name) for field in fields(Population)}
    return Channel(**merged), Population(**population)


# The paper's Cole-Moore figure keeps the dipole of its resting potential at every hold.
RESTING_DIPOLE_mV = -80.0

_DEFAULTS = values_of(Channel(), Population())
_TABLE = {
    "qb": ((0.1, 20.0), "e", "bubble charge", None),
    "Db": ((1e-23, 1e-15), "m^2/s", "bubble diffusion coefficient", None),
    "k": ((-0.05, 0.05), "1/mV", "Cole-Moore steepness", 0.002),
    "v_ref": ((-250.0, 50.0), "mV", "Cole-Moore reference potential", 30.0),
    "sigma": ((0.002, 1.0), "L", "spread of starting positions", None),
    "dipole_mV": ((-250.0, 50.0), "mV", "potential that the dipole balances", 30.0),
    "temperature_K": ((250.0, 350.0), "K", "temperature", 15.0),
    "area_nm2": ((0.05, 10.0), "nm^2", "pore cross-section", None),
    "eps_bubble": ((1.0, 40.0), "", "dielectric constant of the bubble", None),
    "eps_water": ((5.0, 100.0), "", "dielectric constant of the pore water", None),
    "L_nm": ((0.5, 5.0), "nm", "half length of the channel", None),
    "s_nm": ((0.02, 0.45), "nm", "half length of the bubble's region", None),
    "D_K": ((1e-13, 1e-8), "m^2/s", "K diffusion coefficient", None),
    "D_Na": ((1e-15, 1e-8), "m^2/s", "Na diffusion coefficient", None),
    "D_Cl": ((1e-15, 1e-8), "m^2/s", "Cl diffusion coefficient", None),
    "K_out_mM": ((0.1, 2000.0), "mM", "K outside", None),
    "Na_out_mM": ((0.1, 2000.0), "mM", "Na outside", None),
    "K_in_mM": ((0.1, 2000.0), "mM", "K inside", None),
    "Na_in_mM": ((0.1, 2000.0), "mM", "Na inside", None),
}
FIELDS = {
    name: Parameter({**_DEFAULTS, "dipole_mV": RESTING_DIPOLE_mV}[name], *row)
    for name, row in _TABLE.items()
}
