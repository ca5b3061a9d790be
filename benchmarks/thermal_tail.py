"""Whether fits of the squid's activation family predict the tail of another, warmer axon.

One factor of speed and one of size are fitted to that sweep's rise. Its tail is left out.
"""

import numpy as np
from scipy.optimize import minimize_scalar

import jaxgate as jg
from benchmarks.timing import Rows

STEP_ms = 4.9
MODELS = {"bubble-thermal": ["reform_charge"], "hh": [], "cole-moore": []}


def _misses(fit: "jg.FitResult", sweep: "jg.Sweep", speed: float) -> tuple[float, float]:
    """The rms over the rise, and over the tail."""
    steps = [jg.Step(sweep.test_mV, STEP_ms * speed), jg.Step(sweep.hold_mV, 1.0)]
    shape = fit.predict(protocol=jg.Protocol(sweep.hold_mV, steps), time_ms=speed * sweep.time_ms)
    rise = sweep.time_ms < STEP_ms
    size = shape[rise] @ sweep.values[rise] / np.sum(shape[rise] ** 2)
    squares = (size * shape - sweep.values) ** 2
    return np.sqrt(squares[rise].mean()), np.sqrt(squares[~rise].mean())


def measure() -> Rows:
    (sweep,), rows = jg.read("hh1952_tail").sweeps, []
    for model, also in MODELS.items():
        fit = jg.fit(jg.read("hh1952"), model=model, max_open=0.9, also_free=also)
        speed = minimize_scalar(lambda x, fit=fit: _misses(fit, sweep, x)[0], bounds=(1, 15)).x
        rise, tail = _misses(fit, sweep, speed)
        detail = f"{rise:.3f} over the rise, at {speed:.2f} times the speed; hh1952 {fit.rms:.3f}"
        rows.append((f"The tail's rms in mS/cm2, {model}", tail, detail))
    return rows
