"""What the sweeps show without a model. NumPy and SciPy only.

A measurement is a module with a table of `QUANTITIES` and a function `measure`, from a
`Recording` to what it has `Measured`.
"""

from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from jaxgate.findings import Finding, Weight
from jaxgate.measurements import conductance, inactivation, quality, rise, tails
from jaxgate.measurements.repetitions import compared
from jaxgate.measurements.responses import Recording
from jaxgate.measurements.results import Measured
from jaxgate.parameters import Parameter
from jaxgate.traces.model import Traces

MEASUREMENTS = [conductance, tails, rise, inactivation]

# As among a model's parameters, one with a `scale` is signed, and any other is positive.
QUANTITIES: dict[str, Parameter] = {k: x for m in MEASUREMENTS for k, x in m.QUANTITIES.items()}
SIGNED = frozenset(name for name, quantity in QUANTITIES.items() if quantity.scale)


def measured(traces: Traces) -> Measured:
    """All that these sweeps show. What they cannot show is absent, or not `identifiable`."""
    with np.errstate(all="ignore"):
        recording = Recording.of(traces)
        repeats = [_measured(each) for each in recording.repetitions]
        found = compared(_measured(recording), repeats, QUANTITIES, traces.unit)
    return replace(found, findings=[_labelled(each, traces.name) for each in found.findings])


def _labelled(finding: Finding, subject: str) -> Finding:
    """The kind of a reason to leave the cell out begins with "doubt"."""
    kind = f"doubt: {finding.kind}" if finding.weight > Weight.NOTE else finding.kind
    return Finding(kind, finding.weight, finding.statement, finding.remedy, subject)


def _measured(recording: Recording) -> Measured:
    return reduce(or_, (module.measure(recording) for module in [*MEASUREMENTS, quality]))
