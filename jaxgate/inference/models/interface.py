"""What a gating model must provide to be fitted and compared."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jax import Array
from numpy.typing import NDArray

from jaxgate.ensemble.fields import Parameter
from jaxgate.errors import InputError

Values = Mapping[str, Array]


class Distinct(NamedTuple):
    """The distinct pairs of a voltage and a temperature, and the pair of each sample."""

    voltage_mV: Array
    temperature_K: Array
    row: Array


class Steps(NamedTuple):
    """The conditions of each sample. A costly model solves each distinct voltage only once."""

    hold_mV: Array
    test_mV: Array
    temperature_K: Array
    reversal_mV: Array
    tests: Distinct  # of test_mV
    jumps: Distinct  # of test_mV - hold_mV


class Protocol(NamedTuple):
    """The steps of all files, with an entry for each sweep."""

    file: NDArray[Any]
    hold_mV: NDArray[Any]
    test_mV: NDArray[Any]


@dataclass
class Choices:
    """What a fit frees and fixes, and what the user should be told about that."""

    free: list[str]
    values: dict[str, float | None]
    given: frozenset[str]  # the values that the user set
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)  # asked for, but beyond these data


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A gating model for `fit` and `compare`.

    Attributes:
        name: for tables and `result.json`.
        parameters: a `Parameter` for each name. The gain is not one of them: the fit adds it.
        current: a JAX function `(values, steps, time_ms)` that gives the current at a gain of 1.
            `values` maps names to scalars. `steps.hold_mV`, `.test_mV`, `.temperature_K` and
            `.reversal_mV` broadcast against `time_ms`, which is never negative.
        free: the parameters fitted by default; all of them if None.

    Example:
        >>> def rise(values, steps, time_ms):
        ...     return (steps.test_mV - steps.reversal_mV) * -jnp.expm1(-time_ms / values["tau"])
        >>> model = jg.Model("one gate", {"tau": jg.Parameter(2.0, (0.01, 100.0), "ms")}, rise)
    """

    name: str
    parameters: Mapping[str, Parameter]
    current: Callable[[Values, Steps, Array], Array]
    free: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if "gain" in self.parameters:
            raise InputError(f"model {self.name} has a parameter named gain: the fit adds that.")

    def __repr__(self) -> str:
        return f"<Model {self.name}>"

    def _adapt(self, choices: Choices, protocol: Protocol, by_default: bool) -> None:
        """Fit the choices to the data's holding potentials, and refuse unphysical values."""
        for name, value in choices.values.items():
            if value is None or (self.parameters[name].scale is None and value <= 0):
                raise InputError(f"{name} = {value} is unphysical: give a value above 0.")

    def _suggest(self, choices: Choices, hold_mV: float, test_mV: float, half_ms: float) -> None:
        """Improve the default starting values, given the half-rise time of the largest sweep."""
