"""A finished fit, which can predict and show itself."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol
from jaxgate.stored import Outcome, stored_fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxgate.report.fit_sensitivity import FitSensitivity
    from jaxgate.report.prediction import Prediction
    from jaxgate.traces.model import Traces


@dataclass(frozen=True, repr=False)
class FitResult(Outcome):
    """A finished fit. Its fields are those of `result.json`, which the manual describes.

    `parameters` has an `Estimate` for each name. Read `converged` and `warnings` before the
    numbers. In a notebook a result shows itself as its table.

    Example:
        >>> result = jg.fit(jg.read("hh1952"), model="hh")
        >>> tail = jg.Protocol(-65, [jg.Step(20, 10), jg.Step(-65, 10)])
        >>> result.predict(protocol=tail, time_ms=[10, 12]).round().tolist()
        [18.0, 8.0]
    """

    def predict(
        self,
        hold_mV: float | None = None,
        test_mV: float | None = None,
        time_ms: Any = None,
        *,
        file: int = 0,
        gain: Any = None,
        protocol: Protocol | str | None = None,
    ) -> Vector:
        """The fitted model for a step or a `protocol`, in the unit and conditions of its `file`.

        With a gain for each sweep, a sweep that was not fitted needs `gain`. For a fit to first
        latencies the prediction is the share of the channels that have opened. Behind a series
        resistance the loop is closed.
        """
        from jaxgate.workflows.predict import command, predict  # JAX is loaded only now

        return predict(self, command(hold_mV, test_mV, protocol), time_ms, file, gain)

    def predict_recording(
        self, data: "Traces", *, file: int | None = None, gain: Any = None
    ) -> "Prediction":
        """The fitted model for the sweeps of a recording, in that recording's own conditions.

        The gain is that of the fit's `file`, or a number, or "best" for the one that suits these
        data. The answer has the curves as `traces`, the `rms`, the `warnings`, and `plot()`.
        """
        from jaxgate.workflows.predict_recording import predict_recording

        return predict_recording(self, data, file, gain)

    def sensitivity(
        self, protocols: Sequence[Protocol] | None = None, *, file: int = 0
    ) -> "FitSensitivity":
        """How the fitted sweeps of a `file`, or others, depend on every parameter of the model.

        It is the channel's alone, without a filter or a series resistance.
        """
        from jaxgate.workflows.sensitivity import fit_sensitivity

        return fit_sensitivity(self, protocols, file)

    def export(self, to: str = "myokit", *, file: int = 0, reversal_mV: float | None = None) -> str:
        """The text of a Myokit model (.mmt), with the gain and the conditions of one `file`.

        Its heading holds the warnings. The paper's bubble, and your own models, have no such form.
        A fit to conductances or latencies that were given no reversal potential needs one here.
        """
        from jaxgate.export.myokit import export

        return export(self, to, file, reversal_mV).text

    def plot(self) -> "Figure":
        """The voltage, the data, the fit and the residuals, as a Matplotlib figure."""
        from jaxgate.report.fit_plots import plot_fit

        return plot_fit(self)

    def _repr_html_(self) -> str:
        from jaxgate.report.pages import fragment

        return fragment(self)


def load_result(path: str | os.PathLike[str], model: Any = None) -> FitResult:
    """Load `result.json`, or the folder that holds it. `model` is needed only for your own.

    Example:
        >>> page = jg.save_report(jg.fit(jg.read("hh1952"), model="hh"), "results/hh")
        >>> jg.load_result("results/hh").model
        'hh'
    """
    return FitResult(**stored_fields(path), own_model=model)
