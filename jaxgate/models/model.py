"""What a model must provide to be fitted. Its starts and its advice are in `guide`."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.errors import InputError
from jaxgate.kinetics.clamp import Course
from jaxgate.models.conditions import Conditions, Experiment, first_step, of_protocols, of_steps
from jaxgate.models.guide import Guide
from jaxgate.models.pores import OWN, Pore
from jaxgate.models.pores import Values as Values
from jaxgate.parameters import Parameter

# From each sample's sweep and time to the log density of a first opening, and the log survival.
LatencyCourse = Callable[[Array, Array], tuple[Array, Array]]
CLOSING = "--model bubble-thermal (our extension), hh or cole-moore"


class SweepModel:
    """The current of whole sweeps at a gain of 1. Instances are hashable, and never change."""

    if TYPE_CHECKING:

        @property
        def name(self) -> str: ...
        @property
        def parameters(self) -> Mapping[str, Parameter]: ...
        @property
        def free(self) -> tuple[str, ...] | None: ...

    closes: ClassVar[bool] = False  # if not, it knows one step alone
    built_in: ClassVar[bool] = False
    # Parameters that each sweep's conditions supply, unless they are free.
    supplied: ClassVar[tuple[str, ...]] = ()
    guided_by: ClassVar[type[Guide]] = Guide
    pore: Pore = OWN

    @property
    def guide(self) -> Guide:
        return self.guided_by(self)

    def __repr__(self) -> str:
        return f"<Model {self.name}>"

    def course(self, values: Values, conditions: Conditions) -> Course:
        """What is recorded, a current or a conductance, at any time of each sweep."""
        raise NotImplementedError

    def completed(self, values: Values) -> Values:
        """With the values that follow from the others."""
        return values

    def conditions(self, experiment: Experiment, margin_ms: float = 0.0) -> Conditions:
        if self.closes:
            return of_protocols(experiment, margin_ms)
        steps = list(map(first_step, experiment.protocols, experiment.last_ms))
        if (until := min(step[2] for step in steps)) < np.inf:
            window = f", or fit the first step alone with --window 0,{until - 1e-3:g}"
            raise self.cannot_close(window * (until > 0))
        return of_steps(experiment, [step[:2] for step in steps])

    def cannot_close(self, other_remedy: str = "") -> InputError:
        return InputError(
            f"model {self.name} knows one step and cannot close, and this protocol has more: "
            f"use {CLOSING}{other_remedy}."
        )

    def assembled(self, pore: str | None, inactivation: bool, gates: int | None = None) -> Self:
        if pore or inactivation or gates:
            raise InputError(
                f"model {self.name} gives its own current: leave out the pore and inactivation."
            )
        return self

    def finer(self) -> Self | None:
        """The same on a finer grid, if it has one."""
        return None

    def coarser(self) -> Self:
        """The same on a grid that will do for a race of starts."""
        return self

    def latency(self, values: Values, conditions: Conditions) -> LatencyCourse:
        raise NotImplementedError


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


@dataclass(frozen=True, eq=False, repr=False)
class Model(SweepModel):
    """A model of the response to one step, for `fit` and `compare`. See also `markov_model`.

    Attributes:
        name: for tables and `result.json`.
        parameters: a `Parameter` for each name. The gain is not one of them: the fit adds it.
        current: a JAX function `(values, steps, time_ms)` that gives the current at a gain of 1.
            `values` maps names to scalars. `steps.hold_mV`, `.test_mV`, `.temperature_K` and
            `.reversal_mV` broadcast against `time_ms`, which is never negative. A costly model
            can solve each of `steps.tests.voltage_mV` once, at its `.temperature_K`, and look each
            sample's up by `.row`. `steps.jumps` is the same for the test potential less the hold.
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
        refuse_gain(self.name, self.parameters)

    def course(self, values: Values, conditions: Conditions) -> Course:
        clamp, values = conditions.clamp, {name: values[name] for name in self.parameters}
        table = clamp.hold_mV, clamp.from_mV[:, 0], clamp.temperature_K, conditions.reversal_mV
        levels: Any = clamp.levels, conditions.jumps

        def read(sweep: Array, time_ms: Array) -> Array:
            distinct = (Distinct(x.voltage_mV, x.temperature_K, x.of_hold[sweep]) for x in levels)
            steps = Steps._make([*(x[sweep] for x in table), *distinct])
            time = time_ms - conditions.step_ms[sweep]
            current = jnp.where(time < 0, 0.0, self.current(values, steps, jnp.abs(time)))
            return conditions.per_force(current, sweep, steps.test_mV)

        return read


def refuse_gain(name: str, parameters: Collection[str]) -> None:
    if "gain" in parameters:
        raise InputError(f"model {name} has a parameter named gain: the fit adds that.")
