"""Random cross-sections: A = A0 A1, with A1 normal about 1 (the paper's Section 4)."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.ensemble.draws import truncated_normal
from jaxgate.numerics.entry import real
from jaxgate.physics.channel import Channel, Real, enforce
from jaxgate.physics.open_state import open_current

_REACH = 5.0  # standard deviations
_WIDEST = 0.15  # keeps A1 above 1/4
_NODES = np.polynomial.chebyshev.chebpts1(16)


class Area(eqx.Module):
    """A random factor A1 on each channel's area: normal about 1, cut at 5 standard deviations.

    Attributes:
        sigma: its standard deviation, from 0 to 0.15. The paper's is 0.03.
        fluctuates: draw A1 anew at every time point, and not once for each channel. The delay is
            then that of the mean area, since the draws average out over the bubble's journey.
        exact: let the open current and the delay depend on the area as the model says. If false,
            take the paper's shortcut: the open current times A1, and the same delay.

    Example:
        >>> float(jg.Area(sigma=0.03, exact=True).sigma)
        0.03
    """

    sigma: Real = eqx.field(default=0.03, converter=real)
    fluctuates: bool = eqx.field(default=False, static=True, kw_only=True)
    exact: bool = eqx.field(default=False, static=True, kw_only=True)

    def __check_init__(self) -> None:
        enforce(self.rules())

    def rules(self) -> list[tuple[Real, str]]:
        """Each condition on the fields, with what to say when it fails."""
        holds = (self.sigma >= 0) & (self.sigma <= _WIDEST)
        return [(holds, f"the area's sigma is out of range: give a value from 0 to {_WIDEST}.")]

    def factor(self, deviate: Array) -> Array:
        """A1, for a deviate in [-1, 1]."""
        return 1 + _REACH * self.sigma * deviate


def deviate(share: Array) -> Array:
    """The quantile of A1, with its range mapped to [-1, 1]."""
    return truncated_normal(share, -_REACH, _REACH) / _REACH


def widened(channel: Channel, factor: Array) -> Channel:
    return eqx.tree_at(lambda c: c.area_nm2, channel, channel.area_nm2 * factor)


def current_law(
    channel: Channel, test_mV: Array, area: Area | None
) -> tuple[Array, Callable[[Array], Array], Array]:
    """A unit in pA, the open current in it as a function of the deviate, and whether both hold."""
    if area is not None and area.exact:
        channel = widened(channel, area.factor(jnp.asarray(_NODES)))
    solved = open_current(channel, test_mV)
    valid = jnp.all(jnp.isfinite(solved))
    solved = jnp.where(valid, solved, 0.0)
    if area is None or not area.exact:
        return solved, jnp.ones_like if area is None else area.factor, valid
    # The current is so smooth in the area that a polynomial stands for a solve per channel.
    coefficients = np.linalg.inv(np.vander(_NODES)) @ solved
    return jnp.asarray(1.0), lambda deviate: jnp.polyval(coefficients, deviate), valid
