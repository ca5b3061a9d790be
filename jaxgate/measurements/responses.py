"""The responses of a recording to its jumps, sorted by what their protocol can show."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxgate.epochs import Epoch, epochs_of
from jaxgate.measurements.course import Course
from jaxgate.traces.model import Sweep, Traces

_FORCE_mV = 15.0  # below which a conductance is mostly the error of the reversal potential
_NUDGE_mV = 15.0  # a seal test, which opens no channel
_QUOTED_mV = 40.0  # most protocols reach it, and it spares the artefacts of the highest steps
_TEST_mV = -20.0  # from which on a pulse can test inactivation, also after higher prepulses
_SHUT_mV = -60.0
_SLIGHT = 0.05  # of the largest current
_JUMPS = 12  # of each sweep; the rest of a train adds nothing


@dataclass(frozen=True, eq=False)
class Response:
    """The current at one level of one sweep."""

    traces: Traces
    sweep: Sweep
    epoch: Epoch
    repetition: int  # how many sweeps with this protocol came before
    previous: "Response | None"
    leak_error: float  # of the slope that was subtracted
    baseline_error: float

    @property
    def voltage_mV(self) -> float:
        return self.epoch.voltage_mV

    @property
    def before_mV(self) -> float:
        return self.epoch.before_mV

    @property
    def rested(self) -> bool:
        """Whether no earlier pulse of the sweep has opened or inactivated channels."""
        return self.epoch.highest_mV <= max(self.sweep.hold_mV, self.before_mV) + _NUDGE_mV

    @property
    def opens(self) -> bool:
        """Whether the level is high enough to open channels, unlike the end of a seal test."""
        return self.voltage_mV > min(self.sweep.hold_mV + _NUDGE_mV, _SHUT_mV)

    @property
    def leak_shift(self) -> float:
        """What one standard error of the leak adds to the current."""
        return self.leak_error * (self.voltage_mV - self.sweep.hold_mV)

    @cached_property
    def course(self) -> Course:
        course = Course.of(self.epoch, self.sweep.time_ms, self.sweep.values)
        return replace(course, offset=float(np.hypot(self.baseline_error, self.leak_shift)))

    @cached_property
    def sign(self) -> float:
        """Of the channel's current: by the driving force, or else as the data have it."""
        return float(np.sign(self.force_mV())) or self.course.direction()

    @cached_property
    def rise(self) -> Course:
        course = self.course.upright(self.sign)
        return course.after_spike() if self.sign > 0 else course

    @cached_property
    def tail(self) -> Course:
        """What the current exceeds its final level by."""
        return self.course.upright(np.sign(self.force_mV()), self.course.final.value)

    @property
    def peak_missed(self) -> bool:
        """Whether the current already falls when it is first seen."""
        return self.rise.top == 0 and self.rise.half_decay is not None

    def membrane_mV(self, current: float) -> float:
        """The command, less what all the current drops across a stated series resistance."""
        traces, subtracted = self.traces, self.traces.subtraction
        if not traces.series_resistance_MOhm:
            return self.voltage_mV
        if subtracted:
            leak = (subtracted.leak_nS or 0.0) * (self.voltage_mV - self.sweep.hold_mV)
            current += leak + (subtracted.holding_pA or 0.0)
        return self.voltage_mV - 1e-3 * traces.series_resistance_MOhm * current

    @property
    def conditioning_mV(self) -> float:
        """The membrane's voltage just before the jump."""
        if self.previous and self.traces.series_resistance_MOhm:
            return self.previous.membrane_mV(self.previous.course.final.value)
        return self.before_mV

    def at_command(self, current: float) -> float:
        """What the same channels would pass with no resistance to lessen the driving force."""
        actual = self.force_mV(current)
        return current * (self.force_mV() / actual if actual else 1.0)

    def force_mV(self, current: float = 0.0) -> float:
        """What a value is divided by to give a conductance; 0 if it gives none."""
        if self.traces.quantity == "conductance_mS_cm2":
            return 1.0
        if self.traces.reversal_mV is None:
            return 0.0
        force = self.membrane_mV(current) - self.traces.reversal_mV
        commanded = self.voltage_mV - self.traces.reversal_mV
        return force if abs(commanded) >= _FORCE_mV and force / commanded > 0.1 else 0.0


