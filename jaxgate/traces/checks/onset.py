"""A step that does not begin at time zero, as the shape of the current's rise shows it."""

from collections.abc import Iterator

import numpy as np

from jaxgate.findings import Finding, caution
from jaxgate.traces.checks.evidence import Evidence
from jaxgate.traces.checks.jumps import common_jump
from jaxgate.traces.checks.shapes import Rise, late_start
from jaxgate.traces.lines import middle, noise
from jaxgate.traces.options import flag
from jaxgate.traces.preparation.draft import Draft
from jaxgate.traces.recording import Floats
from jaxgate.traces.voltages.commands import departure, edges

_POINTS = 150  # longer sweeps are averaged down to about this many


def check(read: Evidence) -> Iterator[Finding]:
    if read.clocked and read.uncut[0].zero_ms is None:
        yield caution(
            "unknown_onset",
            "the file does not say when the step begins, so its time zero was taken.",
            f"If the step comes later, give {flag('onset_ms')}: the fit depends on it.",
        )
    if read.onset_from_file or not (rises := _rises(read.sweeps)):
        return
    late = _late(rises, read.simulated)
    early = _early(read.uncut, rises) if late is None else None
    jump = None if late is None and early is None else common_jump(read.sweeps)
    if jump is not None and 0.5 * rises[0].marks[0] < jump <= rises[0].marks[2]:
        return  # the jump says more
    zero, remedy = read.sweeps[0].zero_ms or 0.0, "Give its true time with --onset."
    if late is not None:
        low, high = (f"{float(f'{time:.2g}') + zero:g}" for time in late)
        when = f"at about {low}" if low == high else f"between {low} and {high}"
        statement = (
            "the current stays flat and then rises too abruptly for a delay of gating: the step "
            f"seems to begin {when} ms on the file's clock."
        )
        yield caution("late_onset", statement, remedy)
    elif early is not None:
        statement = (
            f"the current is already rising at {early + zero:.4g} ms on the file's clock, so the "
            "step seems to begin before the time zero that was taken."
        )
        yield caution("early_onset", statement, remedy)


def _rises(sweeps: list[Draft]) -> list[Rise]:
    """Those of the larger responses that stand clear of their noise, the earliest first."""
    steps = [each for each in map(_first_step, sweeps) if each and each.values.size >= 8]
    sizes = np.array([np.ptp(each.values) for each in steps])
    large = [steps[i] for i in np.argsort(-sizes) if sizes[i] > 0.2 * sizes.max()]
    if len({each.hold_mV for each in large}) == 1:
        large = large[:4]
    return sorted(filter(None, map(_rise, large[:12])), key=lambda rise: rise.marks[1])


def _first_step(sweep: Draft) -> Draft | None:
    """The sweep up to its second edge, if it begins by a step up."""
    if sweep.protocol is None:
        return sweep if sweep.test_mV > sweep.hold_mV else None
    _, begin, end = outline = sweep.protocol.outline()
    if departure(sweep.protocol) or not edges(sweep.protocol).size or begin[0] != end[0]:
        return None
    stop = min(outline.start_ms[1:2], default=np.inf)
    return sweep.only(sweep.time_ms < stop) if end[0] > sweep.hold_mV else None


