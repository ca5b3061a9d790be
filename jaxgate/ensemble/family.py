"""A simulated family of voltage steps, as the data that a recording would have given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxgate import __version__
from jaxgate.ensemble.area import Area
from jaxgate.ensemble.fields import build
from jaxgate.ensemble.mean import mean_current
from jaxgate.ensemble.sample import sample_channels, sample_current
from jaxgate.errors import ComputationError
from jaxgate.traces.model import Latencies, Sweep, Traces


@dataclass(frozen=True)
class Sampling:
    """How the channels of each sweep are drawn."""

    channels: int
    seed: int
    area: Area | None

    def __str__(self) -> str:
        text = f"mean of {self.channels:,} random channels, seed {self.seed}"
        if self.area is None:
            return text
        change = "in time" if self.area.fluctuates else "between channels"
        law = "exact" if self.area.exact else "current x A1"
        return f"{text}, area varying by {self.area.sigma:g} {change} ({law})"


@dataclass(frozen=True, eq=False)
class Family:
    """One sweep for each step (hold_mV, test_mV). `gain` multiplies the mean current only."""

    settings: Mapping[str, float | None]
    gain: float
    steps: Sequence[tuple[float, float]]
    time_ms: NDArray[np.float64]
    sampling: Sampling | None = None

    @property
    def method(self) -> str:
        return str(self.sampling or "exact mean")

    @property
    def names(self) -> list[str]:
        return [f"from {hold:g} to {test:+g} mV" for hold, test in self.steps]

    def mean(self) -> NDArray[np.float64]:
        """One row of times for each step, per channel."""
        if self.sampling is None:
            return self._checked(mean_current(*self._arguments()))
        return self._draw(sample_current, self.sampling)

    def sample(self, records: int) -> Any:
        """The `Sample` behind `mean`, with one row for each step."""
        assert self.sampling is not None
        return self._draw(sample_channels, self.sampling, n_records=records)

    def source(self, what: str) -> dict[str, Any]:
        """What a file of this family says about itself."""
        given = {**self.settings, **({} if self.gain == 1 else {"gain": self.gain})}
        changes = " ".join(f"{name}={'hold' if x is None else x}" for name, x in given.items())
        metadata = {
            "source": f"the bubble model, simulated by jaxgate {__version__}: {what}",
            "kind": "simulated",
            "note": f"the default parameters{', except ' + changes if changes else ''}",
        }
        return {"metadata": metadata, "temperature_K": build(self.settings)[0].temperature_K}

    def traces(self, rows: Any, what: str) -> Traces:
        """From one row of times for each step, or from several."""
        sweeps = []
        for name, step, block in zip(self.names, self.steps, rows, strict=True):
            for count, row in enumerate(np.atleast_2d(block), 1):
                label = f"channel {count} {name}" if block.ndim > 1 else name
                sweeps.append(Sweep(label, *step, self.time_ms, row))
        return Traces(tuple(sweeps), **self.source(what))

    def latencies(self, latency_ms: NDArray[np.float64]) -> Latencies:
        """A channel that is still shut at the end of its sweep is censored there."""
        hold, test = np.repeat(self.steps, latency_ms.shape[1], axis=0).T
        end, flat = self.time_ms[-1], latency_ms.ravel()
        source = self.source(f"first latencies behind the {self.method}")
        return Latencies(hold, test, np.minimum(flat, end), flat < end, **source)

    def _arguments(self) -> tuple[Any, ...]:
        return (*build(self.settings), *np.transpose(self.steps), self.time_ms)

    def _draw(self, sampler: Any, sampling: Sampling, **options: int) -> Any:
        # Each sweep has channels of its own, so that a fit may treat the sweeps as independent.
        keys = jax.random.split(jax.random.key(sampling.seed), len(self.steps))
        found = sampler(keys, *self._arguments(), sampling.channels, area=sampling.area, **options)
        return self._checked(found)

    def _checked(self, result: Any) -> Any:
        result = jax.device_get(result)
        for name, row in zip(self.names, jax.tree.leaves(result)[0], strict=True):
            if np.isnan(row).any():
                raise ComputationError(
                    f"the solver did not converge {name}: try less extreme values or voltages."
                )
        return result
