"""What every likelihood provides: arrays for the device, and statistics on the host."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from jax import Array

from jaxgate.likelihood.dataset import Dataset
from jaxgate.models.conditions import Conditions
from jaxgate.models.guide import Choices, Survey
from jaxgate.models.model import SweepModel, Values
from jaxgate.numerics.padding import roomy
from jaxgate.parameters import Parameter, Vector
from jaxgate.traces.model import Sweep

ONSET, RUNDOWN = "onset_offset_ms", "rundown"
PARAMETERS = {
    ONSET: Parameter(0.0, (-2.0, 2.0), "ms", "how much later time zero lies", 0.2),
    RUNDOWN: Parameter(0.0, (-0.3, 0.7), "1/sweep", "share of the current lost each sweep", 0.01),
}

# The model at a gain of 1 at other sweeps and times.
Reader = Callable[[Vector, Vector], Vector]
Density = Callable[[Array, Array], Array]  # of a prediction at a gain of 1, and the gains


class Constraints(NamedTuple):
    """What differs between the fits of one problem. Equal bounds hold a parameter fixed."""

    bounds: Any  # lower and upper, of the coordinates
    gain_bounds: Any
    weight: Any
    unit_loss: Any = np.float64(0)  # its rise at one standard error, once the noise is known


class Point(NamedTuple):
    """The fit at one set of coordinates, with the best gains for them."""

    x: Any
    loss: Any
    gains: Any
    gradient: Any  # of half the loss
    curvature: Any  # its Gauss-Newton matrix, with the free gains following


class Samples(Protocol):
    """A pytree in which every number is data, so that one compilation serves new values."""

    @property
    def sweep(self) -> Any: ...

    @property
    def conditions(self) -> Any: ...

    def predict(self, model: SweepModel, values: Values) -> Array: ...

    def score(self, x: Array, linear: Array, constraints: Constraints) -> Point:
        """`linear` has the prediction in its first row, and its derivatives in the others."""

    def resolution(self, loss: Any) -> Any:
        """The change of the loss that a thousandth of a standard error makes, or rounding does."""

    def at(self, sweep: Vector, time_ms: Vector) -> Self:
        """To predict at as many other points."""


@dataclass(frozen=True)
class Gains:
    """They enter linearly, so they are solved for, not searched."""

    names: list[str]
    of_sweep: Vector
    bounds: tuple[float, float] = (1.0, 1.0)  # equal for a fixed gain

    @property
    def free(self) -> int:
        return len(self.names) if self.bounds[0] < self.bounds[1] else 0


class Scatter(NamedTuple):
    """How the noise moves the gradient of half the loss, for the parameters and the free gains."""

    curvature: Vector  # of half the loss
    parts: Vector  # the gradient's covariance from each kind of noise; none if it is unknown
    doubt: Vector  # the relative covariance of the parts' sizes, which are estimates
    white: Vector  # the gradient's covariance if the noise were white
    walked: Vector  # the curvature that a profile meets, which keeps robust weights
    files: list[dict[str, Any]]  # what the result records of each file's noise
    warnings: list[str]


class Sizes(NamedTuple):
    """The lengths of a problem's padded arrays. Each set of them needs a compilation."""

    points: int = 0
    sweeps: int = 0
    levels: int = 0
    jumps: int = 0
    pieces: int = 0


@dataclass(frozen=True)
class Likelihood:
    files: Sequence[Any]
    data: Dataset
    gains: Gains
    least: Sizes = field(default=Sizes(), kw_only=True)
    # By the name of a rundown, each sweep's place in the recording; 0 where it does not apply.
    orders: Mapping[str, Vector] = field(default_factory=dict, kw_only=True)
    # Those that it frees besides the model's and `PARAMETERS`.
    parameters: Mapping[str, Parameter] = field(default_factory=dict, kw_only=True)
    # If sweeps scatter in size: what one standard deviation adds to each point, in units of the
    # noise at a weight of 1. The loss is then that of generalised least squares.
    size_effect: Vector | None = field(default=None, kw_only=True)

    has_gain: ClassVar[bool]
    remedy: ClassVar[str | None] = None  # for any parameter that is not determined

    @staticmethod
    def sweeps_of(file: Any) -> Sequence[Sweep]:
        raise NotImplementedError

    @staticmethod
    def describe(file: Any) -> dict[str, Any]:
        """Its `quantity`, `unit`, `reversal_mV`, `filter_kHz` and `filter_poles`."""
        raise NotImplementedError

    @staticmethod
    def survey(files: Sequence[Any], data: Dataset) -> Survey:
        raise NotImplementedError

    @classmethod
    def prepared(
        cls, files: Sequence[Any], data: Dataset, model: SweepModel, choices: Choices, options: Any
    ) -> Self:
        """With its weights and gains. It may amend the choices."""
        raise NotImplementedError

    def check(self, model: SweepModel) -> None:
        """Refuse points at which the model has no value."""

    def samples(self, model: SweepModel, margin_ms: float, freedom: int) -> Samples:
        raise NotImplementedError

    def _layout(self, model: SweepModel, margin_ms: float) -> tuple[Conditions, int]:
        """The padded conditions, and the padded number of points."""
        conditions = model.conditions(self.data.experiment, margin_ms)
        size = max(padded_length(self.data.sweep.size), self.least.points)
        least = self.least[1 : 1 + len(conditions.sizes)]
        return conditions.grown(*least) if any(self.least) else conditions, size

    def digests(self) -> list[str]:
        """For each file, SHA-256 of the numbers as they were read, whatever the file's format."""
        hashes = [hashlib.sha256(self.describe(file)["quantity"].encode()) for file in self.files]
        for file, sweep in zip(self.data.file_of_sweep, self.data.sweeps, strict=True):
            head = sweep.hold_mV, sweep.test_mV, sweep.time_ms.size
            command = sweep.protocol.outline() if sweep.protocol else ()
            numbers = np.concatenate([head, sweep.time_ms, sweep.values, *command])
            hashes[file].update((numbers + 0.0).astype("<f8").tobytes())
        return [each.hexdigest() for each in hashes]

    def coarser(self) -> Self | None:
        """A smaller stand-in on which the starts can race."""
        return None

    def fitted(self, gains: Vector, sweep: Vector, prediction: Vector) -> Vector:
        """What a figure shows for a prediction."""
        raise NotImplementedError

    def observed(self) -> list[tuple[Vector, Vector]]:
        """What a figure shows for each sweep's data."""
        raise NotImplementedError

    def scatter(
        self, model: SweepModel, point: Point, linear: Vector, weight: Vector, read: Reader
    ) -> Scatter:
        raise NotImplementedError

    def density(self, gains: Vector, linear: Vector, weight: Vector, covariance: Any) -> Density:
        """The log-likelihood, up to a constant, under the noise that a fit found; a pytree."""
        raise NotImplementedError

    def repeated(self, shown: Vector, sweep: int, rms: Any, rng: np.random.Generator) -> Vector:
        """What new data of a sweep might show at any one time, for each row of model curves."""
        raise NotImplementedError


def padded(values: Vector, size: int, mode: Any = "constant") -> Vector:
    """Lengthened along the last axis."""
    filler = values[..., -1:] if mode == "edge" else np.zeros_like(values[..., :1])
    return np.concatenate([values, np.repeat(filler, size - values.shape[-1], -1)], axis=-1)


def padded_length(count: int) -> int:
    return roomy(count, 4096) if count > 4096 else max(256, 1 << (count - 1).bit_length())
