"""What a file becomes once it is read."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgate.errors import InputError, unknown
from jaxgate.protocol import Protocol, Step
from jaxgate.traces.history import Episode, history_of, length_ms
from jaxgate.traces.options import SPECS, flag, integer, voltage

# The tidy CSV's value columns, and the unit of each.
UNITS = {
    "current_pA": "pA",
    "current_uA_cm2": "uA/cm2",
    "conductance_mS_cm2": "mS/cm2",
    "normalized": "normalized",
}
KINDS = ("measured", "surrogate", "simulated")
CONDITIONS = (
    *("temperature_K", "reversal_mV", "filter_kHz", "filter_poles"),
    *("series_resistance_MOhm", "capacitance_pF", "sweep_interval_ms"),
)


def _set(instance: object, **values: Any) -> None:
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def _vector(what: str, values: Any) -> NDArray[np.float64]:
    try:
        array = np.array(values, dtype=float) if not np.iscomplexobj(values) else None
    except (TypeError, ValueError):
        array = None
    if array is None or array.ndim != 1 or not array.size:
        raise InputError(f"{what} is not a list of numbers: give a one-dimensional array.")
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds NaN or infinity: leave those points out.")
    return array


@dataclass(frozen=True, eq=False)
class Sweep:
    """The response to one voltage step, or to a whole `protocol`.

    Times count from the step, or from the protocol's first segment, and never decrease.

    Example:
        >>> jg.Sweep("a", -80, 40, [0, 1, 2], [0, 30, 55]).command.voltage([-1, 1]).tolist()
        [-80.0, 40.0]
    """

    name: str
    hold_mV: float
    test_mV: float
    time_ms: NDArray[np.float64]
    values: NDArray[np.float64]
    protocol: Protocol | None = None
    # Its place among all the sweeps of the recording, from 0; None if that is its place here.
    order: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        of = f"of sweep {str(self.name)[:40]!r}"
        _set(
            self,
            name=str(self.name),
            hold_mV=voltage(f"hold_mV {of}", self.hold_mV),
            test_mV=voltage(f"test_mV {of}", self.test_mV),
            time_ms=_vector(f"time_ms {of}", self.time_ms),
            values=_vector(f"values {of}", self.values),
        )
        if self.order is not None:
            _set(self, order=integer(0, 10**6, "a place counted from 0")(f"order {of}", self.order))
        if self.time_ms.size != self.values.size:
            raise InputError(f"the times and values {of} differ in number: give one for each.")
        if (self.time_ms[1:] < self.time_ms[:-1]).any():
            raise InputError(f"the times {of} are out of order: sort its points by time.")
        if self.protocol is not None and not isinstance(self.protocol, Protocol):
            raise InputError(f"the protocol {of} is not a Protocol: build one with jg.Protocol.")
        if self.protocol is not None and self.protocol.hold_mV != self.hold_mV:
            raise InputError(f"hold_mV {of} is not that of its protocol: make them equal.")

    @property
    def command(self) -> Protocol:
        """The protocol, which is one step to `test_mV` if none was given."""
        return self.protocol or Protocol(self.hold_mV, [Step(self.test_mV, 0.0)])

    @property
    def has_ramp(self) -> bool:
        _, begin, end = self.command.outline(self.time_ms[-1])
        return bool(np.any(begin != end))


@dataclass(frozen=True)
class Subtraction:
    """What a baseline and a leak were measured on, so that a fit can allow for their errors.

    The leak's variance is that of one step's measured current, over `leak_span_mV` squared.
    """

    baseline_samples: float  # behind each sweep's baseline
    leak_span_mV: float | None = None  # the root sum of squares of the steps; None if not measured
    leak_samples: float | None = None  # of each step's plateau; None if from the holding currents
    leak_top_mV: float | None = None  # the highest of those plateaus, if that is above its hold
    leak_nS: float | None = None  # the slope that was subtracted, in the data's unit for each mV
    holding_pA: float | None = None  # the mean of the baselines that were subtracted


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """Where data came from, and the conditions under which they were taken."""

    name: str = "data"
    metadata: Mapping[str, str] = field(default_factory=dict)  # source, digitized_by, kind, note
    temperature_K: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # as given to `read`; fit for JSON
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.kind is not None and self.kind not in KINDS:
            raise unknown("kind", str(self.kind), KINDS)
        for name in CONDITIONS:
            if (value := getattr(self, name, None)) is not None:
                _set(self, **{name: SPECS[name]["check"](name, value)})
        _set(self, warnings=tuple(self.warnings))

    @property
    def kind(self) -> str | None:
        """`measured`, `surrogate` or `simulated`, where the file says so."""
        return self.metadata.get("kind")

    @property
    def label(self) -> str:
        """What a title must say of the data: their kind, and whether a model digitized them."""
        by_model = "model-digitized" in self.metadata.get("digitized_by", "").lower()
        return ", ".join(filter(None, [self.kind, "model-digitized" * by_model]))


@dataclass(frozen=True, eq=False)
class Traces(Source):
    """The sweeps of one file. `quantity` is the name of the tidy CSV's value column.

    Example:
        >>> jg.Traces([jg.Sweep("a", -80, 40, [0, 1, 2], [0, 30, 55])], temperature_K=295).unit
        'pA'
    """

    sweeps: tuple[Sweep, ...]
    quantity: str = "current_pA"
    reversal_mV: float | None = None
    filter_kHz: float | None = None  # the -3 dB corner of the recording's Bessel low-pass filter
    filter_poles: int = 4
    _: KW_ONLY
    subtraction: Subtraction | None = None
    series_resistance_MOhm: float | None = None  # what compensation leaves
    capacitance_pF: float | None = None
    sweep_interval_ms: float | None = None  # from one sweep's start to the next
    # What the file states of the amplifier, applied or not, by the names of these fields.
    amplifier: Mapping[str, float] = field(default_factory=dict)
    # With an interval: the voltage from each recorded sweep's time zero to that of the next.
    # The last one lasts one interval. If none is given, the sweeps give it.
    history: tuple[Protocol, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        _set(self, sweeps=tuple(self.sweeps) if isinstance(self.sweeps, Iterable) else ())
        if not self.sweeps or not all(isinstance(sweep, Sweep) for sweep in self.sweeps):
            raise InputError("Traces needs sweeps: give a list of one Sweep or more.")
        if str(self.quantity) not in UNITS:
            raise unknown("quantity", str(self.quantity), UNITS)
        if self.series_resistance_MOhm and self.quantity != "current_pA":
            raise InputError(
                f"a series resistance acts through the whole current in pA, and these data are in "
                f"{self.unit}. Leave out {flag('series_resistance_MOhm')}, or give the currents."
            )
        _set(self, history=self._history())
        if self.history and any(sweep.order is None for sweep in self.sweeps):
            pairs = zip(self.sweeps, self.orders, strict=True)
            _set(self, sweeps=tuple(replace(sweep, order=order) for sweep, order in pairs))

    def _history(self) -> tuple[Protocol, ...]:
        """The one that was given, unless it only came from the sweeps and another interval."""
        if self.sweep_interval_ms is None:
            return ()
        if not self.history:
            return self.plain_history(self.sweep_interval_ms)
        earlier = round(length_ms(self.history[-1]), 6)
        if abs(earlier - self.sweep_interval_ms) < 1e-3:
            return tuple(self.history)
        if self.history != self.plain_history(earlier):
            raise InputError(
                f"these sweeps carry their voltage history for an interval of {earlier:g} ms. "
                f"Read the original recording with the new {flag('sweep_interval_ms')}."
            )
        return self.plain_history(self.sweep_interval_ms)

    def plain_history(self, interval_ms: float) -> tuple[Protocol, ...]:
        """The history if each sweep returns to its hold once its protocol and samples end."""
        episodes = [Episode.unknown(self.sweeps[0].hold_mV)] * (max(self.orders) + 1)
        for order, sweep in zip(self.orders, self.sweeps, strict=True):
            episodes[order] = Episode.of(sweep.command, sweep.time_ms[-1])
        return history_of(episodes, interval_ms)

    @property
    def unit(self) -> str:
        return UNITS[self.quantity]

    @property
    def orders(self) -> list[int]:
        """Each sweep's place in the recording; or here, if they come from several recordings."""
        own = [i if sweep.order is None else sweep.order for i, sweep in enumerate(self.sweeps)]
        return own if len(set(own)) == len(own) else list(range(len(own)))

    @property
    def histories(self) -> list[tuple[Protocol, ...]]:
        """For each sweep, all that the cell went through before it, as far as that is known."""
        return [self.history[:order] for order in self.orders]


