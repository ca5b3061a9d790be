"""The thermal bubble, which diffuses and forms again. It is our extension, not the paper's."""

from jaxgate.physics.thermal.bubble import economical
from jaxgate.physics.thermal.course import equilibrium, log_odds, open_course
from jaxgate.physics.thermal.latency import latency_course
from jaxgate.physics.thermal.parameters import Thermal

__all__ = [
    "Thermal",
    "economical",
    "equilibrium",
    "latency_course",
    "log_odds",
    "open_course",
]
