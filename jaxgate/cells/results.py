"""What is kept of each cell, and of all together."""

import json
from dataclasses import dataclass, field, replace
from typing import Any

from jaxgate.findings import Finding
from jaxgate.stored import Estimate, Outcome, fields_in, told_by

Interval = tuple[float, float]

FEW, OPEN, MIXED = "too few cells", "not determined", "units differ"  # why there is no mean
_KEPT = ["name", "kind", "quantity", "unit", "temperature_K", "sha256"]  # of its file's record
_KEPT += ["rms", "peak", "signal_rms", "misfit"]


@dataclass(frozen=True)
class Cell:
    """One cell, without its samples. `reason` says why it has no usable values, or is None."""

    name: str
    group: str
    source: str
    folder: str
    reason: str | None = None
    converged: bool = False
    rms: float | None = None
    noise: float | None = None
    estimates: dict[str, Estimate] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
    notes: list[str] = field(default_factory=list, repr=False)
    data: dict[str, Any] = field(default_factory=dict, repr=False)
    stored: str | None = field(default=None, repr=False)  # its result.json
    sketch: dict[str, str] | None = field(default=None, repr=False)
    findings: list[Finding] = field(default_factory=list, repr=False)
    doubts: tuple[str, ...] = ()  # why the recording itself may not be sound
    # Under `--pool`, the result's `uncertainty`, which then has an entry `population`.
    pooled: dict[str, Any] | None = field(default=None, repr=False)
    quality: dict[str, float] = field(default_factory=dict, repr=False)

    def fitted(self, stored: str, sketch: dict[str, str]) -> "Cell":
        """All comes from the stored text, so a resumed cell is the same as a new one."""
        result = Outcome(**fields_in(json.loads(stored)))
        measured = {f"measured_{name}": each for name, each in (result.measured or {}).items()}
        findings = [*map(Finding.of, result.findings or ())] or told_by(result)
        return replace(
            self,
            reason=None if result.converged else "the fit did not converge. See its warnings.",
            converged=result.converged,
            rms=result.rms,
            noise=result.noise,
            estimates=result.estimates | measured if result.converged else {},
            warnings=result.warnings,
            notes=result.notes,
            findings=findings,
            pooled=result.uncertainty if "population" in result.uncertainty else None,
            doubts=tuple(each for each in findings if each.kind.startswith("doubt")),
            data={key: result.data[0].get(key) for key in _KEPT},
            stored=stored,
            sketch=sketch,
        )

    def determines(self, name: str) -> bool:
        each = self.estimates.get(name)
        if each is None or each.at_bound or not each.identifiable:
            return False
        return each.interval is not None and None not in each.interval


@dataclass(frozen=True)
class Mean:
    """One parameter across the cells of one group, with 95 % intervals.

    A `geometric` mean is that of the logarithms; its `spread` between cells and its typical error
    `within` them, both standard deviations, are then those of the natural logarithm.
    """

    group: str
    parameter: str
    unit: str
    geometric: bool
    n_cells: int  # that converged
    n_determined: int
    value: float | None = None
    interval: Interval | None = None
    spread: float | None = None
    spread_interval: Interval | None = None
    within: float | None = None
    outliers: tuple[str, ...] = ()
    reason: str | None = None  # why there is no mean
    pooled: bool = False  # whether it is a population's, in which every cell counts
    harmonic: bool = False  # whether a time is one over the mean rate


@dataclass(frozen=True)
class Difference:
    """A group's mean less that of the `reference`, or for a `ratio` over it."""

    group: str
    reference: str
    parameter: str
    unit: str
    ratio: bool
    value: float | None = None
    interval: Interval | None = None
    partial: bool = False  # whether some cells that converged do not determine the parameter
    reason: str | None = None
    q10: bool = False  # whether it is the speed-up for 10 K that the ratio means


@dataclass(frozen=True, repr=False)
class Summary:
    heading: str  # of the table of means
    method: str  # its caption
    title: str | None
    cells: list[Cell]
    means: list[Mean]
    differences: list[Difference]
    warnings: list[str]
    notes: list[str]
    excluded: list[Cell]  # by the user; they are not among the `cells`
    verdict: dict[str, str]  # a sentence or two under each heading

    @property
    def has_results(self) -> bool:
        """A run without any writes nothing, so that a slip in a flag spoils no earlier one."""
        return any(cell.converged or cell.stored for cell in self.cells)

    @property
    def failed(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.reason]
