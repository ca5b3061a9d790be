"""The trees of a HEKA bundle, walked by Myokit.

Myokit's own classes give up a whole file for one empty series or one logarithmic increment, and
take the bits of a channel's flags for bytes. So only its walk and its segments are used, and the
other fields are read at the offsets of HEKA's PulsedFile_v9.txt and StimFile_v9.txt.
"""

import struct
from io import BytesIO
from typing import Any

from jaxgate.errors import InputError
from jaxgate.traces.formats.common import TRUNCATED
from jaxgate.traces.formats.heka.quiet_myokit import myokit_heka
from jaxgate.traces.recording import check_size

_LEAST_RECORD = 32  # bytes


def trees(data: bytes) -> tuple[Any, Any]:
    """The recordings (group, series, sweep, trace) and the stimuli (stimulus, channel, segment)."""
    order = "<" if data[52] else ">"
    items = {
        name.split(b"\0")[0]: (start, size)
        for start, size, name in struct.iter_unpack(f"{order}ii8s", data[64:256])
        if size
    }
    if any(start + size > len(data) for start, size in items.values()):
        raise InputError(TRUNCATED)
    pulses, stimuli = (
        data[start : start + size] for start, size in map(items.pop, (b".pul", b".pgf"))
    )
    return _tree(pulses, 5, []), _tree(stimuli, 3, [myokit_heka().Segment])


def _tree(content: bytes, levels: int, leaves: list[type]) -> Any:
    check_size(len(content), 100_000_000, "bytes of header")
    byte_order = ">" if content.startswith(b"Tree") else "<"
    sizes = struct.unpack_from(f"{byte_order}{levels + len(leaves)}i", content, 8)
    if min(sizes) < _LEAST_RECORD:
        raise ValueError("records too short")

    class Record(myokit_heka().TreeNode):  # type: ignore[misc]
        order, depth = byte_order, 0

        def _read_properties(self, handle: BytesIO, _: Any) -> None:
            self.start = handle.tell()
            self.depth = 0 if self.parent() is None else self.parent().depth + 1

        def field(self, form: str, offset: int) -> Any:
            """Zero for one that this version's records do not have."""
            if offset + struct.calcsize(form) > sizes[self.depth]:
                return 0
            (value,) = struct.unpack_from(self.order + form, content, self.start + offset)
            return value.split(b"\0")[0].decode("latin-1").strip() if form[-1] == "s" else value

    return Record.read(None, BytesIO(content), [Record] * levels + leaves)
