"""What a finished fit should tell its user. A check is one function, and one line in the table."""

from collections.abc import Callable, Iterable

from jaxgate.diagnostics import activation, conditions, determination, misfit, resistance, search
from jaxgate.findings import Finding
from jaxgate.stored import Outcome
from jaxgate.uncertainty.intervals import Intervals

Check = Callable[[Outcome, Intervals], Iterable[Finding]]

# Among findings of one weight, those of an earlier check come first.
CHECKS: tuple[Check, ...] = (
    resistance.voltage,
    search.convergence,
    activation.against_measurement,
    conditions.joint_cells,
    misfit.grades,
    activation.open_probability,
    activation.leak,
    determination.undetermined,
    conditions.temperature,
    misfit.correlation,
)


def diagnose(result: Outcome, intervals: Intervals) -> list[Finding]:
    return [finding for check in CHECKS for finding in check(result, intervals)]
