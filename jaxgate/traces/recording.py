"""What each format hands on: curves as the file has them. And the limits on a file's size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from jaxgate.errors import InputError
from jaxgate.findings import Finding
from jaxgate.protocol import Protocol
from jaxgate.traces.voltages.names import Named

Floats = NDArray[np.float64]

MAX_BYTES = 300_000_000  # of a file, or of a workbook once unpacked
MAX_VALUES = 30_000_000  # cells of a table, or samples of all signals
MAX_SWEEPS = 10_000


def check_size(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"it is too large, with {count:,} {what} or more where the limit is {limit:,}. "
            "Export fewer sweeps, signals or samples."
        )


def check_sweeps(count: int) -> None:
    check_size(count, MAX_SWEEPS, "sweeps")


@dataclass(frozen=True, eq=False)
class Curve:
    """One sweep in the file's own units and order. None is what the file does not say."""

    name: str
    time: Floats
    values: Floats
    time_unit: str | None = None
    unit: str | None = None
    voltages: Named = field(default_factory=Named)
    onset_ms: float | None = None
    end_ms: float = np.inf  # of the step, on the file's clock
    monitor_mV: Floats | None = None  # the recorded voltage
    defect: str | None = None  # why it cannot be used, should it be chosen
    protocol: Protocol | None = None  # all that was commanded, where the file says
    protocol_start_ms: float = 0.0  # its time zero, on the file's clock
    limits: tuple[float, float] | None = None  # of the converter, in the curve's unit
    protocol_text: str | None = None  # as a header or --protocol states it
    waveform: tuple[Floats, Floats] | None = None  # the times and mV of a tidy voltage column
    commanded: Protocol | None = None  # the protocol, where only its step is read
    start_ms: float | None = None  # when the file's clock was zero in this sweep, on any one clock
    amplifier: Mapping[str, float] = field(default_factory=dict)  # see amplifier.settings
    repetition: str = ""  # of the protocol, where a file holds several that lie minutes apart
    rest_mV: float | None = None  # between sweeps, if the file states it apart from the protocol

    def only(self, kept: np.ndarray | slice) -> "Curve":
        volts = None if self.monitor_mV is None else self.monitor_mV[kept]
        return replace(self, time=self.time[kept], values=self.values[kept], monitor_mV=volts)


@dataclass(eq=False)
class Recording:
    """The contents of one file."""

    curves: list[Curve] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    from_sweep_start: bool = False  # an amplifier's clock, which starts before the step
    latencies: dict[str, Floats] | None = None  # in place of curves, by the fields' names


def listed(items: Sequence[str], most: int = 8) -> str:
    return ", ".join(item[:40] for item in items[:most]) + (", ..." if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
