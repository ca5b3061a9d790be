"""How often the intervals of `jaxgate measure` hold the truth, and how long a cell takes.

`python -m benchmarks.measurements [SETS]`. Raw cells, with a holding current, a leak, capacitive
spikes and filtered noise, are written as CSV and read with --leak and --blank.

The truth is the quantity's definition, applied by other code to the channel's current without
noise on a fine grid. A midpoint is thus that of the least-squares Boltzmann curve through the true
peaks. For the model "boltzmann" that is the channel's own midpoint; for the others, whose curves
are no Boltzmanns, it depends on the steps, and their misfit widens the intervals.
"""

import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, signal, special

import jaxgate as jg
from jaxgate.measurements import measured

Gate = tuple[Callable[[float], tuple[float, float]], int]  # its steady state and time; its power
Levels = list[tuple[float, float]]  # the hold, then each level, with their durations


def _boltzmann(v: Any, v_half: float, slope: float, size: float = 1.0, floor: float = 0.0) -> Any:
    return floor + size * special.expit((v - v_half) / slope)


def _bell(v_half: float, slope: float, least: float, most: float, power: int) -> Gate:
    def gate(v: float) -> tuple[float, float]:
        return _boltzmann(v, v_half, slope), least + most / np.cosh((v - v_half) / 25)

    return gate, power


def _hodgkin_huxley(v: float) -> tuple[float, float]:
    opening, closing = 0.06 / special.exprel((-35 - v) / 7), 0.1 * np.exp(-(v + 65) / 40)
    return opening / (opening + closing), 1 / (opening + closing)


class Model(NamedTuple):
    gates: list[Gate]
    reversal_mV: float
    step_ms: float  # sampled at 800 points
    tail_mV: float = -55.0


_SLOW: Gate = (lambda v: (0.2 + _boltzmann(v, -35, -6, 0.8), 40.0), 1)
MODELS = {
    "boltzmann": Model([_bell(-15, 8, 3, 10, 1)], -90, 160),
    "n4": Model([(_hodgkin_huxley, 4)], -90, 60, -120),
    "hh": Model([(_hodgkin_huxley, 4), _SLOW], -90, 160),
    "inward": Model([_bell(-30, 8, 0.6, 1, 3), _bell(-50, -6, 4, 10, 1)], 70, 40),
}
# The conductance in nS, the channels (0 for no noise of theirs), and the scatter of sweeps' sizes.
CELLS = {"large": (20.0, 0, 0.0), "small": (1.5, 0, 0.0), "restless": (8.0, 800, 0.02)}
ROWS = [(model, "steps", cell) for model in MODELS for cell in CELLS]
_CONDITIONED = ("n4", "holds"), ("hh", "holds"), ("hh", "prepulses"), ("inward", "prepulses")
ROWS += [(*pair, cell) for pair in _CONDITIONED for cell in ("large", "restless")]
_FILTER = signal.bessel(4, 0.4, norm="mag")
_BLANK, _POINTS = 2, 800  # samples


def sweeps_of(protocol: str, model: Model) -> list[Levels]:
    """The first steps of each family serve for the leak."""
    ms = model.step_ms
    if protocol == "holds":
        return [[(-100, ms / 4), (v, ms), (40, ms / 2)] for v in range(-130, -40, 10)]
    last = model.tail_mV if protocol == "steps" else 35
    return [[(-90, ms / 4), (v, ms), (last, ms / 2)] for v in [-110, -100, *range(-70, 60, 10)]]


def open_share(model: Model, levels: Levels, which: int, time_ms: np.ndarray) -> np.ndarray:
    """During one level, from its start."""
    share = np.ones_like(time_ms)
    for gate, power in model.gates:
        state = gate(levels[0][0])[0]
        for voltage, duration in levels[1:which]:
            steady, tau = gate(voltage)
            state = steady + (state - steady) * np.exp(-duration / tau)
        steady, tau = gate(levels[which][0])
        share *= (steady + (state - steady) * np.exp(-time_ms / tau)) ** power
    return share


