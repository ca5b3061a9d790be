"""The corrections, in their order: baseline, window, leak, averages, clipping, junction."""

from collections import Counter
from dataclasses import replace
from statistics import harmonic_mean

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution, detail
from jaxgate.traces.model import Subtraction, Sweep
from jaxgate.traces.options import Options, flag
from jaxgate.traces.preparation.average import averaged
from jaxgate.traces.preparation.draft import Draft
from jaxgate.traces.preparation.leak import baseline, leak
from jaxgate.traces.recording import counted, listed
from jaxgate.traces.tidy import distinct
from jaxgate.traces.voltages.commands import edges, is_step
from jaxgate.traces.voltages.names import named_after


def prepare(
    sweeps: list[Draft],
    others: list[Draft],
    quantity: str,
    earlier: Subtraction | None,
    options: Options,
    findings: list[Finding],
) -> tuple[list[Draft], Subtraction | None]:
    """`others` serve only to measure the leak. `earlier` is what the file has had subtracted."""
    ready, subtraction = sweeps, earlier
    if options.leaky or options.baseline or options.baseline_ms:
        ready, subtraction = _without_baseline(sweeps, earlier or Subtraction(1), options)
    ready = _cut(ready, options, findings)
    if subtraction and options.leaky:
        slopes, subtraction = leak(sweeps, others, quantity, subtraction, options, findings)
        ready = [_without_leak(each, slopes[each.repetition]) for each in ready]
        total = (subtraction.leak_nS or 0.0) + float(np.mean([*slopes.values()]))
        subtraction = replace(subtraction, leak_nS=total)
    if options.average:
        ready, repeats = averaged(ready, findings)
        if subtraction and subtraction.leak_span_mV is not None:
            # The leak's error is as it was, and the noise that it is counted in has shrunk.
            subtraction = replace(subtraction, leak_span_mV=subtraction.leak_span_mV / repeats**0.5)
    return _unclipped(ready, findings), subtraction


def _without_baseline(
    sweeps: list[Draft], earlier: Subtraction, options: Options
) -> tuple[list[Draft], Subtraction]:
    samples = {sweep: baseline(sweep, options) for sweep in sweeps}
    for sweep in sweeps:
        if not samples[sweep].size:
            given = options.baseline_ms
            span = f"from {given[0]:g} to {given[1]:g} ms" if given else "before the step"
            raise InputError(
                f"{sweep.called} has no samples {span} to take a baseline from. "
                f"Check {flag('onset_ms')}, or set {flag('baseline_ms')}."
            )
    holding = (earlier.holding_pA or 0.0) + float(np.mean([x.mean() for x in samples.values()]))
    count = harmonic_mean([x.size for x in samples.values()])
    ready = [replace(sweep, values=sweep.values - x.mean()) for sweep, x in samples.items()]
    return ready, replace(earlier, baseline_samples=count, holding_pA=holding)


def _without_leak(sweep: Draft, slope: float) -> Draft:
    step_mV = sweep.command.voltage(sweep.time_ms) - sweep.hold_mV
    return replace(sweep, values=sweep.values - slope * step_mV)


def _cut(sweeps: list[Draft], options: Options, findings: list[Finding]) -> list[Draft]:
    """Only what the model describes. Where the onset is known, that begins at the step."""
    left_out: Counter[str] = Counter()
    kept = []
    for sweep in sweeps:
        time = sweep.time_ms
        start, stop = options.window_ms or (-np.inf if sweep.zero_ms is None else 0.0, np.inf)
        reasons = {
            "before the step": time < min(start, 0.0),
            "after its end": time > sweep.end_ms,
            "outside the window": (time < start) | (time > stop),
        }
        if options.blank_ms:
            reasons["blanked"] = _since_jump(sweep) < options.blank_ms
        keep = np.ones(time.size, dtype=bool)
        for reason, unwanted in reasons.items():
            left_out[reason] += int(np.count_nonzero(keep & unwanted))
            keep &= ~unwanted
        if not (keep & (time >= 0)).any():
            raise InputError(
                f"no sample of {sweep.called} is left after the step; its times run from "
                f"{time[0]:g} to {time[-1]:g} ms. Check --onset, --window and --blank."
            )
        kept.append(sweep if keep.all() else sweep.only(keep))
    if left_out.total():
        parts = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items() if count)
        count = counted(left_out.total(), "sample")
        findings.append(detail("left_out", f"left out {count}: {parts}."))
    return kept


def _since_jump(sweep: Draft) -> np.ndarray:
    jumps = np.r_[-np.inf, [0.0] if sweep.protocol is None else edges(sweep.protocol)]
    return np.round(sweep.time_ms - jumps[np.searchsorted(jumps, sweep.time_ms + 1e-10) - 1], 9)


def _unclipped(sweeps: list[Draft], findings: list[Finding]) -> list[Draft]:
    clipped = {sweep: lost for sweep in sweeps if (lost := np.isnan(sweep.values)).any()}
    if not clipped:
        return sweeps
    count = counted(sum(int(lost.sum()) for lost in clipped.values()), "sample")
    findings.append(
        caution(
            "clipped",
            f"{counted(len(clipped), 'sweep')} clipped at the limit of the amplifier or converter: "
            f"{listed([sweep.called for sweep in clipped])}. Left out {count} at that limit.",
        )
    )
    left = [sweep.only(~clipped[sweep]) if sweep in clipped else sweep for sweep in sweeps]
    if not (left := [sweep for sweep in left if (sweep.time_ms >= 0).any()]):
        raise InputError("every sample after the step is clipped. Record again at a lower gain.")
    return left


def finished(drafts: list[Draft], junction_mV: float) -> list[Sweep]:
    """With true voltages, and each with a name of its own: if it has none, its voltages."""
    if junction_mV:
        drafts = [_corrected(draft, junction_mV) for draft in drafts]
    several = len({draft.hold_mV for draft in drafts}) > 1
    names = distinct(d.name or named_after(d.hold_mV, d.test_mV, several) for d in drafts)
    plain = [is_step(draft.protocol, draft.test_mV) for draft in drafts]
    if not all(plain):  # a sweep that happens to step to its hold is still one of its family
        plain = [
            step and len(d.command.segments) == 1 for d, step in zip(drafts, plain, strict=True)
        ]
    protocols = [None if step else d.protocol for d, step in zip(drafts, plain, strict=True)]
    return [
        Sweep(name, d.hold_mV, d.test_mV, d.time_ms, d.values, protocol, order=d.order)
        for d, name, protocol in zip(drafts, names, protocols, strict=True)
    ]


def _corrected(draft: Draft, junction_mV: float) -> Draft:
    hold, test = (round(volts - junction_mV, 9) for volts in (draft.hold_mV, draft.test_mV))
    protocol = draft.protocol and draft.protocol.shifted(-junction_mV)
    return replace(draft, hold_mV=hold, test_mV=test, protocol=protocol)
