"""The header of ABF 1, at the offsets of Axon's ABFHEADR.H.

pyabf cannot serve here. It refuses floating-point samples, takes an epoch for the holding level,
and reads the fields that version 1.6 added even where an older file has samples in their place.
"""

import struct
from typing import Any

from jaxgate.errors import InputError
from jaxgate.traces.formats.abf.epochs import Epoch, Output, UserList
from jaxgate.traces.formats.abf.header import (
    BLOCK,
    EPISODIC,
    GAP_FREE,
    Header,
    Input,
    Telegraph,
    exact_interval_ms,
    samples,
    starts_ms,
)
from jaxgate.traces.formats.common import TRUNCATED
from jaxgate.traces.recording import MAX_VALUES, check_size

_FROM_PCLAMP_5 = 3  # nFileType of a converted file, whose first epoch begins elsewhere


class _Fields:
    def __init__(self, data: bytes) -> None:
        self.data = data

    def __call__(self, form: str, offset: int, place: int = 0) -> Any:
        """An entry of the array at this offset."""
        (value,) = struct.unpack_from(f"<{form}", self.data, offset + place * struct.calcsize(form))
        return value.split(b"\0")[0].decode("latin-1").strip() if form[-1] == "s" else value


def header(data: bytes) -> Header:
    at = _Fields(data)
    if len(data) < 4 * BLOCK:
        raise InputError(TRUNCATED)
    extended = at("f", 4) > 1.59
    mode, count, signals, width = at("h", 8), at("i", 10), at("h", 120), 4 if at("h", 100) else 2
    check_size(count, MAX_VALUES, "samples")
    start = at("i", 40) * BLOCK + (width * at("h", 14) if mode == GAP_FREE else 0)
    if max(start + width * count, 12 * BLOCK * extended) > len(data):
        raise InputError(TRUNCATED)
    if mode == EPISODIC and at("f", 126) not in (0, at("f", 122)):
        raise InputError("it has two sampling rates. Export it from Clampfit as ATF.")
    if start < 4 * BLOCK or not 0 < signals <= 16:
        raise ValueError("no samples")
    outputs = [_output(at, n) for n in range(2)] if extended else [_old_output(at)]
    if at("h", 36) == _FROM_PCLAMP_5:
        outputs = [each._replace(obstacle="the timing of pCLAMP 5") for each in outputs]
    return Header(
        mode=mode,
        sweeps=at("i", 16),
        planned_sweeps=at("i", 146),
        samples_per_sweep=at("i", 138),
        interval_ms=exact_interval_ms(at("f", 122) * signals),
        stored=samples(data, start, count, at("h", 100)),
        range_V=at("f", 244),
        resolution=at("i", 252),
        conditioned=bool(at("h", 1410)),
        inputs=[_input(at, at("h", 410, n), extended) for n in range(signals)],
        outputs=outputs,
        starts_ms=starts_ms(data, at("i", 92), at("i", 96), at("f", 130) or at("f", 122)),
    )


def _input(at: _Fields, n: int, extended: bool) -> Input:
    if not 0 <= n < 16:
        raise ValueError("no such input")
    if extended:
        reported, fields = at("h", 4512, n), [at("f", start, n) for start in (4576, 4640, 4704)]
    else:
        reported = at("h", 262) and at("h", 264) == n
        fields = [at("f", start) for start in (268, 272, 276)]
    return Input(
        name=at("10s", 442, n),
        unit=at("8s", 602, n),
        instrument=(at("f", 922, n), at("f", 986, n)),
        conditioner=(at("f", 1050, n), at("f", 1114, n)),
        converter_gain=at("f", 730, n),
        telegraph=Telegraph(*fields) if reported else None,
    )


def _epochs(at: _Fields, forms: str, offsets: tuple[int, ...], first: int) -> list[Epoch]:
    fields = list(zip(forms, offsets, strict=True))
    return [Epoch(n, *(at(*field, first + n) for field in fields)) for n in range(10)]


def _output(at: _Fields, n: int) -> Output:
    listed = UserList(at("h", 3368, n), at("256s", 3376, n), bool(at("h", 4400, n)))
    return Output(
        name=at("10s", 1306, n),
        unit=at("8s", 1346, n),
        hold=at("f", 1394, n),
        source=at("h", 2296, n) and at("h", 2300, n),
        keeps_last=bool(at("h", 2304, n)),
        after_train=(at("f", 3304, n), at("f", 3312, n)) if at("h", 3260, n) else None,
        amplifier_hold=at("f", 5298, n),
        epochs=_epochs(at, "hffiiii", (2308, 2348, 2428, 2508, 2588, 2136, 2216), 10 * n),
        user_list=listed if at("h", 3360, n) else None,
        obstacle="alternating waveforms" if at("h", 5876) else None,
    )


def _old_output(at: _Fields) -> Output:
    """Before version 1.6 only one output had a waveform."""
    n = int(at("h", 1440) == 1)
    trained = at("h", 1718) and at("h", 1720) == n
    return Output(
        name=at("10s", 1306, n),
        unit=at("8s", 1346, n),
        hold=at("f", 1394, n),
        source=at("h", 1438),
        keeps_last=bool(at("h", 1442)),
        after_train=(at("f", 1742), at("f", 1746)) if trained else None,
        amplifier_hold=0.0,
        epochs=_epochs(at, "hffhh", (1444, 1464, 1504, 1544, 1564), 0),
        user_list=UserList(at("h", 1762), at("80s", 1764), False) if at("h", 1966) else None,
        obstacle=None,
    )
