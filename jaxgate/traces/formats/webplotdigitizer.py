"""WebPlotDigitizer's project files (JSON), versions 3 and later."""

import json
import math
import re
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.names import voltages_in
from jaxgate.traces.options import Options
from jaxgate.traces.raw import MAX_SWEEPS, Curve, Recording, check_size, counted
from jaxgate.traces.tables.numbers import Notation
from jaxgate.traces.units import VALUE_UNITS, unit_in, without_unit

START = re.compile(r'\s*(\{|\[\s*[\[{"])')


def load(text: str, _: Options) -> Recording:
    try:
        project = json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: the JSON is truncated or damaged. "
            "Export the project again."
        ) from None
    except RecursionError:
        project = None
    recording = Recording()
    try:
        for dataset in _datasets(project):
            _add(recording, str(dataset["name"]), dataset["data"])
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            "it is JSON, but not a WebPlotDigitizer project. Export the data as CSV."
        ) from None
    return recording


def _datasets(project: Any) -> list[Any]:
    if "wpd" in project:
        datasets, kinds = project["wpd"]["dataSeries"], {None: project["wpd"].get("axesType")}
    else:
        datasets = project["datasetColl"]
        kinds = {axes["name"]: axes["type"] for axes in project.get("axesColl", [])}
    check_size(len(datasets), MAX_SWEEPS, "sweeps")
    datasets = [dataset for dataset in datasets if dataset["data"]]
    for dataset in datasets:
        on_xy = str(kinds.get(dataset.get("axesName")) or "XYAxes").strip().lower() == "xyaxes"
        if not on_xy or any("value" not in point for point in dataset["data"]):
            raise InputError(
                f"the dataset {dataset['name']!r} has no calibrated X-Y axes. "
                "Calibrate them in WebPlotDigitizer, and export again."
            )
    return datasets


def _add(recording: Recording, name: str, points: list[Any]) -> None:
    pairs = np.array([_pair(name, n, point["value"]) for n, point in enumerate(points, 1)])
    whole = pairs[~np.isnan(pairs).any(axis=1)]
    if len(whole) < len(pairs):
        lost = counted(len(pairs) - len(whole), "point")
        recording.warnings.append(f"dropped {lost} of {name!r} without a time or a value.")
    if len(whole):
        unit = unit_in(name, VALUE_UNITS)
        curve = Curve(without_unit(name), whole[:, 0], whole[:, 1], None, unit, voltages_in(name))
        recording.curves.append(curve)


def _pair(name: str, place: int, value: Any) -> list[float]:
    pair = [None, None] if value is None else value
    if isinstance(pair, list) and len(pair) == 2:
        numbers = [_number(item) for item in pair]
        if not any(map(math.isinf, numbers)):
            return numbers
    raise InputError(
        f"point {place} of {name!r} is {value!r:.40}, not two numbers. Correct or delete it."
    )


def _number(item: Any) -> float:
    """NaN for what is missing, and infinity for what is no number."""
    if item is None or isinstance(item, float):
        return math.nan if item is None else item
    number = Notation(".").parse(str(item).strip())
    return math.inf if math.isnan(number) else number
