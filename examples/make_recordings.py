"""Write six simulated cells as an amplifier exports them, for the manual's walk.

They are n^4 channels with an offset, a leak, a capacitive spike and noise. The three mutant cells
activate 15 mV later. Usage: python examples/make_recordings.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np

CLOCK_ms = np.arange(450) / 10  # the step lasts from 5 to 30 ms, and the tail to the end
HOLD_mV, TAIL_mV, REVERSAL_mV = -90, -50, -85


def gate(voltage_mV: float, shift_mV: float, start: float, time_ms: np.ndarray) -> np.ndarray:
    x = (voltage_mV + 42 - shift_mV) / 8
    opening, closing = 0.16 * x / -np.expm1(-x), 0.12 * np.exp(-(voltage_mV + 65 - shift_mV) / 45)
    steady = opening / (opening + closing)
    return steady + (start - steady) * np.exp(-(opening + closing) * np.maximum(time_ms, 0))


def cell(rng: np.random.Generator, shift_mV: float) -> str:
    size_nS, leak_nS, columns = rng.uniform(15, 30), rng.uniform(1, 2), {"Time (ms)": CLOCK_ms}
    for i, test in enumerate([-120, -110, *range(-40, 61, 20)], 1):
        voltage = np.select([CLOCK_ms < 5, CLOCK_ms < 30], [HOLD_mV, test], TAIL_mV)
        rise = gate(test, shift_mV, gate(HOLD_mV, shift_mV, 0, np.inf), CLOCK_ms - 5)
        n = np.where(CLOCK_ms < 30, rise, gate(TAIL_mV, shift_mV, rise[300], CLOCK_ms - 30))
        spike = np.convolve(np.diff(voltage, prepend=HOLD_mV), [20, 3, 0.4])[: voltage.size]
        current = size_nS * n**4 * (voltage - REVERSAL_mV) + leak_nS * voltage + spike
        columns[f"I{i} (pA)"] = current + rng.normal(0, 8, voltage.size)
        columns[f"V{i} (mV)"] = voltage + rng.normal(0, 0.2, voltage.size)
    rows = [",".join(f"{x:.2f}" for x in row) for row in zip(*columns.values(), strict=True)]
    return "\n".join(["# kind: simulated", ",".join(columns), *rows, ""])


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    for group, shift_mV in (("wt", 0), ("mutant", 15)):
        for number in (1, 2, 3):
            text = cell(rng, shift_mV + rng.normal(0, 2))
            (folder / f"{group}_{number}.csv").write_text(text, encoding="utf-8")
