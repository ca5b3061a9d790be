"""What each sweep was commanded: by its file's protocol, its recorded voltage, or a statement."""

from dataclasses import replace

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution, detail, note
from jaxgate.protocol import LARGEST_mV, Protocol, Step, Waveform
from jaxgate.traces.lines import voltage_noise
from jaxgate.traces.options import Options, flag
from jaxgate.traces.recording import Curve, Floats
from jaxgate.traces.voltages import levels, monitor, steps
from jaxgate.traces.voltages.names import Named
from jaxgate.traces.voltages.offsets import at_true_hold, without_spare_input
from jaxgate.traces.voltages.sag import without_sag


def settled(
    curves: list[Curve], clocked: bool, options: Options, findings: list[Finding]
) -> list[Curve]:
    """The curves with the voltages, time zero and end that their files show.

    A curve keeps a `protocol` only if that is to be read whole. `clocked` files have an amplifier's
    clock, whose zero is not the protocol's.
    """
    if options.protocol is not None:
        if any(curve.protocol_text or curve.protocol for curve in curves):
            findings.append(detail("protocol_replaced", "--protocol replaced the file's own."))
        curves = [replace(curve, protocol_text=options.protocol) for curve in curves]
    stated = any(curve.protocol_text or curve.waveform for curve in curves)
    whole = stated or bool(options.whole)
    if clocked or not stated:
        curves = at_true_hold(without_spare_input(curves, findings), options, findings)
    commanded = all(curve.protocol for curve in curves) and any(map(_moves, curves))
    recorded = (clocked or not stated) and all(map(levels.signal, curves))
    if commanded and whole:
        curves = _whole(curves, options)
    elif commanded:
        known = curves[0].onset_ms is not None
        curves = curves if known else steps.stepped(curves, options.onset_ms, findings)
        findings += _offer(curves)
    elif curves[0].onset_ms is None and recorded:
        curves = _from_monitor(curves, whole, clocked, options, findings)
    else:
        curves = [replace(curve, protocol=None) for curve in curves]
        if options.whole and not stated:
            findings.append(
                caution(
                    "no_protocol", "--whole found no protocol in the file; --protocol states one."
                )
            )
    if not whole:
        return [replace(curve, protocol=None, commanded=curve.protocol) for curve in curves]
    return _with_tests(curves, options) if stated else curves


def departure(protocol: Protocol) -> float:
    """When the voltage first leaves the hold."""
    start, begin, end = protocol.outline()
    return float(min(start[(begin != protocol.hold_mV) | (end != begin)][:1], default=np.inf))


def edges(protocol: Protocol) -> Floats:
    """The times of the jumps, with those that a sampled waveform spreads over one interval."""
    start, begin, end = protocol.outline()
    rise, length = np.abs(end - begin), np.diff(start, append=np.inf)
    beside = np.maximum(np.r_[0.0, rise[:-1]], np.r_[rise[1:], 0.0])
    steep = (rise >= 5) & (rise > 10 * beside) & (length <= 1)
    sampled = any(isinstance(segment, Waveform) for segment in protocol.segments)
    return np.union1d(protocol.jumps(), start[1:][steep[:-1] & sampled])


def _moves(curve: Curve) -> bool:
    return curve.protocol is not None and departure(curve.protocol) < np.inf


def _offer(curves: list[Curve]) -> list[Finding]:
    for curve in curves:
        assert curve.protocol is not None and curve.onset_ms is not None
        early = curve.protocol_start_ms + departure(curve.protocol) < curve.onset_ms - 1e-3
        if early or (curve.time > curve.end_ms).sum() > 5:
            return [
                note("step_only", "read only the step; --whole reads the rest of the protocol too.")
            ]
    return []


def _whole(curves: list[Curve], options: Options) -> list[Curve]:
    protocols = [curve.protocol for curve in curves if curve.protocol]
    own = options.epoch is not None or steps.varied(protocols) is None
    found = []
    for curve, protocol, place in zip(curves, protocols, steps.tested(protocols), strict=True):
        test = curve.voltages.test if own else None
        voltages = Named(protocol.hold_mV, steps.levels(protocol)[place] if test is None else test)
        zero = curve.protocol_start_ms
        if curve.protocol_text:  # both leave the hold at the same moment
            lead = departure(Protocol.parse(curve.protocol_text, protocol.hold_mV, LARGEST_mV))
            shift = min(map(departure, protocols)) - lead
            zero += shift if np.isfinite(shift) else 0.0
        found.append(replace(curve, voltages=voltages, onset_ms=zero, end_ms=np.inf))
    return found


