"""What may be wrong with sweeps that were read without error. A check is a file and a line here."""

from collections.abc import Callable, Iterator

from jaxgate.findings import Finding
from jaxgate.traces.checks import jumps, onset, sense, series, voltage
from jaxgate.traces.checks.evidence import Evidence

CHECKS: tuple[Callable[[Evidence], Iterator[Finding]], ...] = (
    voltage.check,
    series.check,
    jumps.check,
    onset.check,
    sense.check,
)
