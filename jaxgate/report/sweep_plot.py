"""Families of sweeps: the voltage above the current, and each jump enlarged below them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxgate.epochs import Epoch, epochs_of, matching_jumps
from jaxgate.measurements.course import Course
from jaxgate.parameters import Vector
from jaxgate.protocol import Protocol
from jaxgate.report.style import new_figure, plain, resize, short_ticks

LABELS = {
    "current_pA": "Current (pA)",
    "current_uA_cm2": "Current density (µA/cm²)",
    "conductance_mS_cm2": "Conductance (mS/cm²)",
    "normalized": "Normalized current",
    "latency_ms": "Share opened",
}
_COLUMNS = 800  # of pixels, about, in the widest panel
_LEGEND = 18  # entries
_JUMPS, _ZOOMS, _ZOOMS_IN_A_ROW = 60, 8, 4  # that are looked at, and that are shown
_MOVES = 0.02  # of the largest change, the least that is enlarged
_HALF_TIMES, _SAMPLES = 6, 30  # in an enlargement
# In inches. A layout engine would draw the figure twice.
_WIDTH, _LABEL, _LEFT, _RIGHT = 9.0, 0.22, 1.0, 1.55
_TITLE, _VOLTAGE, _CURRENT, _LOWER, _GAP, _AXIS, _ZOOM = 0.4, 0.75, 3.3, 1.0, 0.12, 0.45, 1.8


class Line(NamedTuple):
    time_ms: Vector
    values: Vector
    look: dict[str, Any]


class Drawn(NamedTuple):
    """One sweep, with its lines in each panel. The first panel's last sets the enlargements."""

    protocol: Protocol
    color: Any
    panels: list[list[Line]]


class Block(NamedTuple):
    """The sweeps of one file. There is a label for each panel."""

    title: str
    labels: list[str]
    sweeps: list[Drawn]
    heading: str
    legend: list[Line2D]


class Zoom(NamedTuple):
    start_ms: dict[int, float]  # by sweep
    width_ms: float


def plot_sweeps(blocks: Sequence[Block]) -> Figure:
    figure, places, top = new_figure(layout="none"), {}, 0.0

    def panel(height: float, left: float = _LEFT, width: float = _WIDTH - _LEFT - _RIGHT) -> Axes:
        axes = figure.add_axes((0, 0, 1, 1))
        places[axes] = left, top + height, width, height
        return axes

    for block in blocks:
        top, column = top + _TITLE, []
        for height in (_VOLTAGE, _CURRENT, *[_LOWER] * (len(block.labels) - 1)):
            column.append(panel(height))
            top += height + _GAP
        _draw_whole(column, block)
        top, zooms = top + _AXIS, zooms_of(block.sweeps)
        pitch = (_WIDTH - _LEFT + 0.45) / np.clip(len(zooms), 2, _ZOOMS_IN_A_ROW)
        for first in range(0, len(zooms), _ZOOMS_IN_A_ROW):
            row, rows = zooms[first : first + _ZOOMS_IN_A_ROW], []
            for gap, height in ((_TITLE, _VOLTAGE * 0.7), (_GAP, _ZOOM)):
                top += gap
                rows.append(
                    [panel(height, _LEFT + n * pitch, pitch - 0.6) for n in range(len(row))]
                )
                top += height
            _draw_zooms(rows, block, row)
            top += _GAP + _AXIS
    resize(figure, _WIDTH, top)
    for axes, (left, bottom, width, height) in places.items():
        axes.set_position((left / _WIDTH, 1 - bottom / top, width / _WIDTH, height / top))
    return figure


def _draw_whole(column: list[Axes], block: Block) -> None:
    times = [line.time_ms for sweep in block.sweeps for line in sweep.panels[0]]
    last = max(max(time[-1] for time in times), 1e-6)
    first = min(-0.03 * last, *(time[0] for time in times))
    for sweep in block.sweeps:
        draw_voltage(column[0], sweep.protocol, first, sweep.panels[0][0].time_ms[-1], sweep.color)
        for axes, lines in zip(column[1:], sweep.panels, strict=True):
            for line in lines:
                axes.plot(*thinned(line.time_ms, line.values), **line.look)
    for axes, label in zip(column, ["mV", *block.labels], strict=True):
        axes.set(xlim=(first, last + 0.02 * (last - first)), ylabel=label)
        short_ticks(axes)
        axes.yaxis.set_label_coords((_LABEL - _LEFT) / (_WIDTH - _LEFT - _RIGHT), 0.5)
        axes.tick_params(labelbottom=axes is column[-1])
    for axes in column[2:]:
        axes.axhline(0, color="0.5", linewidth=0.6)
    reach = [end for axes in column[2:] for end in axes.get_ylim()]
    for axes in column[2:]:
        axes.set_ylim(min(reach), max(reach))
    column[0].set_title(block.title, y=1, fontsize=12 if len(block.title) < 70 else 10)
    column[-1].set_xlabel("Time (ms)")
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    sizes: dict[str, Any] = {"fontsize": 8, "title_fontsize": 8, "labelspacing": 0.25}
    column[0].legend(handles=block.legend, title=block.heading, alignment="left", **place, **sizes)


