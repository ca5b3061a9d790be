"""The parameters of one channel, and the checks on them."""

from collections.abc import Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.errors import InputError
from jaxgate.numerics.entry import real
from jaxgate.numerics.internals import is_traced
from jaxgate.settings import IMBALANCE

Real = Any  # a float, an array or a tracer
T = TypeVar("T")

_POSITIVE = (
    *("qb", "Db", "temperature_K", "area_nm2", "eps_bubble", "eps_water"),
    *("L_nm", "s_nm", "D_K", "D_Na", "D_Cl"),
)


def _bath(values: Sequence[Real]) -> tuple[Real, ...]:
    if not hasattr(values, "__len__") or len(values) != 3:
        raise InputError("a bath needs three concentrations in mM: give K, Na and Cl.")
    return tuple(real(value) for value in values)


class Channel(eqx.Module):
    """One channel and its baths: an immutable pytree whose defaults are the paper's Appendix A.

    Attributes:
        qb: the size of the bubble's negative charge, in elementary charges.
        Db: the bubble's diffusion coefficient, in m^2/s.
        temperature_K: the temperature. It sets kT/e only; no diffusivity follows it.
        area_nm2: the pore's cross-section.
        eps_bubble, eps_water: the dielectric constants inside and outside the bubble.
        outside_mM, inside_mM: K, Na and Cl in the two baths, each electroneutral. The solvers
            take Cl as K + Na, so a derivative with respect to K is that of adding KCl.
        L_nm: half the channel's length, and the unit of all positions.
        s_nm: half the length of the region that the bubble can fill.
        D_K, D_Na, D_Cl: the ions' diffusion coefficients, in m^2/s.

    An unphysical value raises `InputError`. Where it is traced, results are NaN instead.

    Example:
        >>> jg.Channel(qb=4).qb
        4.0
    """

    qb: Real = eqx.field(default=2.0, converter=real)
    Db: Real = eqx.field(default=1e-19, converter=real)
    temperature_K: Real = eqx.field(default=292.15, converter=real)
    area_nm2: Real = eqx.field(default=0.49, converter=real)
    eps_bubble: Real = eqx.field(default=2.0, converter=real)
    eps_water: Real = eqx.field(default=40.0, converter=real)
    outside_mM: tuple[Real, ...] = eqx.field(default=(10.0, 550.0, 560.0), converter=_bath)
    inside_mM: tuple[Real, ...] = eqx.field(default=(400.0, 160.0, 560.0), converter=_bath)
    L_nm: Real = eqx.field(default=0.75, converter=real)
    s_nm: Real = eqx.field(default=0.15, converter=real)
    D_K: Real = eqx.field(default=1e-10, converter=real)
    D_Na: Real = eqx.field(default=1e-12, converter=real)
    D_Cl: Real = eqx.field(default=1e-12, converter=real)

    def __check_init__(self) -> None:
        enforce(self.rules())

    def rules(self) -> list[tuple[Real, str]]:
        """Each condition on the fields, with what to say when it fails."""
        rules = [positive(name, getattr(self, name)) for name in _POSITIVE]
        rules.append((self.s_nm < self.L_nm, "the bubble is too long: make s_nm less than L_nm."))
        rules.append((self.temperature_K > 150, "temperature_K is too low: give Celsius + 273.15."))
        for name in ("outside_mM", "inside_mM"):
            k, na, cl = getattr(self, name)
            present = (k >= 0) & (na >= 0) & (cl > 0) & (cl < np.inf)
            neutral = abs(k + na - cl) <= IMBALANCE * cl
            rules.append((present, f"{name} is unphysical: give K, Na >= 0 and Cl > 0, in mM."))
            rules.append((neutral, f"{name} is not electroneutral: make K + Na equal Cl."))
        return rules


def positive(name: str, value: Real) -> tuple[Real, str]:
    shown = f"{name} = {value:g}" if isinstance(value, float) else name
    return (value > 0) & (value < np.inf), f"{shown} is unphysical: give a finite value above 0."


def enforce(rules: list[tuple[Real, str]]) -> None:
    for holds, message in rules:
        if not is_traced(holds) and not np.all(holds):
            raise InputError(message)


def sanitized(value: T, fallback: T, *conditions: Real) -> tuple[T, Array]:
    """`value` if its `rules()` and the conditions hold, or else `fallback`; and which it was.

    Computing with the fallback and masking the result keeps NaN out of a batch's gradient.
    """
    rules = [holds for holds, _ in value.rules()]  # type: ignore[attr-defined]
    valid = jnp.all(jnp.asarray([*rules, *conditions]))
    return jax.tree.map(lambda a, b: jnp.where(valid, a, b), value, fallback), valid
