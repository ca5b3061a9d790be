"""A sweep on its way through the preparation."""

from dataclasses import dataclass, replace

import numpy as np

from jaxgate.protocol import Protocol, Step
from jaxgate.traces.options import Options
from jaxgate.traces.recording import Curve, Floats
from jaxgate.traces.voltages.commands import protocol_of
from jaxgate.traces.voltages.names import Named


@dataclass(frozen=True, eq=False)
class Draft:
    """Times count from the step or the protocol's start. A clipped sample is NaN."""

    name: str
    hold_mV: float
    test_mV: float
    time_ms: Floats
    values: Floats
    protocol: Protocol | None
    zero_ms: float | None  # on the file's clock; None where its times are taken as they are
    end_ms: float  # of the step
    order: int  # its place in the recording
    repetition: str = ""

    @property
    def command(self) -> Protocol:
        return self.protocol or Protocol(self.hold_mV, [Step(self.test_mV, 0.0)])

    @property
    def called(self) -> str:
        return repr(self.name[:40]) if self.name else f"the step to {self.test_mV:g} mV"

    def only(self, kept: np.ndarray | slice) -> "Draft":
        return replace(self, time_ms=self.time_ms[kept], values=self.values[kept])


def drafted(curve: Curve, order: int, voltages: Named, options: Options) -> Draft:
    zero = curve.onset_ms if options.onset_ms is None else options.onset_ms
    # Rounded, so that the sample at the onset is at zero and not a hair before it.
    time = curve.time if zero is None else np.round(curve.time - zero, 9)
    hold, test, _ = voltages
    assert hold is not None and test is not None
    shift = 0.0 if zero is None else zero
    protocol = protocol_of(curve, hold, test, shift)
    end = curve.end_ms - shift
    jumps = [0.0] * (zero is not None) + (
        protocol.jumps().tolist() if protocol and not curve.waveform else []
    )
    time = _on_jumps(time, np.array(jumps))
    return Draft(
        curve.name, hold, test, time, curve.values, protocol, zero, end, order, curve.repetition
    )


def _on_jumps(time: Floats, jumps: Floats) -> Floats:
    """Times and durations are rounded apart, so a sample on a jump may lie a hair before it."""
    if time.size < 2 or not jumps.size:
        return time
    hair = min(1e-3, 0.01 * (time[-1] - time[0]) / time.size)
    before = np.searchsorted(time, jumps) - 1
    near = (before >= 0) & (jumps - time[before] < hair)
    time = time.copy()
    time[before[near]] = jumps[near]
    return time
