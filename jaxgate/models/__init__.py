"""The models that can be fitted by name."""

from jaxgate.errors import unknown
from jaxgate.models.bubble.paper import BUBBLE, BUBBLE_PNP
from jaxgate.models.bubble.thermal import THERMAL
from jaxgate.models.classical import COLE_MOORE, HH
from jaxgate.models.model import SweepModel

MODELS = {model.name: model for model in (BUBBLE, BUBBLE_PNP, THERMAL, HH, COLE_MOORE)}


def find_model(
    model: str | SweepModel,
    pore: str | None = None,
    inactivation: bool = False,
    inactivation_gates: int | None = None,
) -> SweepModel:
    if not isinstance(model, SweepModel) and str(model) not in MODELS:
        raise unknown("model", str(model), MODELS)
    found = model if isinstance(model, SweepModel) else MODELS[model]
    return found.assembled(pore, inactivation, inactivation_gates)
