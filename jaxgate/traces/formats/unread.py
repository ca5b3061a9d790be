"""Formats that are known but not read, and the way out of each."""

import re
from pathlib import Path

from jaxgate.errors import InputError

_FROM_IGOR = "In Igor, export its waves with Data > Save Waves > Save Igor Text"
# How a file begins, the endings of names for those with no sure beginning, and what to say.
_KNOWN = [
    (rb"[\x01-\x03\x05]\0|\0[\x01-\x03\x05]", ".ibw .bwav", f"an Igor binary wave. {_FROM_IGOR}"),
    (None, ".pxp .pxt .uxp", f"an Igor experiment. {_FROM_IGOR}"),
    (rb"AxGr|(?i:axgx)", ".axgd .axgx", "an AxoGraph file. Export it from AxoGraph as text or ABF"),
    (rb"MATLAB \d\.\d MAT", ".mat", "a MATLAB file. In MATLAB, export CSV with writematrix"),
    (
        rb"DAT1|DATA\0",
        ".pul .pgf",
        "part of a HEKA recording that is not bundled. Export its sweeps as ASCII",
    ),
    (rb"CEDFILE", ".cfs", "a CED Signal file. Export it from Signal as text"),
    (rb"(?s)..\(C\) CED", ".smr .smrx", "a Spike2 file. Export it from Spike2 as text"),
    (rb"CPYU?A ", ".opj .opju", "an Origin project. Export its worksheet as CSV"),
    (rb"PCFFGRA", ".pzf", "a Prism project. Export its table as CSV"),
    (rb"TDSm", ".tdms", "a LabVIEW file. Export it as CSV"),
    (rb"\x93NUMPY", ".npy", "a NumPy array. Export it with numpy.savetxt"),
    (
        rb"\x89PNG|\xff\xd8\xff|%PDF|GIF8[79]a|II\*\0|MM\0\*",
        ".bmp",
        "a picture. Digitize its curves, and read the export",
    ),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a", "", "compressed. Unpack it first"),
]


def refuse(path: Path, data: bytes) -> None:
    binary = b"\0" in data[:4096] and not data.startswith((b"\xff\xfe", b"\xfe\xff"))
    named = [what for _, ends, what in _KNOWN if binary and path.suffix.lower() in ends.split()]
    begun = [what for start, _, what in _KNOWN if start and re.match(start, data)]
    for what in named + begun:
        raise InputError(f"it is {what}.")
