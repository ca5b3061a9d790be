"""What an ABF header says, in one shape for all versions, and how its samples are scaled."""

from typing import NamedTuple

import numpy as np

from jaxgate.traces.formats.abf_epochs import Output
from jaxgate.traces.raw import Floats

BLOCK = 512
TRUNCATED = "it is truncated: its header announces more than it holds. Copy it again."
VARIABLE_LENGTH, GAP_FREE, EPISODIC = 1, 3, 5  # modes of acquisition


class Input(NamedTuple):
    name: str
    unit: str
    instrument: tuple[float, float]  # volts for each unit, and the offset
    conditioner: tuple[float, float]  # gain and offset
    converter_gain: float
    telegraph: tuple[float, float] | None  # the amplifier's gain, and its filter in Hz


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

    def signal(self, place: int) -> tuple[Floats, tuple[float, float] | None]:
        """A signal's samples in its unit, and the limits of the converter."""
        stored, each = self.stored[place :: len(self.inputs)], self.inputs[place]
        if stored.dtype.kind == "f":
            return stored.astype(float), None
        # Axon's ABFH_GetADCtoUUFactors: a conditioner's settings count only if one was in use.
        conditioner = each.conditioner if self.conditioned else (1.0, 0.0)
        amplifier = each.telegraph[0] if each.telegraph else 1.0
        gain = 1 / each.instrument[0] / conditioner[0] / each.converter_gain / amplifier
        gain, offset = gain * self.range_V / self.resolution, each.instrument[1] - conditioner[1]
        reach = min(self.resolution, 2**15)
        within = -reach <= int(stored.min()) and int(stored.max()) <= reach
        limits = (offset - reach * gain, offset + reach * gain) if within else None
        return (stored.astype(np.float32) * gain + offset).astype(float), limits


def samples(data: bytes, start: int, count: int, data_format: int) -> np.ndarray:
    return np.frombuffer(data, {0: "<i2", 1: "<f4"}[data_format], max(count, 0), start)
