"""WinWCP's files, through Myokit. Only a recorded voltage shows their protocol."""

import re
import struct
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.formats.common import in_mV, or_damaged, pick_monitor, require_voltages
from jaxgate.traces.formats.quiet_myokit import myokit_format
from jaxgate.traces.options import Options
from jaxgate.traces.raw import (
    MAX_SWEEPS,
    MAX_VALUES,
    Curve,
    Recording,
    check_size,
    counted,
    pick_signal,
)
from jaxgate.traces.units import VALUE_UNITS, known_unit

_SECTOR = 512
_INTERVAL, _RANGES = 20, 24  # offsets in the block that precedes each record's samples


def load(path: Path, data: bytes, options: Options) -> Recording:
    recording = Recording(from_sweep_start=True)
    with or_damaged("WinWCP file", "Copy it again, or export it from WinWCP as ABF"):
        header = _header(data)
        starts, count = _starts(header, len(data)), int(header["NC"])
        names, units = ([header[f"{key}{n}"] for n in range(count)] for key in ("YN", "YU"))
        signal = pick_signal(names, units, options.signal, recording.warnings)
        monitor, unit = pick_monitor(names, units, signal), known_unit(units[signal], VALUE_UNITS)
        for place, (start, record) in enumerate(
            zip(starts, _records(path, data, header, starts), strict=True), 1
        ):
            if data[start : start + 8] == b"REJECTED" or data[start + 8 : start + 12] == b"LEAK":
                continue
            interval = float(str(np.frombuffer(data, "<f4", 1, start + _INTERVAL)[0]))
            reach = struct.unpack_from("<f", data, start + _RANGES + 4 * signal)[0]
            reach /= float(header[f"YG{signal}"])
            if not interval > 0:
                raise ValueError("no sampling interval")
            time = np.round(np.arange(record[signal].size) * interval * 1e3, 9)
            values = record[signal].astype(float)
            volts = None if monitor is None else record[monitor] * np.float64(in_mV(units[monitor]))
            recording.curves.append(
                Curve(
                    f"record {place}",
                    time,
                    values,
                    "ms",
                    unit,
                    monitor_mV=volts,
                    limits=(-reach, reach),
                )
            )
    if lost := len(starts) - len(recording.curves):
        if not recording.curves:
            raise InputError("all its records are marked as rejected or as leak. Accept some.")
        recording.warnings.append(f"left out {counted(lost, 'record')} marked rejected or leak.")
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
    check_size(records, MAX_SWEEPS, "sweeps")
    check_size(records * length * _SECTOR // 2, MAX_VALUES, "samples")
    first, step = int(header["NBH"]), (before + length) * _SECTOR
    if first + records * step > size:
        raise InputError("it is truncated: its header announces more than it holds. Copy it again.")
    if min(before, length) < 1 or int(header.get("NP", 0)) * int(header["NC"]) * 2 > step:
        raise ValueError("records overlap")
    return range(first, first + records * step, step)


def _records(path: Path, data: bytes, header: dict[str, str], starts: range) -> Any:
    """Each record's signals, scaled.

    Myokit stops at a decimal comma, a letter beyond ASCII, a unit that it does not know, and an
    interval that is not whole microseconds. It is shown a copy of the headers without those.
    """
    lines = header | {"DT": "0"} | {key: "V" for key in header if re.fullmatch(r"YU\d+", key)}
    text = "".join(f"{key}={value.replace('=', ' ')}\n" for key, value in lines.items())
    mended = BytesIO(data)
    mended.write(text.encode("ascii", "replace").ljust(starts.start))
    for start in starts:
        for offset, length in ((0, _RANGES), (_RANGES + 4 * int(header["NC"]), 16)):
            mended.seek(start + offset)
            mended.write(bytes(length))
    mended.seek(0)

    class Mended(myokit_format("wcp").WcpFile):  # type: ignore[misc]
        def _read(self, _: Any) -> None:
            super()._read(mended)

    return Mended(path)
