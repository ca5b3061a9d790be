"""Batched jobs, timed on JAX's devices and again in a process that has only the CPU."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxgate as jg
from jaxgate.errors import ComputationError


class Job(NamedTuple):
    size: int
    prepare: Callable[[int], Callable[[], Any]]  # gives the call that is timed
    tolerance: float = 1e-6


class Timing(NamedTuple):
    first_s: float  # with the compilation
    again_s: float
    values: Any  # rows, each of one scale


def _mapped(function: Callable[[Any], Any], count: int) -> Callable[[], Any]:
    channels = jg.Channel(qb=np.geomspace(1, 4, count))
    return lambda: np.reshape(jg.map_ensemble(function, channels).values, (count, -1))


def _opening(channel: Any) -> Any:
    protocol = jg.Protocol(-80, [jg.Step(40, 50), jg.Step(-80, 50)])
    return jg.open_probability(channel, jg.Thermal(), protocol, np.linspace(0, 100, 201))


def simulated_cell(seed: int) -> Any:
    """12 sweeps of 2,000 samples from the paper's model."""
    rng, tests, time_ms = np.random.default_rng(seed), np.arange(-30, 90, 10), np.arange(2000) / 40
    channel = jg.Channel(qb=rng.lognormal(0.7, 0.1), Db=1e-19 * rng.lognormal(0, 0.1))
    mean = 100 * np.asarray(jg.mean_current(channel, jg.Population(), -80.0, tests, time_ms))
    pairs = zip(tests, rng.normal(mean, 5).round(2), strict=True)
    sweeps = [jg.Sweep(f"{test} mV", -80, test, time_ms, values) for test, values in pairs]
    fields = {"name": f"cell{seed:03}", "metadata": {"kind": "simulated"}, "temperature_K": 292.15}
    return jg.Traces(sweeps, **fields)


def _cells(count: int) -> Callable[[], Any]:
    data, names = [simulated_cell(seed) for seed in range(count)], ("qb", "Db", "sigma", "gain")
    return lambda: [
        [cell.estimates[name].value if cell.converged else np.nan]
        for cell in jg.fit_each(data).cells
        for name in names
    ]


JOBS = {
    "delay": Job(16384, partial(_mapped, lambda channel: jg.delay(channel, 160.0))),
    "pnp": Job(256, partial(_mapped, lambda x: jg.simulate_pnp(x, -80.0, 80.0).delay_ms)),
    "thermal": Job(256, partial(_mapped, _opening)),
    "cells": Job(32, _cells, 1e-3),  # a fit stops within a small share of its standard error
}


def timed(name: str, count: int) -> Timing:
    call, times = JOBS[name].prepare(count), [perf_counter()]
    for _ in range(2):
        values = np.asarray(call())
        times.append(perf_counter())
    return Timing(times[1] - times[0], times[2] - times[1], values.tolist())


def on_cpu(jobs: Sequence[tuple[str, int]]) -> list[Timing]:
    settings = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "1", "JAX_ENABLE_X64": "1"}
    run = subprocess.run(
        [sys.executable, "-m", __name__, json.dumps(jobs)],
        env=os.environ | settings,
        capture_output=True,
    )
    if run.returncode:
        last = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ComputationError(f"the run on the CPU failed ({last}): try a smaller --size.")
    return [Timing(*each) for each in json.loads(run.stdout.splitlines()[-1])]


def deviation(found: Timing, reference: Timing) -> float:
    """The largest, as a share of its row's largest value. NaN if anything failed."""
    scale = np.abs(reference.values).max(axis=1, keepdims=True)
    return float(np.max(np.abs(np.subtract(found.values, reference.values)) / scale))


def devices() -> str:
    return f"{jax.device_count()} x {jax.devices()[0].device_kind}"


if __name__ == "__main__":
    print(json.dumps([timed(*job) for job in json.loads(sys.argv[1])]))
