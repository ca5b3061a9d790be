"""One way in for every file."""

import csv
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.datasets import built_in
from jaxgate.traces.model import UNITS, Latencies, Sweep, Traces


def read_any(source: str | os.PathLike[str], **options: Any) -> Traces | Latencies:
    path = built_in().get(str(source), Path(source))
    if not path.is_file():
        raise InputError(f"{source}: no such file. Check the path.")
    lines = path.read_text().splitlines()
    pairs = (line[1:].partition(":") for line in lines if line.startswith("#"))
    head = {key.strip(): value.strip() for key, _, value in pairs}
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    numbers = {k: float(head.pop(k)) for k in ("temperature_K", "reversal_mV") if k in head}
    name = str(source) if str(source) in built_in() else path.name
    common: dict[str, Any] = {"name": name, "metadata": head, "options": options, **numbers}
    if "latency_ms" in rows[0]:
        common.pop("reversal_mV", None)
        h, v, t, o = (
            np.array([float(row[k]) for row in rows])
            for k in ("hold_mV", "test_mV", "latency_ms", "opened")
        )
        return Latencies(h, v, t, o > 0, **common)
    quantity = next(key for key in UNITS if key in rows[0])
    groups: dict[tuple[str, float, float], list[tuple[float, float]]] = {}
    for row in rows:
        key = (row.get("sweep", row["test_mV"]), float(row["hold_mV"]), float(row["test_mV"]))
        groups.setdefault(key, []).append((float(row["time_ms"]), float(row[quantity])))
    sweeps = tuple(Sweep(*key, *np.array(sorted(points)).T) for key, points in groups.items())
    return Traces(sweeps, quantity, **common)


def read(source: str | os.PathLike[str], **options: Any) -> Traces:
    data = read_any(source, **options)
    if not isinstance(data, Traces):
        raise InputError(f"{data.name} holds first latencies: use read_latencies.")
    return data


def read_latencies(source: str | os.PathLike[str], **options: Any) -> Latencies:
    data = read_any(source, **options)
    if not isinstance(data, Latencies):
        raise InputError(f"{data.name} holds sweeps: use read.")
    return data


def describe(data: Traces | Latencies) -> str:
    count = len(data.sweeps) if isinstance(data, Traces) else data.opened.size
    return f"{data.name} ({data.kind}): {count} sweeps"
