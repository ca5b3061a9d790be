"""A steady loss of current: sweep k of a recording has exp(-rundown k) times the first's gain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import note
from jaxgate.likelihood.base import PARAMETERS, RUNDOWN
from jaxgate.models.model import Choices, SweepModel
from jaxgate.parameters import Parameter, Vector, checked_bounds
from jaxgate.traces.model import Traces


def is_used(model: SweepModel, choices: Choices, options: Any) -> bool:
    """A fit that neither frees nor sets the rundown has no such parameter."""
    if RUNDOWN in model.parameters:
        if options.rundown:
            raise InputError(f"model {model.name} has a rundown of its own: leave out --rundown.")
        return False
    if options.rundown or RUNDOWN in choices.named | choices.given:
        return True
    del choices.values[RUNDOWN]
    return False


def declared(
    files: Sequence[Traces], choices: Choices, options: Any
) -> tuple[dict[str, Vector], dict[str, Parameter]]:
    """By the name of each rundown: every sweep's k, and the parameter if it is one file's own.

    Files are other cells, or protocols at another pace, so each is fitted a rundown of its own.
    """
    _check(files, options)
    orders = np.concatenate([file.orders for file in files]).astype(float)
    if not (options.rundown or RUNDOWN in choices.named):
        return {RUNDOWN: orders}, {}
    if all(len(file.sweeps) < 2 for file in files):
        raise InputError("a rundown needs several sweeps in one file: leave out --rundown.")
    said = "The gain is that of the first sweep recorded; sweep k has exp(-rundown k) times that."
    choices.notes.append(note("rundown", said))
    file_of_sweep = np.repeat(np.arange(len(files)), [len(file.sweeps) for file in files])
    each = {
        RUNDOWN if len(files) == 1 else f"{RUNDOWN}[{file.name}]": orders * (file_of_sweep == i)
        for i, file in enumerate(files)
        if len(file.sweeps) > 1
    }
    choices.free = [name for name in choices.free if name != RUNDOWN] + list(each)
    choices.values |= dict.fromkeys(each, choices.values.pop(RUNDOWN))
    bounds = checked_bounds(RUNDOWN, options.bounds.get(RUNDOWN, PARAMETERS[RUNDOWN].bounds))
    return each, dict.fromkeys(each, replace(PARAMETERS[RUNDOWN], bounds=bounds))


def _check(files: Sequence[Traces], options: Any) -> None:
    if options.gain == "per-sweep":
        raise InputError(
            "a gain for each sweep already takes up any rundown: "
            "leave out either --rundown or --gain per-sweep."
        )
    for file in files:
        if file.options.get("average"):
            raise InputError(
                f"the averages of {file.name} mix early and late sweeps, which hides the rundown: "
                "leave out --average, since the fit takes repeats as they are."
            )
