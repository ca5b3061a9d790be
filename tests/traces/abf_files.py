"""Synthetic ABF files, packed field by field at the offsets of Axon's headers."""

import struct
from dataclasses import dataclass, field

import numpy as np

STEP, RAMP, PULSES, TRIANGLES, COSINES, BIPHASIC = 1, 2, 3, 4, 5, 7
COUNTS_PER_UNIT = 8  # of the converter, so that multiples of 1/8 are stored exactly


@dataclass
class Dac:
    hold: float = -80.0
    # kind, level, its increment, duration, its increment, and a train's period and width
    epochs: list = field(default_factory=lambda: [(STEP, -40, 40, 300, 0)])
    unit: str = "mV"
    source: int = 1
    keeps_last: int = 0
    train: int = 0
    after_train: tuple = (0.0, 0.0)  # time and level


@dataclass
class Abf:
    data: np.ndarray  # sweeps, samples, signals
    dacs: list = field(default_factory=lambda: [Dac()])
    units: tuple = ("pA",)
    interval_us: float = 100.0
    mode: int = 5
    filter_Hz: float = 0.0
    user_list: tuple = ()  # parameter, text, whether it repeats
    floats: bool = False
    conditioner: tuple = (0, 1.0, 0.0)  # type, gain and offset
    amplifier_gain: float = 1.0
    planned: int = 0
    cell: tuple = (0.0, 0.0)  # telegraphed capacitance and access resistance
    starts_ms: tuple = ()

    def samples(self):
        if self.floats:
            return self.data.astype("<f4").tobytes()
        return np.round(self.data * COUNTS_PER_UNIT).astype("<i2").tobytes()


def _block(size, *fields):
    block = bytearray(size)
    for offset, form, *values in fields:
        struct.pack_into("<" + form, block, offset, *values)
    return block


def _common(abf, version, blocks):
    sweeps, samples, signals = abf.data.shape
    fields = [
        (0, "4sfhihi", b"ABF ", version, abf.mode, abf.data.size, 0, sweeps),
        (20, "i", 20200101),
        (40, "i", blocks),
        (100, "h", abf.floats),
        (146, "i", abf.planned),
        (120, "hf", signals, abf.interval_us / signals),
        (138, "i", samples * signals),
        (244, "ffi", 4096.0, 10.0, 4096 * COUNTS_PER_UNIT),
        (378, "16h", *range(16)),
        (410, "16h", *range(16)),
        *((offset, "16f", *[1.0] * 16) for offset in (730, 922, 1050)),
        *zip((1410, 1050, 1114), "hff", abf.conditioner, strict=True),
    ]
    for i, unit in enumerate(abf.units):
        fields.append((442 + 10 * i, "10s", f"IN {i}".ljust(10).encode()))
        fields.append((602 + 8 * i, "8s", unit.ljust(8).encode("latin-1")))
    for i, dac in enumerate(abf.dacs):
        fields += [
            (1306 + 10 * i, "10s", f"Cmd {i}".ljust(10).encode()),
            (1346 + 8 * i, "8s", dac.unit.ljust(8).encode()),
            (1394 + 4 * i, "f", dac.hold),
        ]
    return fields


def old_version(abf):
    """Version 1.5, whose header is a third as long and has one waveform."""
    (dac,) = abf.dacs
    fields = [
        *_common(abf, 1.5, 4),
        (262, "3hff", abf.filter_Hz > 0, 0, 0, abf.amplifier_gain, abf.filter_Hz),
        (1438, "3h", dac.source, 0, dac.keeps_last),
        (1718, "h", dac.train),
        (1742, "ff", *dac.after_train),
    ]
    if abf.user_list:
        fields += [(1966, "h", 1), (1762, "h80s", abf.user_list[0], abf.user_list[1].encode())]
    for n, epoch in enumerate(dac.epochs):
        starts = (1444 + 2 * n, 1464 + 4 * n, 1504 + 4 * n, 1544 + 2 * n, 1564 + 2 * n)
        fields += zip(starts, "hffhh", epoch, strict=True)
    return bytes(_block(2048, *fields)) + abf.samples()


