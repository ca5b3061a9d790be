"""From a raw recording to what is fitted: baseline, leak, window, averages, junction."""

from collections import Counter
from dataclasses import replace
from statistics import harmonic_mean

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import note
from jaxgate.traces.commands import edges, is_step
from jaxgate.traces.draft import Draft
from jaxgate.traces.leak import baseline, leak
from jaxgate.traces.model import Subtraction, Sweep
from jaxgate.traces.names import named_after
from jaxgate.traces.options import Options
from jaxgate.traces.raw import counted, listed
from jaxgate.traces.tidy import distinct


def prepare(
    sweeps: list[Draft],
    others: list[Draft],
    quantity: str,
    earlier: Subtraction | None,
    options: Options,
    warnings: list[str],
) -> tuple[list[Draft], Subtraction | None]:
    """`others` serve only to measure the leak. `earlier` is what the file has had subtracted."""
    ready, subtraction = sweeps, earlier
    if options.leaky or options.baseline or options.baseline_ms:
        levels, counts = zip(*(baseline(sweep, options) for sweep in sweeps), strict=True)
        ready = [replace(s, values=s.values - b) for s, b in zip(sweeps, levels, strict=True)]
        subtraction = earlier or Subtraction(1)
        holding = (subtraction.holding_pA or 0.0) + float(np.mean(levels))
        subtraction = replace(
            subtraction, baseline_samples=harmonic_mean(counts), holding_pA=holding
        )
    ready = _cut(ready, options, warnings)
    if subtraction and options.leaky:
        slope, span, samples, top = leak(sweeps, others, quantity, options, warnings)
        ready = [
            replace(s, values=s.values - slope * (s.command.voltage(s.time_ms) - s.hold_mV))
            for s in ready
        ]
        subtraction = replace(subtraction, leak_nS=(subtraction.leak_nS or 0.0) + slope)
        if span is not None:
            subtraction = replace(
                subtraction, leak_span_mV=span, leak_samples=samples, leak_top_mV=top
            )
    if options.average:
        ready, repeats = _averaged(ready, warnings)
        if subtraction and subtraction.leak_span_mV is not None:
            # The leak's error is as it was, and the noise that it is counted in has shrunk.
            subtraction = replace(subtraction, leak_span_mV=subtraction.leak_span_mV / repeats**0.5)
    return _unclipped(ready, warnings), subtraction


def _cut(sweeps: list[Draft], options: Options, warnings: list[str]) -> list[Draft]:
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
        warnings.append(note("left_out", f"left out {count}: {parts}."))
    return kept


def _since_jump(sweep: Draft) -> np.ndarray:
    jumps = np.r_[-np.inf, [0.0] if sweep.protocol is None else edges(sweep.protocol)]
    return np.round(sweep.time_ms - jumps[np.searchsorted(jumps, sweep.time_ms + 1e-10) - 1], 9)


def _averaged(sweeps: list[Draft], warnings: list[str]) -> tuple[list[Draft], float]:
    """The means, and the harmonic mean of the numbers of repeats in them."""
    families: dict[tuple[float, float, bytes], list[Draft]] = {}
    for sweep in sweeps:
        shape = np.concatenate(sweep.command.outline()) + 0.0
        families.setdefault((sweep.hold_mV, sweep.test_mV, shape.tobytes()), []).append(sweep)
    if len(families) == len(sweeps):
        warnings.append("--average found no two sweeps with the same voltages.")
    means = [_mean(repeats) for repeats in families.values()]
    shared = zip(means, families.values(), strict=True)
    if lost := sum(s.values.size - mean.values.size for mean, repeats in shared for s in repeats):
        warnings.append(f"left out {counted(lost, 'sample')} past the end of the shortest repeat.")
    return means, harmonic_mean([len(repeats) for repeats in families.values()])


def _mean(repeats: list[Draft]) -> Draft:
    if len(repeats) == 1:
        return repeats[0]
    time = min((sweep.time_ms for sweep in repeats), key=len)
    for sweep in repeats:
        if not np.allclose(sweep.time_ms[: time.size], time, rtol=1e-6, atol=1e-6):
            raise InputError(
                f"the steps to {sweep.test_mV:g} mV were sampled at different times, so they have "
                "no average. Leave out --average: the fit takes repeats as they are."
            )
    values = np.mean([sweep.values[: time.size] for sweep in repeats], axis=0)
    return replace(repeats[0], name="", time_ms=time, values=values)


def _unclipped(sweeps: list[Draft], warnings: list[str]) -> list[Draft]:
    clipped = {sweep: lost for sweep in sweeps if (lost := np.isnan(sweep.values)).any()}
    if not clipped:
        return sweeps
    count = counted(sum(int(lost.sum()) for lost in clipped.values()), "sample")
    warnings.append(
        f"{counted(len(clipped), 'sweep')} clipped at the limit of the amplifier or converter: "
        f"{listed([sweep.called for sweep in clipped])}. Left out {count} at that limit."
    )
    left = [sweep.only(~clipped[sweep]) if sweep in clipped else sweep for sweep in sweeps]
    if not (left := [sweep for sweep in left if (sweep.time_ms >= 0).any()]):
        raise InputError("every sample after the step is clipped. Record again at a lower gain.")
    return left


def finished(drafts: list[Draft], junction_mV: float | None) -> list[Sweep]:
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
