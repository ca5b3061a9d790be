"""Sizes that no cell has, and sweeps that hold no response to a step."""

from collections.abc import Iterator

import numpy as np

from jaxgate.findings import Finding, caution, serious
from jaxgate.traces.checks.evidence import Evidence
from jaxgate.traces.lines import middle, noise
from jaxgate.traces.model import UNITS
from jaxgate.traces.preparation.draft import Draft
from jaxgate.traces.recording import listed
from jaxgate.traces.voltages.commands import is_step

# From the mean of a small single channel to an oocyte, and likewise up to a node of Ranvier.
_PEAKS = {
    "current_pA": (0.02, 2e8),
    "current_uA_cm2": (0.02, 3e5),
    "conductance_mS_cm2": (0.03, 5e3),
}


def check(read: Evidence) -> Iterator[Finding]:
    sweeps = read.sweeps
    if max(sweep.time_ms[0] for sweep in sweeps) > min(sweep.time_ms[-1] for sweep in sweeps):
        yield serious(
            "sweep_clocks",
            "one sweep begins after another ends.",
            "Each must count time from its step.",
        )
    lone = [sweep.name for sweep in sweeps if sweep.values.size == 1]
    if lone and len(sweeps) > 1:
        yield caution(
            "single_points",
            f"some sweeps have a single point, as a row of totals has: {listed(lone)}.",
        )
    yield from _sizes(sweeps, read.quantity, read.simulated)
    yield from _stepless(sweeps)
    if flat := _silent(sweeps):
        yield caution(
            "no_response",
            f"no step shows in the current of {listed(flat)}, although one that is no larger "
            "drives a current.",
            "Check the voltages, or choose with --sweeps.",
        )
    if copies := [sweep.called for sweep in sweeps if _is_command(sweep)]:
        yield serious(
            "no_current",
            f"the values of {listed(copies)} equal the commanded voltage, so they seem to be "
            "no current.",
            "Choose the current with --signal or --sweeps.",
        )


def _sizes(sweeps: list[Draft], quantity: str, simulated: bool) -> Iterator[Finding]:
    span = max(sweep.time_ms[-1] for sweep in sweeps)
    if not 0.1 <= span <= 60_000:
        yield serious(
            "time_unit", f"the sweeps last {span:g} ms, which is unlikely.", "Check --time-unit."
        )
    peak = max(np.abs(sweep.values).max() for sweep in sweeps)
    low, high = _PEAKS.get(quantity, (0, np.inf))
    if peak > high or (0 < peak < low and not simulated):
        shown = f"{peak:.3g} {UNITS[quantity]}"
        if quantity == "current_pA" and peak > high:
            size, unit = next(x for x in ((1e12, "A"), (1e9, "mA"), (1e6, "uA")) if peak >= x[0])
            shown = f"{peak / size:.3g} {unit}"
        verdict = "no cell passes" if peak > high else "no amplifier resolves"
        yield serious(
            "current_size",
            f"the largest value is {shown}, which {verdict}.",
            "Check --current-unit.",
        )
    volts = max(max(abs(sweep.hold_mV), abs(sweep.test_mV)) for sweep in sweeps)
    if 0 < volts < 0.5 or volts > 400:
        yield serious(
            "voltage_size",
            f"the largest voltage is {volts:g} mV, which is unlikely.",
            "Give --hold and --test in mV.",
        )


def _stepless(sweeps: list[Draft]) -> Iterator[Finding]:
    idle = [s for s in sweeps if s.hold_mV == s.test_mV and is_step(s.protocol, s.test_mV)]
    if len(idle) == len(sweeps):
        yield serious(
            "no_step", "no sweep steps away from its holding potential.", "Check --hold and --test."
        )
    # A family that passes through its one holding potential is usual.
    elif idle and (2 * len(idle) > len(sweeps) or len({sweep.hold_mV for sweep in sweeps}) > 1):
        names = listed([sweep.called for sweep in idle])
        yield caution(
            "no_step",
            f"{len(idle)} of the {len(sweeps)} sweeps {'has' if len(idle) == 1 else 'have'} no "
            f"step, but only the holding potential: {names}.",
            "Check --hold and --test, or choose with --sweeps.",
        )


def _silent(sweeps: list[Draft]) -> list[str]:
    """A smaller step that drives a large outward current leaves no reason for a flat sweep."""
    steps = [sweep for sweep in sweeps if sweep.protocol is None and sweep.values.size >= 8]
    sizes = [float(np.ptp(sweep.values)) for sweep in steps]
    if not steps or min(sizes) > 0.15 * max(sizes):
        return []
    large = max(sizes) / 2
    rising = [
        sweep
        for sweep in steps
        if sweep.test_mV > sweep.hold_mV and _late(sweep) > max(sweep.values[0], 0) + large
    ]
    return [
        sweep.called
        for sweep, size in zip(steps, sizes, strict=True)
        if size < min(0.3 * large, 0.02 * large + 9 * noise(sweep.values))
        and abs(_late(sweep)) < 0.3 * large
        and any(_is_milder(other, sweep) for other in rising)
    ]


def _late(sweep: Draft) -> float:
    return middle(sweep.values[sweep.values.size // 2 :])


def _is_milder(one: Draft, other: Draft) -> bool:
    lower = one.hold_mV == other.hold_mV and one.test_mV <= other.test_mV
    return lower and one.time_ms[-1] <= 2 * other.time_ms[-1]


def _is_command(sweep: Draft) -> bool:
    if sweep.values.size < 8 or abs(sweep.test_mV) < 5:
        return False
    some = sweep.only(slice(None, None, sweep.values.size // 50 + 1))
    if sweep.protocol is None and abs(some.values[some.values.size // 2] - sweep.test_mV) > 1:
        return False
    return bool((np.abs(some.values - some.command.voltage(some.time_ms)) < 1).mean() > 0.95)
