"""WinWCP's files. Only a recorded voltage shows their protocol.

Myokit's reader stops at a decimal comma, a letter beyond ASCII, a unit that it does not know, and
an interval that is not whole microseconds, so it serves only as the tests' reference.
"""

import re
from pathlib import Path

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import note
from jaxgate.traces.formats.common import (
    TRUNCATED,
    in_mV,
    or_damaged,
    pick_monitor,
    pick_signal,
    require_voltages,
)
from jaxgate.traces.options import Options
from jaxgate.traces.recording import (
    MAX_VALUES,
    Curve,
    Floats,
    Recording,
    check_size,
    check_sweeps,
    counted,
)
from jaxgate.traces.units import VALUE_UNITS, known_unit

_SECTOR = 512


def load(_: Path, data: bytes, options: Options) -> Recording:
    recording = Recording(from_sweep_start=True)
    with or_damaged("WinWCP file", "Copy it again, or export it from WinWCP as ABF"):
        header = _header(data)
        starts, count = _starts(header, len(data)), int(header["NC"])
        names, units = ([header[f"{key}{n}"] for n in range(count)] for key in ("YN", "YU"))
        signal = pick_signal(names, units, options.signal, recording.findings)
        monitor = pick_monitor(names, units, signal)
        recording.curves = [
            _curve(f"record {number}", data[start : start + starts.step], header, signal, monitor)
            for number, start in enumerate(starts, 1)
            if data[start : start + 8] != b"REJECTED" and data[start + 8 : start + 12] != b"LEAK"
        ]
    if lost := len(starts) - len(recording.curves):
        if not recording.curves:
            raise InputError("all its records are marked as rejected or as leak. Accept some.")
        recording.findings.append(
            note("rejected_records", f"left out {counted(lost, 'record')} marked rejected or leak.")
        )
    require_voltages(recording.curves, "is not in the file", options)
    return recording


def _header(data: bytes) -> dict[str, str]:
    """Its lines of KEY=value, with a point in each number."""
    lines = re.findall(
        r"(\w+)=([^\r\n\0]*)", data[: 32 * _SECTOR].split(b"\0")[0].decode("latin-1")
    )
    header = {key.upper(): value.strip() for key, value in reversed(lines)}
    if header["VER"] != "9":
        raise InputError(
            f"it has version {header['VER'][:8]} of WinWCP's or WinEDR's format, and only 9 is "
            "read. Open it in a recent WinWCP, which converts it, or export it as ABF."
        )
    return {
        k: v.replace(",", ".") if re.fullmatch(r"[-+\d,eE]+", v) else v for k, v in header.items()
    }


def _starts(header: dict[str, str], size: int) -> range:
    """Where each record begins."""
    records, before, length = (int(header[key]) for key in ("NR", "NBA", "NBD"))
    if records < 1:
        raise InputError("it holds no records. Give a file with data.")
    check_sweeps(records)
    check_size(records * length * _SECTOR // 2, MAX_VALUES, "samples")
    first, step = int(header["NBH"]), (before + length) * _SECTOR
    if first + records * step > size:
        raise InputError(TRUNCATED)
    if min(before, length) < 1 or int(header.get("NP", 0)) * int(header["NC"]) * 2 > step:
        raise ValueError("records overlap")
    return range(first, first + records * step, step)


def _curve(
    name: str, record: bytes, header: dict[str, str], signal: int, monitor: int | None
) -> Curve:
    """A record begins with its status, group, time, sampling interval and each signal's range."""
    count = int(header["NC"])
    start_s, interval_s, *ranges = np.frombuffer(record, "<f4", 2 + count, 16)
    if not interval_s > 0:
        raise ValueError("no sampling interval")
    length = int(header.get("NP", int(header["NBD"]) * _SECTOR // (2 * count)))
    stored = np.frombuffer(record, "<i2", length * count, int(header["NBA"]) * _SECTOR)

    def scaled(n: int) -> tuple[Floats, float]:
        reach = float(ranges[n]) / float(header[f"YG{n}"])
        counts = stored.reshape(length, count)[:, int(header[f"YO{n}"])].astype("f4")
        return (reach / int(header["ADCMAX"]) * counts).astype(float), reach

    values, reach = scaled(signal)
    return Curve(
        name,
        np.round(np.arange(length, dtype=np.float64) * float(str(interval_s)) * 1e3, 9),
        values,
        "ms",
        known_unit(header[f"YU{signal}"], VALUE_UNITS),
        monitor_mV=None if monitor is None else scaled(monitor)[0] * in_mV(header[f"YU{monitor}"]),
        limits=(-reach, reach),
        start_ms=1e3 * float(start_s),
    )
