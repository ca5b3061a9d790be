"""What the amplifier commanded: a holding potential and the segments that follow it.

These are named tuples, so that JAX takes them as pytrees although this file never imports it.
"""

import re
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxgate.errors import InputError

LARGEST_mV = 1000.0
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_LEVEL, _LENGTH = rf"(test|hold|{_NUMBER})(?: ?mv)?", rf"({_NUMBER})(?: ?ms)?"


def _checked(what: str, value: Any, low: float, high: float, wanted: str) -> Any:
    """Plain numbers are checked. Tracers, and JAX's placeholders, pass as they are."""
    if isinstance(value, bool) or not isinstance(value, Real | np.ndarray | str | list | tuple):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not np.all((array >= low) & (array <= high)):
        shown = f"{value:g}" if isinstance(value, Real) else f"{value!r:.40}"
        raise InputError(f"{what} cannot be {' '.join(shown.split())}: give {wanted}.")
    return array.astype(float) if array.ndim else float(array)


def _voltage(value: Any) -> Any:
    return _checked("a protocol's voltage", value, -LARGEST_mV, LARGEST_mV, "a voltage in mV")


class _Segment(NamedTuple):
    to_mV: Any
    duration_ms: Any


class _Checked(_Segment):
    def __new__(cls, to_mV: Any, duration_ms: Any) -> Any:
        duration_ms = _checked("a duration", duration_ms, 0, 1e12, "a time of 0 ms or more")
        return super().__new__(cls, _voltage(to_mV), duration_ms)

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, type(self)) and isinstance(other, _Segment)
        return same and all(map(np.array_equal, self, other))  # type: ignore[call-overload]

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(tuple(np.ravel(self).tolist()))


class Step(_Checked):
    """A jump to `to_mV`, which then lasts for `duration_ms`.

    Example:
        >>> jg.Step(40, 20)
        Step(to_mV=40.0, duration_ms=20.0)
    """


class Ramp(_Checked):
    """A straight line from the voltage before it to `to_mV`, which takes `duration_ms`.

    Example:
        >>> float(jg.Protocol(-80, [jg.Ramp(40, 100)]).voltage(25))
        -50.0
    """


class Waveform(_Checked):
    """Many ramps in a row, as two arrays. A ramp that takes no time is a jump."""


class Pieces(NamedTuple):
    """A protocol as straight lines. The last is level, and goes on for ever."""

    start_ms: Any
    from_mV: Any
    to_mV: Any


class _Protocol(NamedTuple):
    hold_mV: Any
    segments: tuple[Step | Ramp | Waveform, ...]


