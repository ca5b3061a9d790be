"""What an ABF header says, in one shape for both versions.

pyabf parses the header but keeps the protocol private, and three of its public values are wrong:
the sampling rate is cut to whole hertz, an ABF1 file's holding level is its first epoch's, and an
ABF1 file's "µA" loses its first letter. Those are read here from the header's own fields.
"""

import struct
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.formats.abf_protocol import Epoch, Output
from jaxgate.traces.raw import MAX_SWEEPS, MAX_VALUES, check_size

_BLOCK = 512
_STRINGS, _DATA = 9, 10  # places in an ABF2 file's table of sections
_EPOCH_FIELDS = (
    *("nEpochType", "fEpochInitLevel", "fEpochLevelInc"),
    *("lEpochInitDuration", "lEpochDurationInc"),
)
_TRUNCATED = "it is truncated: its header announces more than it holds. Copy it again."


class Header(NamedTuple):
    interval_ms: float
    samples_per_sweep: int  # of all signals together
    units: list[str]
    filters_Hz: list[float]  # as telegraphed by the amplifier, or 0
    outputs: list[Output]
    obstacle: str | None  # what keeps the table of epochs from being the command


def open_abf(path: Path, data: bytes) -> tuple[Any, Header]:
    """The file as pyabf reads it, and its header."""
    # Importing pyabf changes NumPy's print options and the module search path.
    search_path = list(sys.path)
    with np.printoptions():
        import pyabf
    sys.path[:] = search_path

    first_version = data.startswith(b"ABF ")
    if len(data) < (12 if first_version else 1) * _BLOCK:
        raise InputError(_TRUNCATED)
    (_check_first if first_version else _check_second)(data)
    try:
        abf = pyabf.ABF(path)
        return abf, _first(abf, data) if first_version else _second(abf)
    except Exception as error:  # pyabf raises whatever a bad field leads to
        raise InputError(
            f"it is damaged, or a kind of ABF that pyabf cannot read ({error!s:.80}). "
            "Export it from Clampfit as ATF."
        ) from error


def _check_first(data: bytes) -> None:
    version, _, samples, _, sweeps = struct.unpack_from("<fhihi", data, 4)
    start, _, tags = struct.unpack_from("<3i", data, 40)
    interval, second_interval = struct.unpack_from("<2f", data, 122)
    if not version > 1.59 or second_interval not in (0, interval):
        raise InputError(
            "it is older than ABF 1.6, or has two sampling rates. Export it from Clampfit as ATF."
        )
    check_size(samples, MAX_VALUES, "samples")
    check_size(sweeps, MAX_SWEEPS, "sweeps")
    if start * _BLOCK + 2 * samples > len(data) or 64 * tags > len(data):
        raise InputError(_TRUNCATED)


def _check_second(data: bytes) -> None:
    check_size(struct.unpack_from("<I", data, 12)[0], MAX_SWEEPS, "sweeps")
    for place, (start, size, count) in enumerate(struct.iter_unpack("<IIQ", data[76:364])):
        if place == _DATA:
            check_size(count, MAX_VALUES, "samples")
        else:
            check_size(max(size, 1) * count, 2_000_000, "bytes of header")
        if count and start * _BLOCK + size * (1 if place == _STRINGS else count) > len(data):
            raise InputError(_TRUNCATED)


def _epoch(section: Any, index: int, number: int) -> Epoch:
    return Epoch(chr(ord("A") + number), *(getattr(section, f)[index] for f in _EPOCH_FIELDS))


def _first(abf: Any, data: bytes) -> Header:
    header = abf._headerV1

    def unit(offset: int) -> str:
        return data[offset : offset + 8].decode("latin-1").strip("\0 ")

    holds = struct.unpack_from("<4f", data, 1394)  # fDACHoldingLevel
    trains = struct.unpack_from("<2h", data, 3260)  # nConditEnable
    outputs = [
        Output(
            name=header.sDACChannelName[i].strip("\0 "),
            unit=unit(1346 + 8 * i),
            hold=holds[i],
            source=header.nWaveformEnable[i] and header.nWaveformSource[i],
            keeps_last=bool(header.nInterEpisodeLevel[i]),
            has_train=bool(trains[i]),
            amplifier_hold=header.fInstrumentHoldingLevel[i],
            epochs=[_epoch(header, 10 * i + n, n) for n in range(10)],
        )
        for i in range(2)
    ]
    inputs = header.nADCSamplingSeq[: abf.channelCount]
    return Header(
        header.fADCSampleInterval * abf.channelCount / 1e3,
        header.lNumSamplesPerEpisode,
        [unit(602 + 8 * i) for i in inputs],
        [header.fTelegraphFilter[i] * bool(header.nTelegraphEnable[i]) for i in inputs],
        outputs,
        "a user list" if any(struct.unpack_from("<4h", data, 3360)) else None,  # nULEnable
    )


def _second(abf: Any) -> Header:
    adc, dac, table = abf._adcSection, abf._dacSection, abf._epochPerDacSection
    protocol, strings = abf._protocolSection, abf._stringsSection._indexedStrings
    outputs = [
        Output(
            name=strings[dac.lDACChannelNameIndex[i]],
            unit=strings[dac.lDACChannelUnitsIndex[i]],
            hold=dac.fDACHoldingLevel[i],
            source=dac.nWaveformEnable[i] and dac.nWaveformSource[i],
            keeps_last=bool(dac.nInterEpisodeLevel[i]),
            has_train=bool(dac.nConditEnable[i]),
            amplifier_hold=dac.fInstrumentHoldingLevel[i],
            epochs=[
                _epoch(table, row, table.nEpochNum[row])
                for row, owner in enumerate(table.nDACNum)
                if owner == number
            ],
        )
        for i, number in enumerate(dac.nDACNum)
    ]
    alternating = "alternating waveforms" if protocol.nAlternateDACOutputState else None
    return Header(
        protocol.fADCSequenceInterval / 1e3,
        protocol.lNumSamplesPerEpisode,
        abf.adcUnits,
        [f * bool(on) for f, on in zip(adc.fTelegraphFilter, adc.nTelegraphEnable, strict=True)],
        outputs,
        "a user list" if any(abf.userListEnable) else alternating,
    )
