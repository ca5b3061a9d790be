"""What the solver returns, in the user's units."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxgate.physics.pnp.march import History
from jaxgate.physics.scales import C0_mM, Scaled, masked
from jaxgate.physics.status import Status


class Run(eqx.Module):
    """One channel over time. All but the first two fields have time as their first axis.

    Until the collapse the potential leaves out the dipole's jump, as the paper's figures do.
    """

    delay_ms: Array  # infinite without a collapse
    status: Status
    time_ms: Array  # from the voltage step, unevenly spaced
    current_pA: Array  # carried by K into the outside bath
    s_b: Array  # the moving face, in units of L
    f: Array  # the mean field in the bubble (`eq38`); zero after the collapse
    x: Array  # the nodes, from -1 to 1
    potential_mV: Array  # at the nodes
    concentration_mM: Array  # K, Na and Cl, then the nodes
    flux: Array  # K, Na and Cl, then the gaps between nodes; in J0, inward positive
    total_current_pA: Array  # displacement + ions + bubble charge in each gap, outward positive


def in_units(channel: Scaled, status: Status, delay: Array, history: History) -> dict[str, Any]:
    """The fields of a `Run`, which are NaN if it failed."""
    time, width, f, view = history
    fields = {
        "delay_ms": jnp.where(status.collapsed, delay * channel.t0_ms, jnp.inf),
        "time_ms": time * channel.t0_ms,
        "current_pA": -view.flux[..., 0, 0] * channel.I0_pA,
        "s_b": channel.s - width,
        "f": f,
        "x": view.x,
        "potential_mV": view.phi * channel.thermal_mV,
        "concentration_mM": view.concentration * C0_mM,
        "flux": view.flux,
        "total_current_pA": -view.total * channel.I0_pA,
    }
    return {**masked(fields, ~status.failed), "status": status}
