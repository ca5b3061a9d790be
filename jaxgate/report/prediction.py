"""What a fit predicts for whole sweeps, and how far that is from their recording."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jaxgate.files import Files
from jaxgate.findings import Finding, split
from jaxgate.stored import strict_json
from jaxgate.traces.model import Traces
from jaxgate.traces.tidy import to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBERS = "fitted", "rms", "peak", "noise", "gain", "best_gain", "best_rms"


@dataclass(frozen=True, repr=False)
class Prediction:
    """The predicted `traces`. The fields from `data` on are None without a recording.

    `rms`, `peak` and `noise` are in the unit of the data. `best_rms` is the rms at `best_gain`,
    the gain that suits the recording. `fitted` says whether the fit had seen it.
    """

    model: str
    traces: Traces
    gain: float  # of the first sweep
    findings: list[Finding]
    data: Traces | None = None
    fitted: bool | None = None
    rms: float | None = None
    peak: float | None = None
    noise: float | None = None
    best_gain: float | None = None
    best_rms: float | None = None

    def __repr__(self) -> str:
        return f"<Prediction: {' '.join(self.summary().values())}>"

    @property
    def warnings(self) -> list[Finding]:
        return split(self.findings)[0]

    def summary(self) -> dict[str, str]:
        """A few lines, by their headings."""
        count, gain = len(self.traces.sweeps), f"a gain of {self.gain:.4g}"
        if self.data is None:
            return {"Model": f"{self.model} predicts {count} sweep(s) at {gain}."}
        seen = "which it was fitted to" if self.fitted else "which it has not seen"
        lines = {
            "Model": f"{self.model} predicts {count} sweep(s) of {self.data.name}, {seen}.",
            "Miss": f"At {gain}, the rms is {self._graded(self.rms)}.",
        }
        if self.rms != self.best_rms:
            best = f"{self.best_gain:.4g}"
            lines["Best"] = f"At the best gain, {best}, it would be {self._graded(self.best_rms)}."
        return lines

    def _graded(self, rms: Any) -> str:
        share = f", {100 * rms / self.peak:.2g} % of the peak" if self.peak else ""
        noise = f" and {rms / self.noise:.1f} times the noise" if self.noise else ""
        return f"{rms:.3g} {self.traces.unit}{share}{noise}"

    def plot(self) -> "Figure":
        """The voltage, the data, the prediction and their difference, as a Matplotlib figure."""
        from jaxgate.report.prediction_plot import plot_prediction

        return plot_prediction(self.model, self.traces, self.data)

    def files(self) -> Files:
        """Those of `jaxgate predict --out`."""
        from jaxgate.report.style import png

        warnings, notes = split(self.findings)
        record = {
            "model": self.model,
            "data": self.data and self.data.name,
            "unit": self.traces.unit,
        }
        record |= {name: getattr(self, name) for name in _NUMBERS}
        return {
            "prediction.csv": to_csv(self.traces),
            "prediction.json": strict_json(record | {"warnings": warnings, "notes": notes}),
            "prediction.png": png(self.plot()),
        }
