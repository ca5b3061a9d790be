"""One slow gate, with a Boltzmann steady state, a persistent share and a time constant."""

import jax
from jax import Array

from jaxgate.kinetics.clamp import Clamp, Course
from jaxgate.kinetics.gate import gate_course
from jaxgate.models.model import Survey, Values
from jaxgate.parameters import Parameter

PARAMETERS = {
    "v_inact": Parameter(-30.0, (-200.0, 150.0), "mV", "midpoint of inactivation", 20.0),
    "k_inact": Parameter(10.0, (1.0, 200.0), "mV", "its slope factor"),
    "persistent": Parameter(0.3, (0.0, 1.0), "", "share that does not inactivate", 0.3),
    "tau_inact": Parameter(100.0, (0.01, 1e6), "ms", "time constant of inactivation"),
}


def course(values: Values, clamp: Clamp) -> Course:
    """The share of the channels that is not inactivated."""

    def relaxation(voltage_mV: Array, _: Array) -> tuple[Array, Array]:
        available = jax.nn.sigmoid((values["v_inact"] - voltage_mV) / values["k_inact"])
        lasting = values["persistent"]
        return lasting + (1 - lasting) * available, 1 / values["tau_inact"]

    return gate_course(relaxation, clamp)


def guess(survey: Survey) -> dict[str, float]:
    midpoint = {"v_inact": survey.midpoint_mV} if abs(survey.midpoint_mV) < 1000 else {}
    return {"tau_inact": max(survey.longest_ms, 0.1) / 2, **midpoint}
