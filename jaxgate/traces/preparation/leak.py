"""Measuring the baseline and a linear leak."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution, detail
from jaxgate.traces.lines import noise
from jaxgate.traces.model import UNITS, Subtraction
from jaxgate.traces.options import Options, flag
from jaxgate.traces.preparation.draft import Draft
from jaxgate.traces.recording import Floats, counted, listed
from jaxgate.traces.voltages.commands import departure


class _Plateau(NamedTuple):
    step_mV: float
    level_mV: float
    values: Floats
    untouched: bool  # no channel can have opened earlier in the sweep
    chosen: bool
    repetition: str


def baseline(sweep: Draft, options: Options) -> Floats:
    """The samples whose mean is the sweep's baseline; there may be none."""
    leaves = 0.0 if sweep.protocol is None else departure(sweep.protocol)
    span = options.baseline_ms or (-np.inf, leaves)
    values = sweep.values[slice(*np.searchsorted(sweep.time_ms, span))]
    return _before_spike(values[~np.isnan(values)])


def leak(
    sweeps: list[Draft],
    others: list[Draft],
    quantity: str,
    earlier: Subtraction,
    options: Options,
    findings: list[Finding],
) -> tuple[dict[str, float], Subtraction]:
    """The slopes, in the data's unit for each mV, and `earlier` with what they were measured on.

    Each repetition has its own, since a seal changes within minutes. The sweeps are uncut, and
    `others` are those that --sweeps left out of the fit.
    """
    if quantity == "conductance_mS_cm2":
        raise InputError("a leak is a current, and these are conductances. Leave out --leak.")
    if options.leak_nS is not None:
        if quantity != "current_pA":
            raise InputError(f"{flag('leak_nS')} needs currents. Measure the leak with --leak.")
        return {each.repetition: options.leak_nS for each in sweeps}, earlier
    names = dict.fromkeys(each.repetition for each in sweeps)
    every = sweeps + [s for s in others if s.repetition in names and baseline(s, options).size]
    found = [p for n, s in enumerate(every) for p in _plateaus(s, n < len(sweeps), options)]
    quiet = [p for p in found if p.untouched] or [p for p in found if _settled(p.values)]
    holds = np.array([sweep.hold_mV for sweep in every])
    if quiet:
        steps, currents, counts = np.array(
            [(p.step_mV, p.values.mean(), p.values.size) for p in quiet]
        ).T
        samples = float(steps @ steps / (steps @ (steps / counts)))
        basis = counted(len(quiet), "step") + ("" if quiet[0].untouched else " after a tail")
        if extra := sum(not p.chosen for p in quiet):
            basis += f" ({extra} outside --sweeps)"
    elif options.leak_below_mV is None and np.ptp(holds) >= 10:
        steps, samples, basis = holds - holds.mean(), None, "the holding currents"
        currents = np.array([baseline(sweep, options).mean() for sweep in every])
    else:
        raise _nothing_quiet(options.leak_below_mV, bool(found))
    slopes = {}
    for name in names:
        own = np.array([p.repetition == name for p in quiet] or [True] * steps.size)
        own |= not own.any()
        slopes[name] = float(steps[own] @ currents[own] / (steps[own] @ steps[own]))
    unit = "nS" if quantity == "current_pA" else f"{UNITS[quantity]} per mV"
    sizes = listed([f"{slope:.4g}" for slope in slopes.values()])
    each = ", each from its repetition" if len(slopes) > 1 else ""
    done = f"subtracted a leak of {sizes} {unit}{each}, measured on {basis}."
    # A tight seal's leak is lost in the noise, and may come out a little below zero.
    peak = max(np.nanmax(np.abs(sweep.values)) for sweep in sweeps)
    reach = max(np.abs(s.command.outline().to_mV - s.hold_mV).max() for s in sweeps)
    wrong = -min(slopes.values()) * reach > 0.02 * peak
    doubt = "No real leak is negative: check the baseline and the voltages."
    findings.append(caution("negative_leak", done, doubt) if wrong else detail("leak", done))
    above = [float(p.level_mV) - (options.junction_mV or 0.0) for p in quiet if p.step_mV > 0]
    span, top = float(np.linalg.norm(steps)), max(above, default=None)
    return slopes, replace(earlier, leak_span_mV=span, leak_samples=samples, leak_top_mV=top)


def _nothing_quiet(below: float | None, tails: bool) -> InputError:
    which = "hyperpolarising step" if below is None else f"step to {below:g} mV or below"
    return InputError(
        f"it has no {which}{' free of tail current' * tails} to measure the leak on. Give "
        f"{flag('leak_below_mV')} a voltage at which no channel opens, or give {flag('leak_nS')}."
    )


def _plateaus(sweep: Draft, chosen: bool, options: Options) -> list[_Plateau]:
    """The later half of each level at which the channels are shut, long after its spike."""
    hold, below, time = sweep.hold_mV, options.leak_below_mV, sweep.time_ms
    start, begin, end = sweep.command.outline(time[-1])
    shut = (begin == end) & (end != hold) & (end < hold if below is None else end <= below)
    peak = np.maximum.accumulate(np.maximum(begin, end))
    # A window marks the end of a step whose file does not; a protocol's own ends are known.
    first, last = options.window_ms or (-np.inf, np.inf)
    stops = np.append(start[1:] - 1e-9, min(last, sweep.end_ms))
    blank = 0.0 if options.blank_ms is None else options.blank_ms
    found = []
    for i in np.flatnonzero(shut):
        inside = (time >= start[i] + blank) & (time <= stops[i]) & ~np.isnan(sweep.values)
        inside &= time >= (first if sweep.protocol is None else -np.inf)
        if inside.any():
            late = _before_spike(sweep.values[inside & (time >= (start[i] + time[inside][-1]) / 2)])
            untouched = peak[i] <= (hold if below is None else max(hold, below))
            level = baseline(sweep, options).mean()
            found.append(
                _Plateau(end[i] - hold, end[i], late - level, untouched, chosen, sweep.repetition)
            )
    return found


def _before_spike(values: Floats) -> Floats:
    """Without the last few samples, if the next edge comes a little early and they hold it."""
    if values.size < 20:
        return values
    body = values[:-4]
    spiky = np.abs(values[-4:] - body.mean()) > 7 * body.std()
    return values[: body.size + int(spiky.argmax())] if spiky.any() else values


def _settled(values: Floats) -> bool:
    """Whether a tail current has died away: the two halves agree."""
    if (half := values.size // 2) < 4:
        return False
    error = noise(values) * (2 / half) ** 0.5
    return abs(values[:half].mean() - values[half:].mean()) <= 3 * error + 2e-3 * abs(values.mean())
