"""Fits and predictions behind a series resistance, on cells that SciPy simulates.

The recordings are raw, with a leak, and are read as a user would: with --leak and --blank.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import jax
import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import BarycentricInterpolator

import jaxgate as jg
from benchmarks.scipy_cell import HH, Cell, Gates, Vector
from benchmarks.thermal_baseline import SciPyThermal

HOLD_mV, TAIL_mV, TESTS_mV = -100.0, -60.0, (-130.0, -50, -35, -20, -5, 10, 35, 60)
TIME_ms, NOISE_pA = np.arange(-50, 250) / 5, 5.0
THERMAL = {"qb": 4.0, "Db": 1e-18, "dipole_mV": -70.0, "wetting_kT": -9.0, "open_kT": -6.0}
THERMAL |= {"reform_per_ms": 0.3}


class Bubble:
    """The independent thermal bubble, with its rates interpolated in the voltage."""

    @cached_property
    def _matrix(self) -> Any:
        own = SciPyThermal(**THERMAL, temperature_K=279.45, nodes=32, tight=False)  # type: ignore[arg-type]
        voltages = -35 + 100 * chebyshev.chebpts2(16)
        return BarycentricInterpolator(voltages, [own.generator(each) for each in voltages])

    def rest(self, voltage: float) -> Vector:
        matrix = self._matrix(voltage)
        matrix[-1] = 1
        return np.linalg.solve(matrix, np.eye(len(matrix))[-1])

    def slopes(self, voltage: float, state: Vector) -> Vector:
        return self._matrix(voltage) @ state

    def open(self, state: Vector) -> Any:
        return state[0]


@dataclass(frozen=True)
class Case:
    model: str
    truth: dict[str, float]
    channel: Any
    resistance_MOhm: float = 10.0

    @property
    def cell(self) -> Cell:
        return Cell(self.channel, self.truth["gain"], self.resistance_MOhm, 12.0, leak_nS=2.0)

    @cached_property
    def currents(self) -> Vector:
        rest, tail = self.cell.rest(HOLD_mV), (TAIL_mV, TAIL_mV, 20.0)
        return np.array([self.cell.sweep(rest, [(x, x, 30), tail], TIME_ms)[0] for x in TESTS_mV])

    def recording(self, seed: int = 0, noise_pA: float = NOISE_pA) -> jg.Traces:
        values = np.random.default_rng(seed).normal(self.currents, noise_pA)
        table = np.broadcast_arrays(HOLD_mV, np.array(TESTS_mV)[:, None], TIME_ms, values)
        with TemporaryDirectory() as folder:
            path, header = Path(folder, "cell.csv"), "hold_mV,test_mV,time_ms,current_pA"
            np.savetxt(path, np.reshape(table, (4, -1)).T, "%.9g", ",", header=header, comments="")
            return jg.read(
                path,
                protocol=f"test for 30 then {TAIL_mV:g} for 20",
                window_ms=(0, 50),
                blank_ms=0.5,
                leak=True,
                temperature_K=279.45,
                reversal_mV=self.cell.reversal_mV,
                series_resistance_MOhm=self.cell.resistance_MOhm,
                capacitance_pF=self.cell.capacitance_pF,
            )


CASES = {
    "hh": Case("hh", HH | {"gain": 40.0}, Gates(HH)),
    "cole-moore": Case("cole-moore", HH | {"power": 6.0, "gain": 40.0}, Gates(HH | {"power": 6.0})),
    "bubble-thermal": Case("bubble-thermal", THERMAL | {"gain": 45.0}, Bubble()),
}


def _seconds(data: jg.Traces, model: str) -> float:
    start = process_time()
    jg.fit(data, model=model)
    return process_time() - start


def rows(case: Case, sets: int) -> Iterator[tuple[str, float, str]]:
    clean, name = case.recording(noise_pA=0), case.model
    result = jg.fit(clean, model=name)
    errors = {key: abs(result.values[key] / x - 1) for key, x in case.truth.items()}  # type: ignore[operator]
    off = f"the voltage is off by {result.series_resistance['voltage_error_mV'][0]:.0f} mV"  # type: ignore[index]
    worst = max(errors, key=errors.__getitem__)
    yield f"Largest error in %, {name}, no noise", 100 * errors[worst], f"of {worst}; {off}"

    true = {key: replace(result.parameters[key], value=x) for key, x in case.truth.items()}
    predicted = replace(result, parameters=result.parameters | true).predict_recording(clean)
    pairs = zip(predicted.traces.sweeps, clean.sweeps, strict=True)
    miss = max(np.abs(own.values - theirs.values).max() for own, theirs in pairs)
    yield f"Error of a prediction in % of the peak, {name}", 100 * miss / predicted.peak, "largest"

    both = case.recording(0), replace(case, resistance_MOhm=0.0).recording(0)
    behind, plain = np.median([[_seconds(x, name) for x in both] for _ in range(4)][1:], axis=0)
    detail = f"{behind:.2f} s and {plain:.2f} s of CPU time, compiled"
    yield f"Time of a fit over that of a cell without resistance, {name}", behind / plain, detail

    covered, warned = [], 0
    for seed in range(sets):
        result = jg.fit(case.recording(seed), model=name)
        found, warned = result.parameters, warned + bool(result.warnings)
        ends = np.array([found[key].interval for key in case.truth], float)
        truth = np.array([*case.truth.values()])
        covered.append(~((truth < ends[:, 0]) | (truth > ends[:, 1])))
    if covered:
        shares = 100 * np.mean(covered, axis=0)
        each = ", ".join(f"{key} {x:.0f}" for key, x in zip(case.truth, shares, strict=True))
        yield f"Coverage in %, {name}", shares.mean(), f"{each}; {warned} of {sets} sets warned"


def measure(sets: int = 100) -> Iterator[tuple[str, float, str]]:
    for name in ("hh", "cole-moore"):
        yield from rows(CASES[name], sets)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", default="hh,cole-moore", help=f"of {', '.join(CASES)}")
    parser.add_argument("--sets", type=int, default=100)
    asked = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for model in asked.models.split(","):
        for row in rows(CASES[model], asked.sets):
            print("| {} | {:.3g} | {} |".format(*row), flush=True)
