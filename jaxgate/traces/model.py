"""What a file becomes once it is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The tidy CSV's value columns, and the unit of each.
UNITS = {
    "current_pA": "pA",
    "current_uA_cm2": "uA/cm2",
    "conductance_mS_cm2": "mS/cm2",
    "normalized": "normalized",
}


@dataclass(frozen=True, eq=False)
class Sweep:
    """The response to one voltage step. Times count from the step and never decrease."""

    name: str
    hold_mV: float
    test_mV: float
    time_ms: NDArray[np.float64]
    values: NDArray[np.float64]


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """Where data came from, and the conditions under which they were taken."""

    name: str = "data"
    metadata: Mapping[str, str] = field(default_factory=dict)  # source, digitized_by, kind, note
    temperature_K: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # as given to `read`; fit for JSON
    warnings: tuple[str, ...] = ()

    @property
    def kind(self) -> str | None:
        """`measured`, `surrogate` or `simulated`, where the file says so."""
        return self.metadata.get("kind")


@dataclass(frozen=True, eq=False)
class Traces(Source):
    """The sweeps of one file. `quantity` is the name of the tidy CSV's value column."""

    sweeps: tuple[Sweep, ...]
    quantity: str = "current_pA"
    reversal_mV: float | None = None
    filter_kHz: float | None = None  # the -3 dB corner of the recording's Bessel low-pass filter
    filter_poles: int = 4

    @property
    def unit(self) -> str:
        return UNITS[self.quantity]


@dataclass(frozen=True, eq=False)
class Latencies(Source):
    """First latencies of single channels, one for each sweep.

    Where `opened` is false, the channel stayed shut and `latency_ms` is the length of the sweep.
    """

    hold_mV: NDArray[np.float64]
    test_mV: NDArray[np.float64]
    latency_ms: NDArray[np.float64]
    opened: NDArray[np.bool_]
