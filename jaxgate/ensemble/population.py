"""How the bubbles' starting positions vary between channels (`eq43`, `eq44`)."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from jaxgate.numerics.entry import real
from jaxgate.physics.channel import Real, enforce, positive


def _optional(value: Any) -> Real:
    return None if value is None else real(value)


class Population(eqx.Module):
    """Starting positions s_b: normal about s tanh(k (hold - v_ref)), truncated to [-s, s].

    Attributes:
        sigma: their standard deviation before truncation, in units of L.
        k: the steepness of the Cole-Moore law, in 1/mV.
        v_ref: the holding potential, in mV, at which the mean position is zero.
        dipole_mV: the potential that the bubble's dipole balances, so that a step drives it with
            test_mV - dipole_mV. None means the holding potential (`eq22`). A Cole-Moore family
            needs a fixed value, such as the paper's -80: with None, a deeper hold is a larger
            drive, and shortens the delay.

    Example:
        >>> float(jg.Population(dipole_mV=-80.0).drive_mV(hold_mV=-212, test_mV=80))
        160.0
    """

    sigma: Real = eqx.field(default=0.05, converter=real)
    k: Real = eqx.field(default=0.002, converter=real)
    v_ref: Real = eqx.field(default=-80.0, converter=real)
    dipole_mV: Real = eqx.field(default=None, converter=_optional)

    def __check_init__(self) -> None:
        enforce(self.rules())

    def rules(self) -> list[tuple[Real, str]]:
        """Each condition on the fields, with what to say when it fails."""
        signed = {"k": self.k, "v_ref": self.v_ref, "dipole_mV": self.dipole_mV}
        return [positive("sigma", self.sigma)] + [
            (abs(value) < np.inf, f"{name} is not finite: give a number.")
            for name, value in signed.items()
            if value is not None
        ]

    def drive_mV(self, hold_mV: Real, test_mV: Real) -> Real:
        """The potential that the bubble feels."""
        return test_mV - (hold_mV if self.dipole_mV is None else self.dipole_mV)

    def mean_start(self, s: Real, hold_mV: Real) -> Array:
        """mu, for a bubble that can fill [-s, s]."""
        return s * jnp.tanh(self.k * (hold_mV - self.v_ref))


def fraction_within(width: Array, s: Real, mu: Real, sigma: Real) -> Array:
    """The share of the bubbles that start no wider than `width`: P(s_b >= s - width)."""

    scale = 1 / (np.sqrt(2) * sigma)

    def above(position: Array) -> Array:
        return erfc((position - mu) * scale)

    # The two terms would leave a rounding error where no bubble has collapsed.
    return jnp.where(width > 0, above(s - width) - above(s), 0.0) / (above(-s) - above(s))
