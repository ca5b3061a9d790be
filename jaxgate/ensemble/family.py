"""A simulated family of voltage steps, as the data that a recording would have given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
from jaxgate.protocol import Protocol
from jaxgate.traces.model import Latencies, Sweep, Traces


def blank_sweep(
    hold_mV: float, test_mV: float, time_ms: Any, protocol: Protocol | None = None
) -> Sweep:
    name = f"from {hold_mV:g} to {test_mV:+g} mV"
    return Sweep(name, hold_mV, test_mV, time_ms, np.zeros(len(time_ms)), protocol)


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
    def title(self) -> str:
        return f"Simulated: {self.method}"

    @property
    def label(self) -> str:
        return f"Mean current {'per channel' if self.gain == 1 else f'x gain {self.gain:g}'} (pA)"

    @property
    def sweeps(self) -> Sequence[Sweep]:
        """With zeros for their values."""
        return [blank_sweep(hold, test, self.time_ms) for hold, test in self.steps]

    @property
    def names(self) -> list[str]:
        return [sweep.name for sweep in self.sweeps]

    def mean(self) -> Any:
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
        metadata = self._metadata("the bubble model", what)
        return {"metadata": metadata, "temperature_K": build(self.settings)[0].temperature_K}

    def _metadata(self, model: str, what: str) -> dict[str, str]:
        given = {**self.settings, **({} if self.gain == 1 else {"gain": self.gain})}
        changes = " ".join(f"{name}={'hold' if x is None else x}" for name, x in given.items())
        return {
            "source": f"{model}, simulated by jaxgate {__version__}: {what}",
            "kind": "simulated",
            "note": f"the default parameters{', except ' + changes if changes else ''}",
        }

    def currents(self, mean: Any) -> Traces:
        """What `mean` returned, times the gain."""
        return self.traces([self.gain * row for row in mean], self.method)

    def traces(self, rows: Any, what: str) -> Traces:
        """From one row of times for each step, or from several."""
        sweeps = []
        for sweep, block in zip(self.sweeps, rows, strict=True):
            for count, row in enumerate(np.atleast_2d(block), 1):
                name = f"channel {count} {sweep.name}" if block.ndim > 1 else sweep.name
                sweeps.append(replace(sweep, name=name, values=row))
        return Traces(tuple(sweeps), **self.source(what))

    def latencies(self, latency_ms: NDArray[np.float64]) -> Latencies | None:
        """A channel that is still shut at the end of its sweep is censored there."""
        return self._latencies(latency_ms, np.ones(latency_ms.shape, bool))

    def _latencies(self, latency_ms: NDArray[np.float64], kept: NDArray[np.bool_]) -> Latencies:
        hold, test = np.repeat(self.steps, kept.sum(axis=1), axis=0).T
        end, flat = self.time_ms[-1], latency_ms[kept]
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
