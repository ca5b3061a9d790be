"""Writing tidy CSV, which `read` takes back unchanged."""

import csv
import io

import numpy as np

from jaxgate.traces.model import Latencies, Traces

# What a spreadsheet takes for the start of a formula, and the apostrophe that marks text.
_GUARDED = ("=", "+", "-", "@", "'")


def text_cell(text: str) -> str:
    """Text for a CSV cell: on one line, and behind an apostrophe if it could be a formula.

    The result is not quoted; hand it to a CSV writer.
    """
    text = "".join(c if c.isprintable() else " " for c in text).strip()
    return f"'{text}" if text.startswith(_GUARDED) else text


def to_csv(data: Traces | Latencies) -> str:
    """The data as tidy CSV."""
    out = io.StringIO()
    for key, value in data.metadata.items():
        out.write(f"# {key}: {value}\n")
    for key in ("temperature_K", "reversal_mV"):
        if getattr(data, key, None) is not None:
            out.write(f"# {key}: {getattr(data, key)}\n")
    writer = csv.writer(out, lineterminator="\n")
    if isinstance(data, Latencies):
        writer.writerow(["hold_mV", "test_mV", "latency_ms", "opened"])
        columns = (data.hold_mV, data.test_mV, data.latency_ms, data.opened.astype(int))
        writer.writerows(zip(*(np.asarray(c).tolist() for c in columns), strict=True))
        return out.getvalue()
    writer.writerow(["sweep", "hold_mV", "test_mV", "time_ms", data.quantity])
    for s in data.sweeps:
        for t, y in zip(s.time_ms.tolist(), s.values.tolist(), strict=True):
            writer.writerow([text_cell(s.name), s.hold_mV, s.test_mV, t, y])
    return out.getvalue()