@dataclass(frozen=True, eq=False)
class Latencies(Source):
    """First latencies of single channels, one for each sweep.

    Where `opened` is false, the channel stayed shut and `latency_ms` is the length of the sweep.

    Example:
        >>> jg.Latencies(-80, 40, [3.2, 50], [True, False]).test_mV.tolist()
        [40.0, 40.0]
    """

    hold_mV: NDArray[np.float64]
    test_mV: NDArray[np.float64]
    latency_ms: NDArray[np.float64]
    opened: NDArray[np.bool_]

    def __post_init__(self) -> None:
        super().__post_init__()
        latency = _vector("latency_ms", self.latency_ms)
        if (latency < 0).any():
            raise InputError("latency_ms holds a negative time: count latencies from the step.")
        _set(self, latency_ms=latency)
        for name in ("hold_mV", "test_mV", "opened"):
            given = getattr(self, name)
            single = not isinstance(given, list | tuple) and np.ndim(given) == 0
            column = _vector(name, np.full(latency.shape, given) if single else given)
            if column.size != latency.size:
                raise InputError(f"{name} does not match latency_ms: give one, or one for each.")
            _set(self, **{name: column})
        for name in ("hold_mV", "test_mV"):
            voltage(name, max(getattr(self, name), key=abs))
        if not np.isin(self.opened, (0, 1)).all():
            raise InputError("opened holds something other than 1 and 0: give true or false.")
        _set(self, opened=self.opened.astype(bool))
