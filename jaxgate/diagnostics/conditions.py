"""What a fit assumes of the cells and their temperature."""

from collections.abc import Iterator

from jaxgate.findings import Finding, caution, note
from jaxgate.models.classical import REFERENCE_K
from jaxgate.stored import Outcome
from jaxgate.uncertainty.intervals import Intervals


def joint_cells(result: Outcome, intervals: Intervals) -> Iterator[Finding]:
    """Files with one protocol are probably several cells; others may be one cell's protocols."""
    if len(result.data) < 2:
        return
    protocols = {
        repr([(x["hold_mV"], x["test_mV"], x.get("protocol")) for x in file["sweeps"]])
        for file in result.data
    }
    yield (caution if len(protocols) < len(result.data) else note)(
        "joint",
        "A joint fit takes its files as one cell: the spread between cells is left out, so for "
        "several cells the intervals are too narrow.",
        "To fit cells as a population, use --each --pool.",
    )


def temperature(result: Outcome, intervals: Intervals) -> Iterator[Finding]:
    q10 = result.parameters.get("q10")
    elsewhere = any(abs(file["temperature_K"] - REFERENCE_K) > 0.25 for file in result.data)
    if q10 and elsewhere and intervals.solution.problem.model.built_in:
        how = "the fitted" if q10.free else "an assumed"
        shown = [name for name in ("alpha_at_T", "beta_at_T") if name in result.combinations]
        yield note(
            "q10",
            f"alpha and beta are referred to 6.3 C by {how} q10 of {q10.value:.3g}.",
            f"For the recording's temperature, quote {' and '.join(shown)}." if shown else "",
        )
