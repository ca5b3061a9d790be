"""What the two schemes share: the state, the order for a step, and what a step shows."""

from typing import NamedTuple

from jax import Array

# A field this small is rounding error. At zero drive the full bubble is in unstable balance.
STILL = 1e-9


class Level(NamedTuple):
    """The solution at one time, with the quantities whose rates of change enter the equations."""

    unknowns: Array
    width: Array  # s - s_b
    square: Array  # (width + screened width)^2 / 2, which falls almost linearly in time
    content: Array  # for each element: its displacement, and the ions about its second node


class State(NamedTuple):
    """A scheme's memory between steps, in the solvers' units."""

    field: Array  # the paper's f
    now: Level
    change: Level  # over the last step
    dt: Array  # the last step's length
    bend: Array  # the second difference of the unknowns, for the next guess


class Order(NamedTuple):
    """One step: it ends after `dt`, or sooner where the bubble shrinks to `narrowest`."""

    voltage: Array  # phi(1), less the dipole's jump while there is a bubble
    dt: Array
    narrowest: Array
    mobility: Array  # zero holds the bubble still
    is_open: Array


class View(NamedTuple):
    """Values at the nodes x from -1 to 1, and fluxes on the faces between them."""

    x: Array
    phi: Array
    concentration: Array  # ion, node
    flux: Array  # ion, face
    total: Array  # displacement + ions + bubble charge (`eq59`)


def charge(ions: Array) -> Array:
    """K + Na - Cl, the last three rows. XLA fuses this, and would not fuse a sum."""
    return ions[-3] + ions[-2] - ions[-1]
