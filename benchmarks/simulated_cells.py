"""Simulated cells: Hodgkin and Huxley's n^4 in closed form, with rates that differ among cells."""

from pathlib import Path
from typing import Any

import numpy as np

import jaxgate as jg
from jaxgate.traces.tidy import to_csv

MEANS = {"alpha": 0.01, "v_alpha": -45.0, "k_alpha": 10.0, "beta": 0.125, "k_beta": 60.0}
MEANS |= {"gain": 20.0}
HOLD_mV, REVERSAL_mV, NOISE_pA = -80.0, -90.0, 15.0


def values(rng: np.random.Generator, shift_mV: float = 0.0, speed: float = 1.0) -> dict[str, float]:
    """The rates spread by 15 %, the gain by 30 %, and the knee by 4 mV. The widths do not."""
    drawn = dict(MEANS)
    for name, spread in (("alpha", 0.15), ("beta", 0.15), ("gain", 0.3)):
        drawn[name] *= np.exp(rng.normal(0, spread))
    knee = drawn["v_alpha"] + rng.normal(shift_mV, 4)
    return drawn | {"alpha": speed * drawn["alpha"], "v_alpha": knee}


def relaxation(p: dict[str, float], voltage_mV: Any) -> tuple[Any, Any]:
    """The gate's steady state and its rate."""
    u = (p["v_alpha"] - voltage_mV) / p["k_alpha"]
    opening = p["alpha"] * p["k_alpha"] * u / np.expm1(u)
    rate = opening + p["beta"] * np.exp(-(voltage_mV + 65) / p["k_beta"])
    return opening / rate, rate


def currents(p: dict[str, float], tests_mV: Any, time_ms: Any) -> Any:
    (start, _), (end, rate) = relaxation(p, HOLD_mV), relaxation(p, tests_mV[:, None])
    gate = end + (start - end) * np.exp(-rate * time_ms)
    return p["gain"] * gate**4 * (tests_mV[:, None] - REVERSAL_mV)


def cell(
    seed: int, sweeps: int = 12, samples: int = 2000, noise_pA: float = NOISE_pA, **change: float
) -> "jg.Traces":
    rng = np.random.default_rng(seed)
    p, time_ms = values(rng, **change), np.arange(samples) * 20 / samples
    tests_mV = np.linspace(-50, 60, sweeps).round()
    noisy = currents(p, tests_mV, time_ms) + rng.normal(0, noise_pA, (sweeps, samples))

    def sweep(test_mV: float, current: Any) -> "jg.Sweep":
        return jg.Sweep(f"{test_mV:g} mV", HOLD_mV, test_mV, time_ms.round(6), current.round(2))

    return jg.Traces(
        tuple(map(sweep, tests_mV, noisy)),
        name=f"cell{seed:03}",
        metadata={"kind": "simulated"},
        temperature_K=279.45,
        reversal_mV=REVERSAL_mV,
    )


def write(folder: Path, data: "jg.Traces") -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{data.name}.csv"
    path.write_text(to_csv(data), encoding="utf-8")
    return path
