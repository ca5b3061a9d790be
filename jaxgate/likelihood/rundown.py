"""A steady loss of current: sweep k of a recording has exp(-rundown k) times the first's gain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import detail, serious
from jaxgate.likelihood.base import PARAMETERS, RUNDOWN
from jaxgate.likelihood.components import Residuals, t_test
from jaxgate.likelihood.noise import BENDING, KINDS
from jaxgate.models.guide import Choices
from jaxgate.models.model import SweepModel
from jaxgate.parameters import Parameter, Vector, checked_bounds
from jaxgate.traces.model import Traces

_CHANCE = 0.005  # of a false alarm
_MOST = 0.5  # of the residuals' sum of squares
_WORTH_A_TEST = 6.0  # a chi-square that would not pass even if the noise were white
_SLIGHT = 0.01  # a change from the first sweep to the last that is not worth a warning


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
    choices.notes.append(detail("gain", said))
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


def trend(
    file: Traces, misfit: bool, means: Residuals, shapes: Vector, count: Vector, level: Vector
) -> list[str]:
    """A warning if block means of the residuals show a rundown that was not fitted.

    A wrong voltage dependence shows as a trend too, so where the model misses the data, the trend
    must be most of that misfit. The sweeps of a traced figure are in no order of recording.
    """
    if means.own is not None or len(file.sweeps) < 3 or "digitized_by" in file.metadata:
        return []
    orders, root = np.array(file.orders), np.sqrt(count).reshape(-1, 1)
    slope = -orders[:, None] * level
    design = root * means.design.reshape(root.size, -1)
    both = root * np.c_[means.values.ravel(), slope.ravel()]
    misses, new = (both - design @ np.linalg.lstsq(design, both)[0]).T
    if np.linalg.norm(new) <= 1e-6 * np.linalg.norm(both[:, 1]):
        return []
    explained = (misses @ new) ** 2 / (new @ new) / (misses @ misses + 1e-300)
    if explained < _MOST and (misfit or explained * means.used.sum() < _WORTH_A_TEST):
        return []
    rate, chance, kinds = t_test(shapes, means, slope)
    change, bends = abs(np.expm1(-rate * np.ptp(orders))), any(KINDS[i] in BENDING for i in kinds)
    if chance > _CHANCE or change < _SLIGHT or (bends and explained < _MOST):
        return []
    if misfit and change > 1:  # a current that more than doubles has the wrong voltage dependence
        return []
    said = (
        f"Against the model, the sweeps of {file.name} {'shrink' if rate > 0 else 'grow'} by "
        f"{100 * change:.{int(change < 0.1)}f} % from the first to the last, and no interval "
        "allows for such a trend."
    )
    remedy = f"Fit it with --rundown{', without --average' * bool(file.options.get('average'))}."
    steps = np.diff([file.sweeps[i].test_mV for i in np.argsort(orders)])
    if (steps > 0).all() or (steps < 0).all():
        remedy += (
            " With steps in order of voltage, a series resistance or another --pore looks alike."
        )
    return [serious("rundown", said, remedy, file.name)]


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
