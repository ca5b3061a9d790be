"""The header of ABF 2, through pyabf.

pyabf keeps the protocol private, cuts its public sampling rate to whole hertz, and does not say
which output a user list belongs to. So its sections are read here, not its summaries.
"""

import struct
import sys
from pathlib import Path
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.formats.abf.epochs import Epoch, Output, UserList
from jaxgate.traces.formats.abf.header import (
    BLOCK,
    Header,
    Input,
    Telegraph,
    exact_interval_ms,
    samples,
    starts_ms,
)
from jaxgate.traces.formats.common import TRUNCATED
from jaxgate.traces.recording import MAX_VALUES, check_size, check_sweeps

_USER_LISTS, _STRINGS, _DATA, _SYNCH = 6, 9, 10, 15  # places in the table of sections
_TELEGRAPHED = ("AdditGain", "Filter", "MembraneCap", "AccessResistance")
_EPOCH_FIELDS = (
    *("nEpochNum", "nEpochType", "fEpochInitLevel", "fEpochLevelInc"),
    *("lEpochInitDuration", "lEpochDurationInc", "lEpochPulsePeriod", "lEpochPulseWidth"),
)


def header(path: Path, data: bytes) -> Header:
    # Importing pyabf changes NumPy's print options and the module search path.
    search_path = list(sys.path)
    with np.printoptions():
        import pyabf
    sys.path[:] = search_path

    sections = _sections(data)
    abf = pyabf.ABF(path, loadData=False)
    protocol = abf._protocolSection
    tick_us = protocol.fSynchTimeUnit or protocol.fADCSequenceInterval / abf.channelCount
    return Header(
        mode=protocol.nOperationMode,
        sweeps=abf.sweepCount,
        planned_sweeps=protocol.lEpisodesPerRun,
        samples_per_sweep=protocol.lNumSamplesPerEpisode,
        interval_ms=exact_interval_ms(protocol.fADCSequenceInterval),
        stored=samples(data, abf.dataByteStart, abf.dataPointCount, abf._nDataFormat),
        range_V=protocol.fADCRange,
        resolution=protocol.lADCResolution,
        conditioned=bool(protocol.nSignalType),
        inputs=[_input(abf, n) for n in range(abf.channelCount)],
        outputs=_outputs(abf, _user_lists(abf, data, *sections[_USER_LISTS])),
        starts_ms=starts_ms(data, sections[_SYNCH][0], sections[_SYNCH][2], tick_us),
    )


def _sections(data: bytes) -> list[tuple[int, int, int]]:
    """Each section's block, size of an entry and entries, checked before pyabf trusts them."""
    if len(data) < BLOCK:
        raise InputError(TRUNCATED)
    check_sweeps(struct.unpack_from("<I", data, 12)[0])
    sections = list(struct.iter_unpack("<IIQ", data[76:364]))
    for place, (start, size, count) in enumerate(sections):
        if place == _DATA:
            check_size(count, MAX_VALUES, "samples")
        else:
            check_size(max(size, 1) * count, 2_000_000, "bytes of header")
        if count and start * BLOCK + size * (1 if place == _STRINGS else count) > len(data):
            raise InputError(TRUNCATED)
    return sections


def _input(abf: Any, n: int) -> Input:
    adc = abf._adcSection
    telegraph = Telegraph(*(getattr(adc, f"fTelegraph{field}")[n] for field in _TELEGRAPHED))
    return Input(
        name=abf.adcNames[n].strip("\0 "),
        unit=abf.adcUnits[n],
        instrument=(adc.fInstrumentScaleFactor[n], adc.fInstrumentOffset[n]),
        conditioner=(adc.fSignalGain[n], adc.fSignalOffset[n]),
        converter_gain=adc.fADCProgrammableGain[n],
        telegraph=telegraph if adc.nTelegraphEnable[n] else None,
    )


def _user_lists(abf: Any, data: bytes, block: int, size: int, count: int) -> dict[int, UserList]:
    """By the number of their output. Only the lists in use are stored."""
    strings = dict(enumerate(abf._stringsSection._indexedStrings))
    entries = (struct.unpack_from("<4hi", data, block * BLOCK + n * size) for n in range(count))
    return {
        output: UserList(parameter, strings.get(text, ""), bool(repeats))
        for output, _, parameter, repeats, text in entries
    }


def _outputs(abf: Any, lists: dict[int, UserList]) -> list[Output]:
    dac, table = abf._dacSection, abf._epochPerDacSection
    strings = abf._stringsSection._indexedStrings
    alternating = abf._protocolSection.nAlternateDACOutputState
    return [
        Output(
            name=strings[dac.lDACChannelNameIndex[i]],
            unit=strings[dac.lDACChannelUnitsIndex[i]],
            hold=dac.fDACHoldingLevel[i],
            source=dac.nWaveformEnable[i] and dac.nWaveformSource[i],
            keeps_last=bool(dac.nInterEpisodeLevel[i]),
            after_train=(dac.fPostTrainPeriod[i], dac.fPostTrainLevel[i])
            if dac.nConditEnable[i]
            else None,
            amplifier_hold=dac.fInstrumentHoldingLevel[i],
            epochs=[
                Epoch(*(getattr(table, field)[row] for field in _EPOCH_FIELDS))
                for row, owner in enumerate(table.nDACNum)
                if owner == number
            ],
            user_list=lists.get(number),
            obstacle="alternating waveforms" if alternating else None,
        )
        for i, number in enumerate(dac.nDACNum)
    ]
