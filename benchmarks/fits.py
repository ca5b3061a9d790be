"""Compiled fits: against SciPy, against Myokit with PINTS, and as the data grow."""

import resource
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxgate as jg
from benchmarks import myokit_fit, scipy_fit
from benchmarks.timing import Rows, python, seconds
from jaxgate.estimation.batches import run
from jaxgate.estimation.search import Search
from jaxgate.workflows.fit import solving
from jaxgate.workflows.options import Options
from jaxgate.workflows.plan import plan_fit


def _gradient() -> Rows:
    plan = plan_fit(jg.read("hh1952"), "bubble", Options())
    (call,) = next(Search(plan.problem).evaluate(plan.guesses, plan.problem.constraints))
    arguments = jax.device_put((call.start.x, call.objective, call.constraints))

    def loss(x, objective, constraints):
        return objective.samples.score(x, objective.predict(x)[None], constraints).loss

    def forward(x, objective, constraints):
        return objective.samples.score(x, objective.linearize(x), constraints)

    times = []
    for function in map(jax.jit, (loss, jax.value_and_grad(loss), forward)):
        function(*arguments)
        times.append(seconds(lambda f=function: jax.block_until_ready(f(*arguments)), 101))
    detail = (
        f"{1e3 * times[0]:.1f} ms for the loss; {times[2] / times[0]:.2f} with the whole Jacobian, "
        "as the fit takes it"
    )
    return [("The loss and its gradient, over the loss alone", times[1] / times[0], detail)]


def _against_scipy() -> Rows:
    data, settings = jg.read("hh1952"), {"values": scipy_fit.START, "starts": 1}
    rms = jg.fit(data, **settings).rms
    plan = plan_fit(data, "bubble", Options(**settings))
    search = seconds(lambda: run(solving(plan)))
    whole, rows = seconds(lambda: jg.fit(data, **settings)), []
    for reuse, words in ((False, "SciPy"), (True, "SciPy that reuses its solves")):
        found = []
        theirs = seconds(lambda r=reuse, f=found: f.append(scipy_fit.fit(r, rms)), 1)
        detail = (
            f"{search:.3f} s against {theirs:.1f} s, to rms {rms:.6f} and "
            f"{np.sqrt(np.mean(found[0] ** 2)):.6f}; {theirs / whole:.0f} with our intervals and "
            "valley included"
        )
        rows.append(
            (f"A compiled fit of hh1952, times faster than {words}", theirs / search, detail)
        )
    return rows


def _against_myokit() -> Rows:
    data = jg.read("hh1952")
    first = seconds(lambda: jg.fit(data, model="hh", starts=1), 1)
    whole, rms = seconds(lambda: jg.fit(data, model="hh", starts=1)), jg.fit(data, model="hh").rms
    search, reached = seconds(lambda: run(solving(plan_fit(data, "hh", Options(starts=1))))), []
    theirs = seconds(lambda: reached.append(myokit_fit.fit(data, rms * 1.0001, len(reached))), 5)
    title = "times faster than Myokit with CMA-ES"
    detail = (
        f"{1e3 * search:.1f} ms against {theirs:.2f} s, to rms {rms:.5f} and {max(reached):.5f}"
    )
    return [
        (f"A compiled search for hh, {title}", theirs / search, detail),
        (
            "The same with the noise model and all intervals, which CMA-ES does not give",
            theirs / whole,
            f"{1e3 * whole:.0f} ms; {theirs / first:.1f} with our compilation",
        ),
    ]


def _protocol_fit(segments: int, length_ms: float) -> float:
    """The seconds for a compiled hh fit of 12 sweeps of 4,000 samples."""
    start = jg.fit(jg.read("hh1952"), model="hh")
    rng, time_ms, sweeps = np.random.default_rng(0), np.linspace(0, length_ms, 4000), []
    for _ in range(12):
        levels = rng.uniform(-100, 60, segments)
        protocol = jg.Protocol(-80, [jg.Step(level, length_ms / segments) for level in levels])
        values = start.predict(protocol=protocol, time_ms=time_ms) + rng.normal(0, 0.1, 4000)
        sweeps.append(jg.Sweep("", -80, 0, time_ms, values, protocol))
    traces = jg.Traces(sweeps, "conductance_mS_cm2", -77, temperature_K=279.65)
    free = ["alpha", "v_alpha", "k_alpha", "beta", "gain"]
    return seconds(lambda: jg.fit(traces, free, model="hh", values={"k_beta": 5000}))


def _protocols() -> Rows:
    usual, many, long = _protocol_fit(10, 100), _protocol_fit(100, 100), _protocol_fit(10, 1000)
    return [
        ("A fit to ten times the segments, time ratio", many / usual, f"{usual:.2f} s for 10"),
        ("A fit to sweeps ten times as long, time ratio", long / usual, "at as many samples"),
    ]


def read_and_fit(path: str) -> None:
    """Print the seconds for the first time and for the second, and the peak memory in GB."""
    jax.config.update("jax_enable_x64", True)
    times = [seconds(lambda: jg.fit(jg.read(path, hold_mV=-80)), 1) for _ in range(2)]
    print("figures", *times, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


def _recording(folder: str, samples: int) -> list[float]:
    tests, time_ms = np.arange(-70, 110, 10), np.linspace(0, 60, samples)
    mean = jg.mean_current(jg.Channel(), jg.Population(), -80, tests, time_ms)
    noisy = 100 * np.asarray(mean) + np.random.default_rng(0).normal(0, 5, mean.shape)
    header = ",".join(["Time (ms)", *(f"{test:+d} mV (pA)" for test in tests)])
    path = Path(folder, "recording.csv")
    np.savetxt(path, np.c_[time_ms, noisy.T], "%.5f", ",", header=header, comments="")
    printed = python("-c", f"from benchmarks.fits import *; read_and_fit({str(path)!r})")
    return [float(word) for word in printed.partition("figures")[2].split()[:3]]


def _size() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        usual, large = _recording(folder, 7000), _recording(folder, 70_000)
    detail = (
        f"18 sweeps of 70,000 samples against 7,000, compiled: {large[1]:.1f} s against "
        f"{usual[1]:.1f} s; with compilation {large[0]:.0f} s against {usual[0]:.0f} s; "
        f"peak memory {large[2]:.2f} GB"
    )
    return [("Reading and fitting ten times the samples, time ratio", large[1] / usual[1], detail)]


def measure() -> Rows:
    return [*_gradient(), *_against_scipy(), *_against_myokit(), *_protocols(), *_size()]
