"""What a check is given."""

from typing import NamedTuple

from jaxgate.traces.options import Options
from jaxgate.traces.preparation.draft import Draft
from jaxgate.traces.recording import Curve


class Evidence(NamedTuple):
    """The chosen sweeps at each stage of their way."""

    stored: list[Curve]  # in the file's own units and order of points
    curves: list[Curve]  # in our units, with what the file shows of their voltages
    uncut: list[Draft]  # timed from the step, with the samples before it
    sweeps: list[Draft]  # as they will be fitted
    quantity: str
    simulated: bool
    clocked: bool  # on an amplifier's clock, which starts before the step
    options: Options

    @property
    def onset_from_file(self) -> bool:
        return self.curves[0].onset_ms is not None and self.options.onset_ms is None
