"""When each sweep of a recording began, and all that was commanded from one to the next."""

from collections.abc import Sequence

import numpy as np

from jaxgate.findings import Finding, caution, listed, note
from jaxgate.protocol import Protocol
from jaxgate.traces.amplifier import settings
from jaxgate.traces.checks.jumps import common_jump
from jaxgate.traces.history import Episode, check_interval, history_of
from jaxgate.traces.options import Options
from jaxgate.traces.preparation.draft import Draft
from jaxgate.traces.recording import Curve


def starts(curves: list[Curve]) -> list[float] | None:
    """The file's own start times, if it has them all and they leave room for its sweeps."""
    times = [curve.start_ms for curve in curves if curve.start_ms is not None]
    if len(times) < max(len(curves), 2):
        return None
    lengths = [np.ptp(curve.time) if curve.time.size else 0.0 for curve in curves[:-1]]
    return times if (np.diff(times) > lengths).all() else None


def interval(starts_ms: list[float] | None) -> dict[str, float]:
    """As a setting of the amplifier."""
    return settings(sweep_interval_ms=float(np.median(np.diff(starts_ms)))) if starts_ms else {}


def history(
    curves: list[Curve],
    chosen: list[Draft],
    others: list[Draft],
    orders: Sequence[int],
    interval_ms: float,
    starts_ms: list[float] | None,
    options: Options,
    findings: list[Finding],
) -> tuple[Protocol, ...]:
    """From the uncut sweeps whose voltages are known, chosen or not."""
    sweeps = chosen + others
    end = _unstated_end([s for s in sweeps if not _has_end(curves[s.order], s)], options, findings)
    known = {orders[sweep.order]: _episode(curves[sweep.order], sweep, end) for sweep in sweeps}
    last = max(orders[sweep.order] for sweep in chosen)
    if lacking := [str(order + 1) for order in range(last) if order not in known]:
        findings.append(
            caution(
                "history_gap",
                f"the voltages of sweep {listed(lacking)} are not known, so the inactivation "
                "that they left behind is missed.",
                "Give --hold and --test for every sweep of the recording.",
            )
        )
    if options.average:
        findings.append(
            caution(
                "averaged_history",
                "each average is given the past of its first repeat, which the others lacked.",
                "Leave out --average, so that inactivation carries over as it did.",
            )
        )
    unknown = Episode.unknown(next(iter(known.values())).rest_mV)
    episodes = [known.get(order, unknown) for order in range(max(orders) + 1)]
    found = history_of(episodes, interval_ms, starts_ms)
    if starts_ms is None:
        check_interval(interval_ms, max(np.ptp(sweep.time_ms) for sweep in sweeps))
    return found


def _has_end(curve: Curve, sweep: Draft) -> bool:
    return bool(sweep.protocol or curve.commanded or sweep.end_ms < np.inf)


def _unstated_end(sweeps: list[Draft], options: Options, findings: list[Finding]) -> float:
    """Where no file says when the step ends: at a jump of the currents, or with the record."""
    if not sweeps:
        return np.inf
    after = options.window_ms[1] if options.window_ms else np.inf
    rest = [sweep.only((sweep.time_ms >= after) & ~np.isnan(sweep.values)) for sweep in sweeps]
    jump = common_jump(rest) if all(sweep.values.size for sweep in rest) else None
    when = "with its last sample" if jump is None else f"at {jump:g} ms, where the currents jump"
    findings.append(
        note(
            "step_end",
            f"the file does not say when the step ends, so it is taken to end {when}.",
            "If it lasted longer, state it with --protocol.",
        )
    )
    return np.inf if jump is None else jump


def _episode(curve: Curve, sweep: Draft, end_ms: float) -> Episode:
    if sweep.protocol is None and curve.commanded is not None:
        episode = _around_step(curve, curve.commanded, sweep)
    else:
        until = min(end_ms if sweep.protocol is None else np.inf, sweep.time_ms[-1])
        episode = Episode.of(sweep.command, sweep.end_ms if sweep.end_ms < np.inf else until)
    own = curve.commanded or curve.protocol
    if own and curve.rest_mV is not None:  # moved as far as --hold moved the protocol's own
        episode = episode._replace(rest_mV=curve.rest_mV + episode.rest_mV - own.hold_mV)
    return episode._replace(zero_ms=sweep.zero_ms or 0.0)


def _around_step(curve: Curve, commanded: Protocol, sweep: Draft) -> Episode:
    """The whole protocol of which only the step is read, at the voltages that were settled on."""
    lead = 0.0 if curve.onset_ms is None else curve.onset_ms - curve.protocol_start_ms
    whole = Episode.of(commanded, lead + min(sweep.time_ms[-1], sweep.end_ms))
    time, volts = np.round(whole.time_ms - lead, 6), whole.voltage_mV
    hold = float(commanded.voltage(lead - 1e-3))
    begins = np.repeat(time[::2], 2)
    volts = np.where(volts == hold, sweep.hold_mV, volts)
    volts = np.where((begins >= 0) & (begins < sweep.end_ms - 1e-3), sweep.test_mV, volts)
    rest = sweep.hold_mV if commanded.hold_mV == hold else commanded.hold_mV
    return Episode(time, volts, sweep.hold_mV, rest)
