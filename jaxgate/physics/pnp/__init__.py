"""The time-dependent PNP system with a moving bubble (`eq12` to `eq18`)."""

from jaxgate.physics.pnp.passage import pnp_passage
from jaxgate.physics.pnp.simulate import simulate_pnp
from jaxgate.physics.pnp.stepping import pnp_start, pnp_step

__all__ = ["pnp_passage", "pnp_start", "pnp_step", "simulate_pnp"]
