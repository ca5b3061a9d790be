"""WebPlotDigitizer's projects, versions 3 and later: JSON, alone or in a tar archive."""

import json
import math
import re
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution
from jaxgate.traces.formats.common import or_damaged, without_gaps
from jaxgate.traces.formats.tables.numbers import Notation
from jaxgate.traces.formats.tables.text import decode
from jaxgate.traces.options import Options
from jaxgate.traces.recording import MAX_BYTES, Curve, Recording, check_size, check_sweeps, listed
from jaxgate.traces.units import VALUE_UNITS, unit_in, without_unit
from jaxgate.traces.voltages.names import voltages_in

START = re.compile(r'\s*(\{|\[\s*[\[{"])')


def load_archive(_: Path, data: bytes, options: Options) -> Recording:
    import tarfile

    with (
        or_damaged("tar archive", "Save the project again"),
        tarfile.open(fileobj=BytesIO(data), mode="r:") as archive,
    ):
        found = [m for m in archive if m.isfile() and m.name.rpartition("/")[2] == "wpd.json"]
        if len(found) != 1:
            raise InputError(
                f"it is an archive with {len(found) or 'no'} WebPlotDigitizer projects (wpd.json), "
                "if it is not truncated. Unpack it, and give one file."
            )
        check_size(found[0].size, MAX_BYTES, "bytes unpacked")
        content = (archive.extractfile(found[0]) or BytesIO()).read()
    return load(decode(content, options.encoding, []), options)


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
    if isinstance(project, dict) and "TraceHeader" in project:
        raise InputError(
            "it is a Nanion SyncroPatch export, which is not read. In DataControl 384, export the "
            "traces of one well as CSV, with a column of times and one for each sweep."
        )
    findings: list[Finding] = []
    try:
        curves = [_curve(str(each["name"]), each["data"]) for each in _datasets(project, findings)]
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            "it is JSON, but not a WebPlotDigitizer project. Export the data as CSV."
        ) from None
    return Recording(without_gaps(curves, findings), findings=findings)


def _datasets(project: Any, findings: list[Finding]) -> list[Any]:
    if "wpd" in project:
        datasets, kinds = project["wpd"]["dataSeries"], {None: project["wpd"].get("axesType")}
    else:
        datasets = project["datasetColl"]
        kinds = {axes["name"]: axes["type"] for axes in project.get("axesColl", [])}
    check_sweeps(len(datasets))
    usable, others = [], []
    for dataset in (dataset for dataset in datasets if dataset["data"]):
        on_xy = str(kinds.get(dataset.get("axesName")) or "XYAxes").strip().lower() == "xyaxes"
        if on_xy and all("value" in point for point in dataset["data"]):
            usable.append(dataset)
        else:
            others.append(repr(dataset["name"]))
    if others and not usable:
        raise InputError(
            f"the dataset {others[0]} has no calibrated X-Y axes. "
            "Calibrate them in WebPlotDigitizer, and export again."
        )
    if others:
        findings.append(
            caution(
                "uncalibrated", f"left out what is not on calibrated X-Y axes: {listed(others)}."
            )
        )
    if len(axes := {dataset.get("axesName") for dataset in usable}) > 1:
        findings.append(
            caution(
                "several_axes",
                f"its datasets lie on {len(axes)} sets of axes, which were taken to have the same "
                "units; --sweeps chooses among the datasets.",
            )
        )
    return usable


def _curve(name: str, points: list[Any]) -> Curve:
    time, values = np.array([_pair(name, n, each["value"]) for n, each in enumerate(points, 1)]).T
    unit = unit_in(name, VALUE_UNITS)
    return Curve(without_unit(name), time, values, None, unit, voltages_in(name))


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