def _from_monitor(
    curves: list[Curve], whole: bool, clocked: bool, options: Options, findings: list[Finding]
) -> list[Curve]:
    curves = without_sag(curves, findings)
    signals = [each for each in map(levels.signal, curves) if each]
    hold = options.hold_mV if isinstance(options.hold_mV, float) else curves[0].voltages.hold
    first, last = np.array([(np.median(s.volts[:5]), np.median(s.volts[-5:])) for s in signals]).T
    hold = _final_hold(first, last, findings) if hold is None else hold
    # A record that begins with the step ends at that level or at the hold.
    begun = hold is not None and signals[0].time[0] >= (options.onset_ms or 0.0)
    begun = begun and np.median(abs(first - hold)) > 5 and np.median(abs(last - hold)) <= 5
    zero = options.onset_ms if begun or (whole and not options.protocol) else None
    protocols, zero = monitor.protocols(signals, zero, hold if begun else None)
    shown = [
        replace(curve, protocol=protocol, protocol_start_ms=zero, voltages=Named())
        for curve, protocol in zip(curves, protocols, strict=True)
    ]
    if not any(map(_moves, shown)):
        shown = [replace(curve, protocol=None, voltages=Named(None, p.hold_mV))
                 for curve, p in zip(curves, protocols, strict=True)]  # fmt: skip
    elif whole:
        shown = _whole(shown, options)
        kind = "a waveform" if isinstance(protocols[0].segments[0], Waveform) else "the protocol"
        taken = f"took {kind} from the recorded voltage, with time zero at {zero:g} ms."
        findings.append(detail("recorded_protocol", taken))
    else:
        shown = steps.stepped(shown, options.onset_ms, findings)
        if options.onset_ms is None and not begun:
            findings.append(
                detail(
                    "recorded_step",
                    f"took the step from the recorded voltage, at {shown[0].onset_ms:g} ms.",
                )
            )
        findings += _offer(shown)
    found = []
    for curve, each, signal in zip(curves, shown, signals, strict=True):
        if not clocked and not whole and abs(each.onset_ms or 0.0) <= signal.slack_ms:
            each = replace(each, onset_ms=None)  # the file counts from the step already
        found.append(replace(each, voltages=_unless_stated(each.voltages, curve.voltages, options)))
    return found


def _final_hold(first: Floats, last: Floats, findings: list[Finding]) -> float | None:
    """The level at which sweeps end, if they begin at open channels and end at shut ones."""
    end = levels.rounded(float(np.median(last)), float(np.std(last)))
    if np.abs(last - end).max() > 5 or not end <= steps.SHUT_mV < first.max() - 5:
        return None
    if np.ptp(first) > 5:
        found = f"the sweeps begin at the step, so their last level, {end:g} mV, is the hold."
        findings.append(note("final_hold", found, "If it is not, give --hold."))
        return end
    found = f"the level at which the sweeps begin, {first.mean():.3g} mV, was taken as the hold."
    findings.append(caution("first_hold", found, f"If that is the step, give --hold {end:g}."))
    return None


def _unless_stated(shown: Named, stated: Named, options: Options) -> Named:
    """What is stated goes before what is measured, and is checked against it later."""
    hold, test, bare = stated
    if bare is not None and shown.hold is not None and shown.test is not None:
        is_hold = abs(bare - shown.hold) < 3 < abs(bare - shown.test)
        hold, test, bare = (bare, test, None) if is_hold else (hold, test, bare)
    if hold is None and options.hold_mV is None:
        hold = shown.hold
    if test is None and bare is None and options.test_mV is None:
        test = shown.test
    return Named(hold, test, bare)


def _with_tests(curves: list[Curve], options: Options) -> list[Curve]:
    """A stated protocol that never says `test` needs no test potential: it has its own."""
    texts = [(curve.protocol_text or "").lower() for curve in curves]
    unnamed = all(curve.voltages.test is None and curve.voltages.bare is None for curve in curves)
    if options.test_mV is not None or not unnamed or any("test" in text for text in texts):
        return curves
    if all(texts):
        protocols = [Protocol.parse(text, -LARGEST_mV) for text in texts]
        tests = [
            steps.levels(p)[i] for p, i in zip(protocols, steps.tested(protocols), strict=True)
        ]
    else:
        tests = [curve.waveform[1].max() if curve.waveform else None for curve in curves]
    return [
        replace(c, voltages=c.voltages._replace(test=None if test == -LARGEST_mV else test))
        for c, test in zip(curves, tests, strict=True)
    ]


def protocol_of(curve: Curve, hold: float, test: float, zero_ms: float) -> Protocol | None:
    """The curve's protocol at the voltages that were settled on."""
    if curve.protocol_text:
        return Protocol.parse(curve.protocol_text, hold, test)
    if curve.waveform:
        return _sampled(np.round(curve.waveform[0] - zero_ms, 9) if zero_ms else curve.waveform[0],
                        curve.waveform[1], hold, test)  # fmt: skip
    return curve.protocol


def _sampled(time: Floats, volts: Floats, hold: float, test: float) -> Protocol | None:
    before, after = volts[time < 0], volts[time >= 0]
    if before.size and np.abs(before - hold).max() > 3 + 5 * voltage_noise(before):
        raise InputError(
            f"its voltage column leaves the hold of {hold:g} mV before time zero. "
            f"Correct hold_mV, or give {flag('onset_ms')}."
        )
    if not after.size or np.ptp(after) == 0:
        if after.size and abs(after[0] - test) > 3:
            raise InputError(
                f"its voltage column stays at {after[0]:g} mV, which contradicts a step to "
                f"{test:g} mV. Correct one of them."
            )
        return None
    return Protocol.sampled(hold, time[time >= 0], after)


def is_step(protocol: Protocol | None, test_mV: float) -> bool:
    """Whether a protocol says no more than its sweep's two voltages do."""
    return protocol is None or all(
        isinstance(each, Step) and each.to_mV == test_mV for each in protocol.segments
    )