def raw_cell(name: str, protocol: str, cell: str, rng: Any, path: Path) -> "jg.Traces":
    model, (nS, channels, scatter) = MODELS[name], CELLS[cell]
    sweeps, dt = sweeps_of(protocol, model), model.step_ms / _POINTS
    columns = []
    for levels in sweeps:
        times = [np.arange(round(ms / dt)) * dt for _, ms in levels]
        share = np.concatenate([open_share(model, levels, i, t) for i, t in enumerate(times)])
        voltage = np.repeat([v for v, _ in levels], [t.size for t in times])
        if channels:  # they open and close over 25 samples
            slow = signal.lfilter([(1 - 0.96**2) ** 0.5], [1, -0.96], rng.normal(size=share.size))
            share = share + slow * np.sqrt(share * (1 - 0.8 * share) / channels)
        current = nS * rng.normal(1, scatter) * share * (voltage - model.reversal_mV)
        noise = signal.lfilter(*_FILTER, rng.normal(0, 8, share.size))
        spikes = 30 * np.diff(voltage, prepend=voltage[0])
        columns.append(current + 1.5 * (voltage + 10) + spikes + noise)
    table = np.c_[np.arange(columns[0].size) * dt, np.transpose(columns)]
    np.savetxt(path, table, "%.2f", ",")
    (hold, onset), (_, first), (last, second) = sweeps[0]
    return jg.read(
        path,
        decimal="point",
        **{"time_unit": "ms", "current_unit": "pA", "onset_ms": onset, "hold_mV": hold},
        test_mV=[levels[1][0] for levels in sweeps],
        protocol=f"test for {first} then {last} for {second}",
        **{"leak": True, "blank_ms": _BLANK * dt, "reversal_mV": model.reversal_mV},
    )


def truths(name: str, protocol: str, cell: str) -> dict[str, float]:
    model = MODELS[name]
    sweeps, start = sweeps_of(protocol, model), _BLANK * model.step_ms / _POINTS
    voltages = np.array([levels[1][0] for levels in sweeps], dtype=float)
    long, short = (np.linspace(start, model.step_ms / n, 20_000) for n in (1, 2))
    steps = np.array([open_share(model, levels, 1, long) for levels in sweeps])
    after = np.array([open_share(model, levels, 2, short) for levels in sweeps])

    def fit(names: list[str], v: np.ndarray, values: np.ndarray, *guess: float) -> dict[str, float]:
        return dict(zip(names, optimize.curve_fit(_boltzmann, v, values, guess)[0], strict=False))

    def half_rise(share: np.ndarray, time_ms: np.ndarray) -> float:
        return time_ms[np.argmax(share > share.max() / 2)]

    def final(share: np.ndarray) -> float:
        return share[-share.size // 10 :].mean()

    def half_decay(share: np.ndarray, time_ms: np.ndarray) -> float:
        top = np.argmax(share)
        return time_ms[np.argmax(share[top:] < (share[top] + final(share)) / 2)] - start

    if protocol == "holds":
        return {"cole_moore_shift_ms": half_rise(after[0], short) - half_rise(after[-1], short)}
    if protocol == "prepulses":
        names, peaks = ["inactivation_v_half", "inactivation_slope"], after.max(axis=1)
        return fit(names, voltages, peaks, -35, 6, -1, 1)
    peaks, quoted = (
        CELLS[cell][0] * steps.max(axis=1),
        steps[voltages == (0 if name == "inward" else 40)][0],
    )
    found = fit(["v_half", "slope", "g_max"], voltages[2:], peaks[2:], -20, 10, peaks.max())
    found |= {"half_rise_ms": half_rise(quoted, long)}
    found |= {"inactivated": max(1 - final(quoted) / quoted.max(), 0.0)}
    if len(model.gates) > 1:
        return found | {"half_inactivation_ms": half_decay(quoted, long)}
    tails = after[:, short <= start + half_decay(after[-1], short)].mean(axis=1)
    floor = [0.0] * bool(model.tail_mV > voltages.min())  # fitted where lower steps show it
    found |= fit(["tail_v_half", "tail_slope"], voltages, tails, -20, 10, 1, *floor)
    return found | {"half_decay_ms": half_decay(after[-1], short)}


def measure(sets: int = 40) -> Iterator[tuple[str, float, str]]:
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for seed, row in enumerate(ROWS):
            rng, true = np.random.default_rng([sets, seed]), truths(*row)
            given = defaultdict(list)
            for _ in range(sets):
                traces, begun = raw_cell(*row, rng, Path(folder, "cell.csv")), time.process_time()
                for name, each in measured(traces).estimates.items():
                    given[name] += [(each.value, *each.interval)] * each.identifiable
                seconds.append(time.process_time() - begun)
            for name, truth in true.items():
                values, low, high = np.reshape(given[name], (-1, 3)).T
                detail = f"determined in {values.size} of {sets}"
                if values.size:
                    detail += (
                        f"; truth {truth:.3g}, mean {values.mean():.3g}, SD {values.std():.2g}"
                    )
                    detail += f", half width {np.mean(high - low) / 2:.2g}"
                covered = (
                    np.mean((low - 1e-4 <= truth) & (truth <= high)) if values.size else np.nan
                )
                yield f"{name}, % covered: {', '.join(row)}", 100 * covered, detail
    yield "CPU seconds to measure a cell", float(np.median(seconds)), "15 sweeps of 1,200 samples"


if __name__ == "__main__":
    for what, figure, detail in measure(*map(int, sys.argv[1:])):
        print(f"| {what} | {figure:.3g} | {detail} |", flush=True)
