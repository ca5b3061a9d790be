"""What an ABF header says, in one shape for all versions, and how its samples are scaled."""

from typing import NamedTuple

import numpy as np

from jaxgate.traces.amplifier import settings
from jaxgate.traces.formats.abf.epochs import Output
from jaxgate.traces.recording import MAX_SWEEPS, Floats

BLOCK = 512
VARIABLE_LENGTH, GAP_FREE, EPISODIC = 1, 3, 5  # modes of acquisition


class Telegraph(NamedTuple):
    """What the amplifier reported. No field holds its compensation."""

    gain: float
    filter_Hz: float
    capacitance_pF: float
    access: float = 0.0  # in MOhm; or in ohms, as MultiClamp reports it

    def settings(self) -> dict[str, float]:
        access = self.access / 1e6 if self.access > 1e4 else self.access
        return settings(access, capacitance_pF=self.capacitance_pF, filter_kHz=self.filter_Hz / 1e3)


class Input(NamedTuple):
    name: str
    unit: str
    instrument: tuple[float, float]  # volts for each unit, and the offset
    conditioner: tuple[float, float]  # gain and offset
    converter_gain: float
    telegraph: Telegraph | None


class Header(NamedTuple):
    mode: int
    sweeps: int
    planned_sweeps: int
    samples_per_sweep: int  # of all signals together
    interval_ms: float
    stored: np.ndarray  # the samples of all signals, in turn
    range_V: float
    resolution: int
    conditioned: bool
    inputs: list[Input]
    outputs: list[Output]
    starts_ms: list[float]  # of the sweeps

    def signal(self, place: int) -> tuple[Floats, tuple[float, float] | None]:
        """A signal's samples in its unit, and the limits of the converter."""
        stored, each = self.stored[place :: len(self.inputs)], self.inputs[place]
        if stored.dtype.kind == "f":
            return stored.astype(float), None
        # Axon's ABFH_GetADCtoUUFactors: a conditioner's settings count only if one was in use.
        conditioner = each.conditioner if self.conditioned else (1.0, 0.0)
        amplifier = each.telegraph.gain if each.telegraph else 1.0
        gain = 1 / each.instrument[0] / conditioner[0] / each.converter_gain / amplifier
        gain, offset = gain * self.range_V / self.resolution, each.instrument[1] - conditioner[1]
        reach = min(self.resolution, 2**15)
        within = -reach <= int(stored.min()) and int(stored.max()) <= reach
        limits = (offset - reach * gain, offset + reach * gain) if within else None
        return (stored.astype(np.float32) * gain + offset).astype(float), limits


def samples(data: bytes, start: int, count: int, data_format: int) -> np.ndarray:
    return np.frombuffer(data, {0: "<i2", 1: "<f4"}[data_format], max(count, 0), start)


def exact_interval_ms(microseconds: float) -> float:
    """32 bits make 83.333336 us of 12 kHz, so a rate in whole hertz is restored."""
    rate = round(1e6 / microseconds)
    return 1e3 / rate if abs(rate * microseconds / 1e6 - 1) < 2e-7 else microseconds / 1e3


def starts_ms(data: bytes, block: int, count: int, tick_us: float) -> list[float]:
    """From the synch array, which has a start and a length for each sweep."""
    if block <= 0 or not 0 < count <= MAX_SWEEPS or block * BLOCK + 8 * count > len(data):
        return []
    return (np.frombuffer(data, "<u4", 2 * count, block * BLOCK)[::2] * tick_us / 1e3).tolist()
