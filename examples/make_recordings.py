"""Write simulated cells as a patch clamp would record them, for the manual's walk.

They are n^4 channels with slow inactivation and rundown, behind a series resistance, with a leak,
capacitive spikes and noise. The three mutant cells activate 15 mV later. Each cell has a family of
steps, and the first also has a ramp. Usage: python examples/make_recordings.py FOLDER
"""

import sys
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint
from scipy.special import expit, exprel

import jaxgate as jg

HOLD_mV, REVERSAL_mV, INTERVAL_ms, RUNDOWN = -90, -85, 2000, 0.01
TIME_ms = np.arange(-25, 350) * 0.4
STEPS = "test for 120 then -50 for 20 then hold for 0"
RAMP = "ramp to test in 70 then ramp to hold in 70"


class Cell(NamedTuple):
    shift_mV: float
    size_nS: float
    leak_nS: float
    resistance_MOhm: float
    capacitance_pF: float = 12.0


def sweep(cell: Cell, protocol: jg.Protocol, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The current at `TIME_ms`; and the voltage and both gates when the next sweep begins."""

    def current(voltage: np.ndarray, n: np.ndarray, h: np.ndarray) -> np.ndarray:
        return cell.size_nS * n**4 * h * (voltage - REVERSAL_mV) + cell.leak_nS * voltage

    def change(time_ms: float, state: np.ndarray, ends_ms: list, ends_mV: list) -> list[float]:
        voltage, n, h = state
        opening = 0.08 / exprel(-(voltage + 42 - cell.shift_mV) / 8)
        closing = 0.06 * np.exp(-(voltage + 65 - cell.shift_mV) / 45)
        rested = expit(-(voltage + 35 - cell.shift_mV) / 7)
        command = np.interp(time_ms, ends_ms, ends_mV)
        error = command - voltage - 1e-3 * cell.resistance_MOhm * current(*state)
        return [
            1e3 * error / (cell.resistance_MOhm * cell.capacitance_pF),
            opening * (1 - n) - closing * n,
            (0.3 + 0.7 * rested - h) * ((1 - rested) / 80 + rested / 300),
        ]

    rows, edges = [], [TIME_ms[0], *protocol.outline().start_ms, TIME_ms[0] + INTERVAL_ms]
    for start, end in pairwise(edges):
        times = np.r_[TIME_ms[(TIME_ms >= start) & (TIME_ms < end)], end]
        line = [start, end], protocol.voltage([start, end - 1e-6])
        path = odeint(change, state, np.r_[start, times], line, tfirst=True)[1:].T
        rows, state = [*rows, current(*path[:, :-1])], path[:, -1]
    return np.concatenate(rows), state


def recording(cell: Cell, text: str, tests: list[int], rng: np.random.Generator) -> str:
    lines = [
        "# kind: simulated",
        f"# voltage_protocol: {text}",
        f"# amplifier_series_resistance_MOhm: {cell.resistance_MOhm:.2f}",
        "# amplifier_compensation_percent: 0",
        f"# amplifier_capacitance_pF: {cell.capacitance_pF}",
        f"# amplifier_sweep_interval_ms: {INTERVAL_ms}",
        "# amplifier_temperature_K: 295",
        "hold_mV,test_mV,time_ms,current_pA",
    ]
    _, state = sweep(cell, jg.Protocol.parse("hold for 0", HOLD_mV), np.array([HOLD_mV, 0, 1.0]))
    for order, test in enumerate(tests):
        protocol = jg.Protocol.parse(text, HOLD_mV, test)
        tired = cell._replace(size_nS=cell.size_nS * np.exp(-RUNDOWN * order))
        current, state = sweep(tired, protocol, state)
        jumps = np.diff(protocol.voltage(TIME_ms), prepend=HOLD_mV)
        spikes = np.convolve(jumps * (np.abs(jumps) > 5), [20, 1])[:-1]
        values = current + spikes + rng.normal(0, 8, current.size)
        lines += [f"{HOLD_mV},{test},{t:.1f},{x:.2f}" for t, x in zip(TIME_ms, values, strict=True)]
    return "\n".join([*lines, ""])


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    for group, shift_mV in (("wt", 0), ("mutant", 15)):
        for number in (1, 2, 3):
            sizes = rng.uniform([15, 1, 2], [30, 2, 5]).round(2)
            cell = Cell(shift_mV + rng.normal(0, 2), *sizes)
            steps = recording(cell, STEPS, [-120, -110, *range(-50, 56, 15)], rng)
            (folder / f"{group}_{number}_steps.csv").write_text(steps, encoding="utf-8")
            if (group, number) == ("wt", 1):
                ramp = recording(cell, RAMP, [40], rng)
                (folder / "wt_1_ramp.csv").write_text(ramp, encoding="utf-8")
                print(f"Wrote simulated cells to {folder}. wt_1 has a leak of {cell.leak_nS} nS.")