def _binned(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    size = time.size // _POINTS + 1
    whole = slice(time.size - time.size % size)
    return time[whole].reshape(-1, size).mean(1), values[whole].reshape(-1, size).mean(1)


def _rise(sweep: Draft, again: bool = True) -> Rise | None:
    time, values = _binned(sweep.time_ms, sweep.values)
    start = middle(values[:3]) if time.size > 60 else float(values[0])
    smooth = np.sort([np.r_[values[0], values[:-1]], values, np.r_[values[1:], values[-1]]], 0)[1]
    peak = int(np.abs(smooth - start).argmax())
    if not (size := smooth[peak] - start):
        return None
    share, reached = (values - start) / size, np.maximum.accumulate((smooth - start) / size)
    if (scatter := noise(share)) > 0.12 or time[0] == time[-1]:
        return None
    # Noise reaches a level early and leaves it late, so take the middle of the two.
    left = np.minimum.accumulate(((smooth - start) / size)[peak::-1])[::-1]
    envelope = (reached[: peak + 1] + left) / 2 + 1e-9 * np.arange(peak + 1)
    marks = np.interp([0.1, 0.5, 0.9], envelope, time[: peak + 1])
    # Past the peak there may be inactivation, or the end of the step.
    falls = np.flatnonzero((smooth[peak:] - start) / size < 0.95 - 5 * scatter)
    end = min(time[peak] if falls.size else np.inf, marks[2] + 2 * (marks[2] - marks[0]))
    if again and sweep.time_ms.size > _POINTS and time[7] < end < time[-1] / 2:
        return _rise(sweep.only(sweep.time_ms <= end), again=False)
    kept = slice(max(int(np.searchsorted(time, end, "right")), 8))
    return Rise(sweep, time[kept], share[kept], start, size, scatter, marks)


def _late(rises: list[Rise], simulated: bool) -> tuple[float, float] | None:
    """The span in which a late step begins."""
    first = min(rises, key=lambda rise: rise.marks[0])
    wait = max(rise.marks[0] / rise.width for rise in rises)  # 0.3 for n^4, 0.8 for n^25
    if first.marks[0] <= 0 or wait < 0.45 or (first.time < first.marks[0]).sum() < 1:
        return None
    if any(map(_foot_is_hidden, rises)):
        return None
    several_holds = len({rise.sweep.hold_mV for rise in rises}) > 1
    start, evidence, low, high = late_start(rises[:4], first.marks[0])
    if several_holds and start < max(first.width, rises[-1].marks[1] - rises[0].marks[1]):
        return None  # a Cole-Moore family has delays of that size
    if wait > 1 and not several_holds and not simulated and _waits_alike(rises):
        # Unless a shape fits, all that is known is that the step precedes the foot.
        return (
            (low, high) if evidence > 0 else (max(first.marks[0] - first.width, 0), first.marks[0])
        )
    # The longer the wait, the less it takes to believe that it is no gating.
    needed = 60 if simulated else np.interp(wait, [0.8, 1.3, 3.5, 4], [40, 10, 6, -6])
    clear = evidence > needed and start > 0.35 * min(rise.width for rise in rises)
    return (low, high) if clear else None


def _foot_is_hidden(rise: Rise) -> bool:
    """As by a blank, after which the first sample is part of the way up."""
    first, last = rise.sweep.time_ms[[0, -1]]
    at_once = rise.marks[0] - rise.time[0] < 0.3 * rise.width
    return bool(0 < first < 0.1 * last and at_once and abs(rise.start / rise.size) > 0.02)


def _waits_alike(rises: list[Rise]) -> bool:
    """Whether the wait hardly depends on the test potential, as that of gating does."""
    tests, feet = np.array([(rise.sweep.test_mV, rise.marks[0]) for rise in rises]).T
    gap = max(np.diff(r.time)[max(np.searchsorted(r.time, r.marks[0]) - 1, 0)] for r in rises)
    if np.ptp(tests) < 20 or gap > 0.5 * feet.min() or max(r.scatter for r in rises) > 0.07:
        return False
    return bool(-np.polyfit(tests, np.log(feet), 1)[0] < 1 / 280)  # a bubble's: 1 / 160 mV or more


def _early(raw: list[Draft], rises: list[Rise]) -> float | None:
    """The first time at which the largest responses are under way, if that is by time zero."""
    by_name = {(each.name, each.hold_mV, each.test_mV): each for each in reversed(raw)}
    times = []
    for rise in rises:
        sweep = by_name.get((rise.sweep.name, rise.sweep.hold_mV, rise.sweep.test_mV), rise.sweep)
        if (time := _under_way(sweep, rise)) is not None:
            times.append(time)
    if len(times) >= min(2, len(rises)):
        return min(times)
    return 0.0 if _caught_rising(raw, rises) else None


def _under_way(sweep: Draft, rise: Rise) -> float | None:
    before = sweep.only((sweep.time_ms < 0) & ~np.isnan(sweep.values))
    if before.values.size < 2:
        return None
    before = before.only(before.time_ms >= min(-5 * rise.width, before.time_ms[-2]))
    time, values = _binned(before.time_ms, before.values)
    rest = middle(values[: values.size // 3 + 1]) if values.size > 8 else values[0]
    share = (values - rest) / rise.size
    scatter = max(noise(share) if share.size > 8 else rise.scatter, 0.005)
    count = int(np.argmin(np.r_[share[::-1] > 3 * scatter, False]))
    clear = count and share[-count:].max() > 0.04 + (2 if count > 1 else 5) * scatter
    # Digitizing scatters the points of a steep rise by a small part of the figure's width.
    early = count >= 4 or time[-count] < -0.01 * sweep.time_ms[-1]
    return float(time[-count]) if clear and early else None


def _caught_rising(raw: list[Draft], rises: list[Rise]) -> bool:
    """Whether records that begin at zero begin well up their rise, where no leak puts them."""
    if any(r.sweep.hold_mV > -60 or abs(r.sweep.time_ms[0]) > 0.03 * r.width for r in rises):
        return False
    if any(each.time_ms[0] < -0.03 * rises[0].width for each in raw):
        return False
    if not (final := rises[0].start + rises[0].size):
        return False
    lead = rises[0].sweep.values[0] / final
    steep = rises[0].marks[0] - rises[0].time[0] < 0.16 * rises[0].width
    if not (steep and 0.12 + 3 * rises[0].scatter < lead < 0.9):
        return False
    steps, starts = np.array([(s.test_mV - s.hold_mV, s.values[0]) for s in raw]).T
    if np.unique(steps).size < 2 or np.isnan(starts).any():
        return True
    offset = np.ptp(starts) < 0.1 * np.abs(starts).max()
    ohmic = np.abs(starts - steps * (steps @ starts) / (steps @ steps)).max()
    return not (offset or (ohmic < 0.1 * np.abs(starts).max() and np.ptp(steps) > steps.max() / 2))