def version_1(abf):
    fields = [
        *_common(abf, 1.83, 12),
        (4512, "h", abf.filter_Hz > 0),
        (4576, "f", abf.amplifier_gain),
        (4640, "f", abf.filter_Hz),
        (4704, "f", abf.cell[0]),
    ]
    if abf.user_list:
        parameter, text, repeats = abf.user_list
        fields += [(3360, "h", 1), (3368, "h", parameter), (4400, "h", repeats)]
        fields.append((3376, "256s", text.ljust(256).encode()))
    for i, dac in enumerate(abf.dacs):
        fields += [
            *zip((3304 + 4 * i, 3312 + 4 * i), "ff", dac.after_train, strict=True),
            (2296 + 2 * i, "h", dac.source > 0),
            (2300 + 2 * i, "h", dac.source),
            (2304 + 2 * i, "h", dac.keeps_last),
            (3260 + 2 * i, "h", dac.train),
        ]
        for n, epoch in enumerate(dac.epochs, 10 * i):
            starts = (
                2308 + 2 * n,
                *(start + 4 * n for start in (2348, 2428, 2508, 2588, 2136, 2216)),
            )
            fields += zip(starts, "hffiiii", epoch, strict=False)
    return bytes(_block(6144, *fields)) + abf.samples()


def version_2(abf):
    sweeps, samples, signals = abf.data.shape
    strings = ["Clampex"]

    def index(text):
        strings.append(text)
        return len(strings)

    protocol = [
        (0, "hf", abf.mode, abf.interval_us),
        (22, "i", samples * signals),
        (30, "i", abf.planned),
        (138, "h", abf.conditioner[0]),
        (110, "ffi", 4096.0, 10.0, 4096 * COUNTS_PER_UNIT),
    ]
    inputs = [
        _block(
            128,
            (0, "hhhff", i, abf.filter_Hz > 0, 0, abf.amplifier_gain, abf.filter_Hz),
            *zip((14, 20), "ff", abf.cell, strict=True),
            *((offset, "f", 1.0) for offset in (28, 40)),
            (48, "ff", *abf.conditioner[1:]),
            (74, "ii", index(f"IN {i}"), index(unit)),
        )
        for i, unit in enumerate(abf.units)
    ]
    dacs = abf.dacs + [Dac(epochs=[], source=0)] * (4 - len(abf.dacs))
    outputs = [
        _block(
            256,
            (0, "h", i),
            (12, "f", dac.hold),
            (24, "ii", index(f"Cmd {i}"), index(dac.unit)),
            (40, "3h", dac.source > 0, dac.source, dac.keeps_last),
            (60, "h", dac.train),
            (82, "ff", *dac.after_train),
        )
        for i, dac in enumerate(dacs)
    ]
    epochs = [
        _block(48, (0, "3hffiiii", n, i, *(*epoch, 0, 0)[:7]))
        for i, dac in enumerate(dacs)
        for n, epoch in enumerate(dac.epochs)
    ]
    lists = []
    if abf.user_list:
        parameter, values, repeats = abf.user_list
        lists.append(_block(64, (0, "4hi", 0, 0, parameter, repeats, index(values))))
    text = b"SSCH".ljust(44, b"\0") + "\0".join(strings).encode("latin-1") + b"\0"
    sections = {
        0: [_block(512, *protocol)],
        1: inputs,
        2: outputs,
        3: [_block(32, (0, "h", n)) for n in range(10)],
        5: epochs,
        6: lists,
        9: [text],
        15: [
            struct.pack("<ii", round(1e3 * start * signals / abf.interval_us), samples * signals)
            for start in abf.starts_ms or [0] * sweeps
        ],
    }
    head = [(0, "4s4BIIIII", b"ABF2", 0, 0, 6, 2, 512, sweeps, 20200101, 0, 0), (60, "I", 1)]
    head.append((30, "h", abf.floats))
    body = b""
    for place, entries in sections.items():
        if entries:
            entry = (1 + len(body) // 512, len(entries[0]), len(entries))
            head.append((76 + 16 * place, "IIq", *entry))
            body += b"".join(entries)
            body += bytes(-len(body) % 512)
    head.append((236, "IIq", 1 + len(body) // 512, 4 if abf.floats else 2, abf.data.size))
    return bytes(_block(512, *head)) + body + abf.samples()
