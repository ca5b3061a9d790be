"""Which sweeps share a gain, and whether it is free."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import detail, note, serious
from jaxgate.likelihood.base import Gains
from jaxgate.likelihood.dataset import Dataset
from jaxgate.models.guide import Choices
from jaxgate.parameters import checked_bounds
from jaxgate.traces.model import Traces


def gains_of(files: Sequence[Traces], data: Dataset, choices: Choices, options: Any) -> Gains:
    bounds, file = _bounds(options, choices), data.file_of_sweep
    if options.gain == "per-sweep":
        prefix = [f"{each.name}: " if len(files) > 1 else "" for each in files]
        names = [prefix[i] + sweep.name for i, sweep in zip(file, data.sweeps, strict=True)]
        return Gains([f"gain[{name}]" for name in numbered(names)], np.arange(file.size), bounds)
    choices.warnings += [
        serious(
            "scaled sweeps",
            f"Each sweep of {each.name} seems scaled to its own maximum.",
            "Use --gain per-sweep.",
            each.name,
        )
        for each in files
        if _scaled_apart(each)
    ]
    if len(files) == 1 or bounds[0] == bounds[1]:
        return Gains(["gain"], np.zeros_like(file), bounds)
    return Gains([f"gain[{each.name}]" for each in files], file, bounds)


def numbered(names: list[str]) -> list[str]:
    """With its place after each name that is not the only one of its kind."""
    counts = Counter(names)
    return [f"{name} #{i + 1}" if counts[name] > 1 else name for i, name in enumerate(names)]


def _scaled_apart(file: Traces) -> bool:
    if file.quantity != "normalized" or np.ptp([sweep.test_mV for sweep in file.sweeps]) < 20:
        return False
    peaks = [np.max(sweep.values) for sweep in file.sweeps]
    return bool(min(peaks) > 0.85 * max(peaks))


def _bounds(options: Any, choices: Choices) -> tuple[float, float]:
    value = options.values.get("gain", 1.0)
    if value <= 0:
        raise InputError(f"gain = {value:g} is unphysical: give a value above 0.")
    named = options.free is None or "gain" in choices.named
    if not named and options.gain == "per-sweep":
        said = "A gain for each sweep was asked for, so the gains are fitted too."
        choices.notes.append(detail("gain", said))
    elif not named:
        if "gain" not in options.values:
            choices.notes.append(note("gain", "The gain is neither free nor set, so it is 1."))
        return value, value
    elif "gain" in options.values:
        remedy = "To fix it, name the free parameters without it."
        choices.notes.append(note("gain", "The gain is fitted.", remedy))
    if "gain" not in options.bounds:
        return 0.0, np.inf
    low, high = checked_bounds("gain", options.bounds["gain"])
    if low < 0:
        raise InputError("the lower bound of gain is unphysical: give 0 or more.")
    return low, high
