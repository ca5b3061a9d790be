"""What sits beside a model: where its fits start, what they keep fixed, and its advice."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from jaxgate.errors import InputError
from jaxgate.parameters import Vector


class Survey(NamedTuple):
    """What is known of the data before a fit. The first three have an entry for each sweep."""

    file: Vector
    hold_mV: Vector
    test_mV: Vector
    rise_mV: tuple[float, float]  # the step with the largest response, from and to
    half_ms: float  # its half-rise time, or NaN
    midpoint_mV: float  # where the response is half as large, or NaN
    longest_ms: float
    kelvin: float
    sweeps: Sequence[Any] = ()  # each `Sweep`, with its command and its samples
    carried: bool = False  # whether earlier sweeps are known, so that inactivation carries over


@dataclass
class Choices:
    """What a fit frees and fixes, and what the user should be told about that."""

    free: list[str]
    values: dict[str, float | None]
    given: frozenset[str]  # the values that the user set
    named: frozenset[str]  # the parameters that the user freed
    bounded: frozenset[str] = frozenset()  # those that the user gave bounds or a prior
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)  # asked for, but beyond these data


@dataclass(frozen=True)
class Guide:
    """This one suits any model. A model that has more to say names a subclass in `guided_by`."""

    model: Any

    starts: ClassVar[int] = 4
    # Products that are always reported, with their unit and meaning.
    products: ClassVar[Mapping[tuple[str, str], tuple[str, str]]] = {}
    ridges: ClassVar[tuple[str, ...]] = ()  # the best parameters to follow a valley by

    def adapt(self, choices: Choices, survey: Survey) -> None:
        """Fit the choices to the data's protocol, and refuse what is unphysical."""
        for name in (name for name, value in choices.values.items() if value is None):
            raise InputError(
                f"{name} cannot follow the hold in model {self.model.name}: give a number."
            )

    def adapt_to_latencies(self, choices: Choices, survey: Survey) -> Vector | None:
        """If latencies have a longest, returns for each sweep a number proportional to it."""
        raise InputError(
            f"model {self.model.name} gives no first latencies: use bubble, bubble-pnp or "
            "bubble-thermal."
        )

    def guesses(self, choices: Choices, survey: Survey) -> list[dict[str, float]]:
        """Starting values that suit the data, the most likely first."""
        return [{}]

    def ordered(self, free: Mapping[str, float]) -> Mapping[str, float]:
        """The same fit, with parts that are alike in their usual order."""
        return free

    def remedy(self, name: str, loose: Collection[str], free: Collection[str]) -> str | None:
        """What would determine one of the `loose` parameters. The gains count as one, `gain`."""
        return None

    def needs_profile(self, loose: Collection[str]) -> Collection[str]:
        """Parameters whose intervals need a profile while the `loose` ones are not determined."""
        return ()