class Protocol(_Protocol):
    """A holding potential, and the steps and ramps that follow it.

    Time zero is the start of the first segment; before it the channel is in equilibrium at the
    hold. A sample at the very time of a step belongs to the new segment. The last voltage goes
    on for ever.

    Example:
        >>> protocol = jg.Protocol(-80, [jg.Step(40, 20), jg.Step(-60, 30), jg.Ramp(40, 100)])
        >>> protocol.voltage([-1, 0, 20, 100, 500]).tolist()
        [-80.0, 40.0, -60.0, -10.0, 40.0]
    """

    def __new__(cls, hold_mV: Any, segments: Iterable[Step | Ramp | Waveform]) -> "Protocol":
        parts = tuple(segments) if isinstance(segments, Iterable) else ()
        if not parts or not all(isinstance(part, _Checked) for part in parts):
            raise InputError("a protocol needs segments: give a list of Step and Ramp.")
        return super().__new__(cls, _voltage(hold_mV), parts)

    @classmethod
    def sampled(cls, hold_mV: Any, time_ms: Any, voltage_mV: Any) -> "Protocol":
        """Any waveform, linear between its samples. Two samples at one time make a jump.

        The first voltage holds from time zero on. Samples before zero must be at the hold.
        """
        time = _checked("a waveform's time", np.asarray(time_ms), -1e12, 1e12, "times in ms")
        voltage = _voltage(voltage_mV)
        if np.ndim(time) != 1 or np.shape(voltage) != time.shape or not np.any(time >= 0):
            raise InputError("a waveform needs one voltage for each time, from time zero on.")
        if np.any(np.diff(time) < 0):
            raise InputError("a waveform's times are out of order: sort its samples by time.")
        first = int(np.argmax(time >= 0))
        if first and np.any(np.abs(voltage[:first] - hold_mV) > 0.5):
            raise InputError("a waveform leaves the hold before time zero: shift its times.")
        durations = np.r_[0.0, np.diff(time[first:], prepend=0.0)]
        return cls(hold_mV, [Waveform(voltage[np.r_[first, first : time.size]], durations)])

    @classmethod
    def parse(cls, text: str, hold_mV: float, test_mV: float | None = None) -> "Protocol":
        """From text such as `40 for 20 then test for 200 then ramp to hold in 100`."""
        segments: list[Step | Ramp] = []
        for part in " ".join(text.lower().replace("−", "-").split()).split(" then "):
            ramp = re.fullmatch(f"ramp to {_LEVEL} in {_LENGTH}", part)
            if not (found := ramp or re.fullmatch(f"{_LEVEL} for {_LENGTH}", part)):
                raise InputError(
                    f"cannot read {part[:40]!r} in the protocol: write segments as in "
                    "'40 for 20 then test for 200 then ramp to hold in 100'."
                )
            level = {"hold": hold_mV, "test": test_mV}.get(found[1], found[1])
            if level is None:
                raise InputError("the protocol names the test potential: give --test.")
            segments.append((Ramp if ramp else Step)(float(level), float(found[2])))
        return cls(hold_mV, segments)

    def text(self) -> str:
        """The segments as `parse` reads them, to the last digit."""
        words = []
        for segment in self.segments:
            form = "{} for {}" if isinstance(segment, Step) else "ramp to {} in {}"
            for pair in zip(*(np.ravel(each).tolist() for each in segment), strict=True):
                words.append(form.format(*(repr(x + 0.0).removesuffix(".0") for x in pair)))
        return " then ".join(words)

    def pieces(self, xp: Any = np) -> Pieces:
        """Every segment as it stands, even one of no length. `xp` is NumPy or `jax.numpy`."""
        to = xp.concatenate([xp.ravel(xp.asarray(each.to_mV, float)) for each in self.segments])
        lengths = [xp.ravel(xp.asarray(each.duration_ms, float)) for each in self.segments]
        level = np.repeat([isinstance(x, Step) for x in self.segments], [x.size for x in lengths])
        before = xp.concatenate([xp.ravel(xp.asarray(self.hold_mV, float)), to[:-1]])
        start = xp.cumsum(xp.concatenate([xp.zeros(1), *lengths]))
        # Rounded, so that a sample at 0.3 ms is not a hair before a step at 0.1 + 0.2 ms.
        start = start.round(9) if xp is np else start
        return Pieces(start, xp.append(xp.where(level, to, before), to[-1]), xp.append(to, to[-1]))

    def outline(self, until_ms: float = np.inf) -> Pieces:
        """The pieces that begin by `until_ms`, with none of no length and level ones joined."""
        if len(self.segments) == 1 and isinstance(step := self.segments[0], Step):  # the usual case
            return Pieces(np.zeros(1), *np.full((2, 1), step.to_mV, float))
        start, begin, end = self.pieces()
        lasting = np.diff(start, append=np.inf) > 0
        start, begin, end = start[lasting], begin[lasting], end[lasting]
        goes_on = (begin[1:] == end[1:]) & (begin[1:] == begin[:-1]) & (begin[1:] == end[:-1])
        start, begin, end = (x[np.r_[True, ~goes_on]] for x in (start, begin, end))
        count = max(int(np.searchsorted(start, until_ms, "right")), 1)
        if begin[count - 1] == end[count - 1]:
            return Pieces(start[:count], begin[:count], end[:count])
        last = end[count - 1]
        return Pieces(start[: count + 1], np.r_[begin[:count], last], np.r_[end[:count], last])

    def voltage(self, time_ms: Any) -> NDArray[np.float64]:
        """The commanded voltage at each time."""
        time, (start, begin, end) = np.asarray(time_ms, dtype=float), self.outline()
        i = np.maximum(np.searchsorted(start, time + 1e-10, "right") - 1, 0)
        share = np.maximum(time - start[i], 0) / np.diff(start, append=np.inf)[i]
        return np.where(time < 0, self.hold_mV, begin[i] + share * (end[i] - begin[i]))

    def jumps(self) -> NDArray[np.float64]:
        """The times at which the voltage jumps."""
        start, begin, end = self.outline()
        return start[begin != np.r_[self.hold_mV, end[:-1]]]

    def shifted(self, by_mV: float) -> "Protocol":
        """With `by_mV` added to every voltage."""
        moved = [type(x)(np.round(x.to_mV + by_mV, 9), x.duration_ms) for x in self.segments]
        return Protocol(round(self.hold_mV + by_mV, 9), moved)
