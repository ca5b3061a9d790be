"""The models that can be fitted by name."""

from jaxgate.errors import unknown
from jaxgate.inference.models.bubble import BUBBLE, BUBBLE_PNP
from jaxgate.inference.models.classical import COLE_MOORE, HH
from jaxgate.inference.models.interface import Model

MODELS = {model.name: model for model in (BUBBLE, BUBBLE_PNP, HH, COLE_MOORE)}


def find_model(model: str | Model) -> Model:
    if isinstance(model, Model):
        return model
    if str(model) not in MODELS:
        raise unknown("model", str(model), MODELS)
    return MODELS[model]
