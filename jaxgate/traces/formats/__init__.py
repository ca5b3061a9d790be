"""One module for each format, and the table that picks among them by a file's contents."""

import re
from collections.abc import Callable
from pathlib import Path

from jaxgate.findings import Finding, caution
from jaxgate.traces.formats import (
    abf,
    atf,
    heka,
    igor,
    nwb,
    patchmaster,
    tables,
    unread,
    webplotdigitizer,
    winwcp,
    workbook,
)
from jaxgate.traces.formats.tables.text import decode
from jaxgate.traces.options import Options, flag
from jaxgate.traces.recording import MAX_BYTES, Recording, check_size

# How a file begins, its reader, and which of the options for particular formats it takes.
_BINARY: list[tuple[bytes, Callable[[Path, bytes, Options], Recording], str]] = [
    (rb"ABF[ 2]", abf.load, "signal dac epoch"),
    (rb"VER=\s*\d", winwcp.load, "signal"),
    (rb"DAT2", heka.load, "series signal dac"),
    (rb"\x89HDF", nwb.load, "series"),
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", workbook.load, "signal sheet decimal"),
    (rb"(?s).{257}ustar(\0|  \0)", webplotdigitizer.load_archive, "encoding"),
]
_TEXT: list[tuple[Callable[[str], object], Callable[[str, Options], Recording], str]] = [
    (atf.START.match, atf.load, "signal decimal encoding"),
    (igor.START.match, igor.load, "signal decimal encoding"),
    (patchmaster.START.search, patchmaster.load, "signal decimal encoding"),
    (webplotdigitizer.START.match, webplotdigitizer.load, "encoding"),
    (lambda _: True, tables.load, "signal decimal encoding"),
]
_PARTICULAR = {name for *_, names in (*_BINARY, *_TEXT) for name in names.split()}


def load(path: Path, options: Options) -> Recording:
    check_size(path.stat().st_size, MAX_BYTES, "bytes")
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)  # a pipe has no size to check beforehand
    check_size(len(data), MAX_BYTES, "bytes")
    for start, from_bytes, taken in _BINARY:
        if re.match(start, data):
            return _noting(from_bytes(path, data, options), [], options, taken)
    unread.refuse(path, data)
    findings: list[Finding] = []
    text = decode(data, options.encoding, findings)
    del data
    _, from_text, taken = next(entry for entry in _TEXT if entry[0](text[:5000]))
    return _noting(from_text(text, options), findings, options, taken)


def _noting(
    recording: Recording, findings: list[Finding], options: Options, taken: str
) -> Recording:
    idle = sorted(_PARTICULAR.intersection(options.given).difference(taken.split()))
    findings += [caution("idle_option", f"{flag(n)} has no use in this format.") for n in idle]
    recording.findings += findings
    return recording
