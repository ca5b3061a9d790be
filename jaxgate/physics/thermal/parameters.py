"""What the thermal bubble adds to a channel's parameters."""

import equinox as eqx

from jaxgate.numerics.entry import real
from jaxgate.physics.channel import Real, enforce, positive
from jaxgate.protocol import LARGEST_mV

_LARGEST_kT = 200.0
_LARGEST_CHARGE = 10.0


class Thermal(eqx.Module):
    """The thermal bubble's own parameters, as an immutable pytree.

    This model is our extension, not the paper's: the bubble also diffuses, and an open pore can
    form a new one.

    Attributes:
        dipole_mV: the potential that the protein's dipole balances. It never follows the hold.
        wetting_kT: the wall's energy for a full bubble; negative for a hydrophobic wall.
        open_kT: how strongly the open pore is favoured.
        reform_per_ms: the rate at which an open pore forms a new, vanishingly small bubble.
        reform_charge: the charge, in e, that moves as it does so. It is an empirical term: that
            rate falls by exp(-reform_charge (V - dipole_mV) e / kT), and opening is unchanged.

    An unphysical value raises `InputError`. Where it is traced, results are NaN instead.

    Example:
        >>> jg.Thermal(open_kT=-3).reform_per_ms
        0.5
    """

    dipole_mV: Real = eqx.field(default=-80.0, converter=real)
    wetting_kT: Real = eqx.field(default=-9.0, converter=real)
    open_kT: Real = eqx.field(default=-5.0, converter=real)
    reform_per_ms: Real = eqx.field(default=0.5, converter=real)
    reform_charge: Real = eqx.field(default=0.0, converter=real)

    def __check_init__(self) -> None:
        enforce(self.rules())

    def rules(self) -> list[tuple[Real, str]]:
        """Each condition on the fields, with what to say when it fails."""
        limits = {"dipole_mV": LARGEST_mV, "wetting_kT": _LARGEST_kT, "open_kT": _LARGEST_kT}
        charge = (self.reform_charge >= 0) & (self.reform_charge <= _LARGEST_CHARGE)
        return [
            positive("reform_per_ms", self.reform_per_ms),
            (charge, f"reform_charge is unphysical: give 0 to {_LARGEST_CHARGE:g}."),
        ] + [
            (abs(getattr(self, name)) <= most, f"{name} is unphysical: stay within {most:g} of 0.")
            for name, most in limits.items()
        ]