def _draw_zooms(rows: list[list[Axes]], block: Block, zooms: list[Zoom]) -> None:
    above, below = rows
    for voltage, current, (starts, width) in zip(above, below, zooms, strict=True):
        after = []
        for i, start in starts.items():
            sweep, first, last = block.sweeps[i], start - width / 8, start + width
            draw_voltage(voltage, sweep.protocol, first, last, sweep.color, start)
            for time, values, look in sweep.panels[0]:
                # No line spans the jump, where blanked samples would pass for an early rise.
                begin, jump, end = np.searchsorted(time, [first, start, last])
                look = look | {"alpha": 1}
                for part in (slice(begin, jump), slice(jump, end)):
                    current.plot(*thinned(time[part] - start, values[part]), **look)
                after.append(values[jump:end])
        # A tail is much smaller than the current before it.
        if (shown := np.concatenate(after)).size and (room := 0.08 * np.ptp(shown)):
            current.set_ylim(shown.min() - room, shown.max() + room)
        ends = dict.fromkeys(f"{pick(starts.values()):.5g}" for pick in (min, max))
        voltage.set_title(f"Jump at {' to '.join(ends)} ms", fontsize=9, y=1)
        current.set_xlabel("Time from the jump (ms)", fontsize=9)
        for axes in (voltage, current):
            axes.set_xlim(-width / 8, width)
            axes.tick_params(labelsize=8, labelbottom=axes is current)
    above[0].set_ylabel("mV", fontsize=9)
    below[0].set_ylabel(block.labels[0], fontsize=9)
    short_ticks(below[0])


def draw_voltage(
    axes: Axes, protocol: Protocol, first: float, last: float, color: Any, origin: float = 0.0
) -> None:
    start, begin, end = protocol.outline(last)
    time = np.r_[min(first, 0), 0, np.c_[start, np.r_[start[1:], max(last, start[-1])]].ravel()]
    voltage = np.r_[protocol.hold_mV, protocol.hold_mV, np.c_[begin, end].ravel()]
    inside, edges = (time > first) & (time <= last), protocol.voltage([first, last])
    time, voltage = np.r_[first, time[inside], last], np.r_[edges[0], voltage[inside], edges[1]]
    axes.plot(*thinned(time - origin, voltage), color=color, lw=1)


def thinned(time_ms: Vector, values: Vector) -> tuple[Vector, Vector]:
    """The first, last, lowest and highest point in each column of pixels, which look the same."""
    if time_ms.size <= 4 * _COLUMNS:
        return time_ms, values
    edges = np.linspace(time_ms[0], time_ms[-1], _COLUMNS, endpoint=False)
    column = np.searchsorted(edges, time_ms, "right")
    firsts = np.flatnonzero(np.diff(column, prepend=-1))
    ends, by_value = np.r_[firsts, firsts[1:] - 1, column.size - 1], np.lexsort((values, column))
    rows = np.union1d(ends, by_value[ends])
    return time_ms[rows], values[rows]


def zooms_of(sweeps: Sequence[Drawn]) -> list[Zoom]:
    """The jumps after which the current moves most, each for a few of its half times.

    They are judged on the model's curve, which has no capacitive spike at a seal test. There are
    none if all show well as they are.
    """
    traces = [sweep.panels[0][-1] for sweep in sweeps]
    pairs = list(zip(sweeps, traces, strict=True))
    epochs = [{e.start_ms: e for e in epochs_of(s.protocol, t.time_ms)} for s, t in pairs]
    jumps = [[x for x in s.protocol.jumps().tolist() if x < t.time_ms[-1]] for s, t in pairs]
    span = max(trace.time_ms[-1] for trace in traces)
    dense = max(trace.time_ms.size for trace in traces) > 2 * _COLUMNS
    sizes, zooms = [], []
    for group in matching_jumps(jumps)[:_JUMPS]:
        found = [(epochs[i][x], *traces[i][:2]) for i, x in group.items() if x in epochs[i]]
        size, width = max((_size_and_width(*each) for each in found), default=(0, 0))
        ends = [min(x for x in [*jumps[i], traces[i].time_ms[-1]] if x > group[i]) for i in group]
        width = min(width, span / 10) if dense else width  # a slow change may begin with a fast one
        sizes.append(size)
        zooms.append(Zoom(group, min(width, np.max(np.subtract(ends, [*group.values()])))))
    largest = sorted(np.argsort(sizes)[::-1][:_ZOOMS])
    chosen = [zooms[n] for n in largest if sizes[n] > _MOVES * max(sizes)]
    return chosen if any(zoom.width_ms <= span / 4 for zoom in chosen) else []


def _size_and_width(epoch: Epoch, time_ms: Vector, values: Vector) -> tuple[float, float]:
    least = time_ms[epoch.rows][:_SAMPLES][-1] - epoch.start_ms
    course = Course.of(epoch, time_ms, values)
    course = course.upright(level=0.0 if epoch.rises else course.final.value)
    half = course.half_rise if epoch.rises else course.half_decay
    return (course.peak.value, max(_HALF_TIMES * half.value, least)) if half else (0.0, least)


def sweep_legend(
    sweeps: Sequence[Drawn], names: Sequence[tuple[float, str]]
) -> tuple[str, list[Line2D]]:
    """A heading and entries, by whatever tells the sweeps apart, given their tests and names."""
    steps = [(sweep.protocol.hold_mV, test) for sweep, (test, _) in zip(sweeps, names, strict=True)]
    holds, tests = map(set, zip(*steps, strict=True))
    if len({*steps}) < len({sweep.protocol for sweep in sweeps}):
        heading, form = "Sweep", "{2}"
    elif len(holds) == 1:
        heading, form = f"Hold {min(holds):g} mV, test", "{1:+g} mV"
    elif len(tests) == 1:
        heading, form = f"Test {min(tests):+g} mV, hold", "{0:g} mV"
    else:
        heading, form = "Hold and test", "{0:g}, {1:+g} mV"
    handles = [
        Line2D([], [], color=sweep.color, lw=3, label=form.format(*step, plain(name[:20])))
        for sweep, step, (_, name) in zip(sweeps, steps, names, strict=True)
    ]
    return heading, handles[:: -(-len(handles) // _LEGEND)]