@dataclass(frozen=True, eq=False)
class Recording:
    """What a measurement is given."""

    traces: Traces
    responses: list[Response]

    @classmethod
    def of(cls, traces: Traces) -> "Recording":
        settle_ms = 0.5 / traces.filter_kHz if traces.filter_kHz else 0.0
        epochs = [epochs_of(x.command, x.time_ms, settle_ms)[:_JUMPS] for x in traces.sweeps]
        errors, responses = _subtraction_errors(traces, epochs), []
        seen: Counter[Hashable] = Counter()
        for sweep, own in zip(traces.sweeps, epochs, strict=True):
            shape = sweep.hold_mV, (np.concatenate(sweep.command.outline()) + 0.0).tobytes()
            last: Response | None = None
            for epoch in own:
                previous = last if last and last.voltage_mV == epoch.before_mV else None
                last = Response(traces, sweep, epoch, seen[shape], previous, *errors)
                responses.append(last)
            seen[shape] += 1
        return cls(traces, responses)

    @property
    def repetitions(self) -> "list[Recording]":
        """Each run through the protocol, if most of it was run more than once."""
        runs = _grouped(self.responses, lambda each: each.repetition)
        whole = [replace(self, responses=own) for own in runs if 2 * len(own) > len(runs[0])]
        return whole if len(whole) > 1 else []

    @cached_property
    def steps(self) -> list[Response]:
        """The activation family: the most steps that leave one resting voltage at one time."""
        rested = (each for each in self.responses if each.rested)
        families = _grouped(rested, lambda x: (x.epoch.start_ms, x.before_mV))
        rising = [own for own in families if _mostly_rises(own) and any(x.opens for x in own)]

        def merit(family: list[Response]) -> tuple[float, ...]:
            voltages = {each.voltage_mV for each in family}
            return len(voltages), max(voltages), -abs(family[0].before_mV - family[0].sweep.hold_mV)

        return max(rising, key=merit, default=[])

    @cached_property
    def opened(self) -> list[Response]:
        """Those of the steps whose current is the channel's, and not drift or leftover leak."""
        known = self.traces.reversal_mV is not None
        usable = [x for x in self.steps if x.epoch.rises and (x.force_mV() or not known)]
        least = _SLIGHT * max((step.rise.peak.value for step in usable), default=0.0)
        return [step for step in usable if step.rise.clear and step.rise.peak.value >= least]

    @cached_property
    def quoted(self) -> Response | None:
        """The step whose times are quoted: of those with a clear current, the nearest +40 mV.

        An inward current is small there, so for that it is the nearest 0 mV.
        """
        clear = self.opened
        inward = 2 * sum(step.sign < 0 for step in clear) > len(clear)
        wanted = 0.0 if inward else _QUOTED_mV
        return min(clear, key=lambda x: (abs(x.voltage_mV - wanted), -x.voltage_mV), default=None)

    @cached_property
    def _conditioned(self) -> list[list[Response]]:
        """Families of jumps to one voltage at one time, each from another hold or first pulse."""
        rested = (each for each in self.responses if each.rested)
        families = _grouped(rested, lambda x: (x.epoch.start_ms, x.voltage_mV))
        varied = (own for own in families if len({each.before_mV for each in own}) > 1)
        return sorted(varied, key=lambda own: (-len(own), abs(own[0].voltage_mV - _QUOTED_mV)))

    @cached_property
    def after_steps(self) -> list[Response]:
        """Tails at one voltage, after steps to many."""
        return next((own for own in self._conditioned if not _mostly_rises(own)), [])

    @cached_property
    def after_prepulses(self) -> list[Response]:
        """Test pulses to one voltage, after many holds or prepulses."""
        tests = (x for x in self._conditioned if _mostly_rises(x) or x[0].voltage_mV >= _TEST_mV)
        return next(tests, [])

    @cached_property
    def tails(self) -> list[Response]:
        """The deactivation family: the first falls from the highest voltage."""
        falls = [x for x in self.responses if x.before_mV > x.voltage_mV + _NUDGE_mV]
        falls = [x for x in falls if x.before_mV > x.sweep.hold_mV + _NUDGE_mV]
        falls = [each for each in falls if each not in self.after_prepulses]
        highest = max((each.before_mV for each in falls), default=None)
        falls = [each for each in falls if each.before_mV == highest]
        families = _grouped(falls, lambda each: each.epoch.start_ms)
        return max(families, key=lambda own: len({x.voltage_mV for x in own}), default=[])


def _mostly_rises(family: list[Response]) -> bool:
    return 2 * sum(each.epoch.rises for each in family) > len(family)


def _grouped(
    responses: Iterable[Response], key: Callable[[Response], Hashable]
) -> list[list[Response]]:
    groups = defaultdict(list)
    for response in responses:
        groups[key(response)].append(response)
    return list(groups.values())


def _subtraction_errors(traces: Traces, epochs: list[list[Epoch]]) -> tuple[float, float]:
    """Of the leak's slope and of a baseline, from the noise where the channels are shut."""
    levels = [(x, epoch) for x, own in zip(traces.sweeps, epochs, strict=True) for epoch in own]
    if not (basis := traces.subtraction) or not levels:
        return 0.0, 0.0
    levels.sort(key=lambda level: (level[1].voltage_mV, level[1].rows.start - level[1].rows.stop))
    quiet = [Course.of(epoch, x.time_ms, x.values).noise for x, epoch in levels[:3]]
    white = float(np.sqrt(np.mean([noise.white**2 for noise in quiet])))
    baseline = white / basis.baseline_samples**0.5
    plateau = white / basis.leak_samples**0.5 if basis.leak_samples else 0.0
    leak = float(np.hypot(baseline, plateau)) / basis.leak_span_mV if basis.leak_span_mV else 0.0
    return leak, baseline
