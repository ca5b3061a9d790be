"""Fits under long sampled waveforms, on simulated currents of a hERG-like channel and of hh."""

import sys
import tempfile
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import jaxgate as jg
from benchmarks.timing import Rows, python, seconds
from jaxgate.estimation.batches import run
from jaxgate.estimation.problem import Objective
from jaxgate.estimation.solve import predict
from jaxgate.workflows.fit import solving
from jaxgate.workflows.options import options_from
from jaxgate.workflows.plan import plan_fit

# The protocol and the rates are of our own making, after those of Beattie and others 2018.
LEVELS = (-80, 300), (-110, 100), (-80, 100), (30, 1000), (-110, 500), (-80, 1000)  # mV, ms
AFTER = (-110, 500), (-80, 1000)
SINES = (50, 0.008), (28, 0.04), (10, 0.2)  # mV, 1/ms; from 3,000 to 6,500 ms, around -30 mV
TRUTH = {"p1": 3e-4, "p2": 0.065, "p3": 4e-5, "p4": 0.05}
TRUTH |= {"p5": 0.09, "p6": 0.01, "p7": 6e-3, "p8": 0.03}
START = {name: x * (1.1, 0.9, 0.9)[i % 3] for i, (name, x) in enumerate(TRUTH.items())}
REVERSAL_mV = -88.0
SINE = " + ".join(f"{size} * sin({speed} * (engine.time - 3000))" for size, speed in SINES)
MYOKIT = f"""[[model]]
k.a = 0
k.r = 1
[engine]
time = 0 bind time
pace = 0 bind pace
[k]
V = if(engine.pace < 500, engine.pace, -30 + {SINE})
dot(a) = p1 * exp(p2 * V) * (1 - a) - p3 * exp(-p4 * V) * a
dot(r) = p7 * exp(-p8 * V) * (1 - r) - p5 * exp(p6 * V) * r
I = a * r * (V - {REVERSAL_mV})
""" + "".join(f"{name} = 1\n" for name in TRUTH)


def _rates(values, voltage_mV, temperature_K):
    p = [values[name] for name in TRUTH]
    opens, closes, shuts, recovers = (
        p[2 * i] * jnp.exp((-1) ** i * p[2 * i + 1] * voltage_mV) for i in range(4)
    )
    activation = {("C", "O"): opens, ("IC", "I"): opens, ("O", "C"): closes, ("I", "IC"): closes}
    inactivation = {("O", "I"): shuts, ("C", "IC"): shuts, ("I", "O"): recovers}
    return activation | inactivation | {("IC", "C"): recovers}


BOUNDS = {name: ((1e-7, 1e3), (1e-4, 0.4))[i % 2] for i, name in enumerate(TRUTH)}
MODEL = jg.markov_model(
    "four states", {name: jg.Parameter(START[name], BOUNDS[name]) for name in TRUTH}, _rates, ["O"]
)


def _sines(time_ms):
    return -30 + sum(size * np.sin(speed * time_ms) for size, speed in SINES)


def _recording(protocol, time_ms, model, gain, **settings) -> jg.Traces:
    """The model's current, with a white noise of 1 % of its peak."""
    sweep = jg.Sweep("", -80, 30, time_ms, 1 + np.sin(time_ms), protocol)
    traces = jg.Traces([sweep], temperature_K=295.0, reversal_mV=REVERSAL_mV)
    plan = plan_fit(traces, model, options_from(settings))
    clean = gain * np.asarray(predict(plan.problem.objective, plan.guesses[0]))[: time_ms.size]
    values = np.random.default_rng(0).normal(clean, 0.01 * np.abs(clean).max())
    return replace(traces, sweeps=[replace(sweep, values=values)])


def _herg(repeats: int = 1) -> jg.Traces:
    """With the voltage given at each of 80,000 samples, and 5 ms left out after each jump."""
    parts = [np.full(10 * length, float(level)) for level, length in (*LEVELS, *AFTER)]
    parts.insert(len(LEVELS), _sines(np.arange(35_000) / 10))
    voltage = np.tile(np.concatenate(parts), repeats)
    kept = np.concatenate([np.arange(part.size) >= 50 for part in parts * repeats])
    kept &= np.roll(kept, -1)
    time_ms = np.arange(voltage.size) / 10
    protocol = jg.Protocol.sampled(-80, time_ms, voltage)
    return _recording(protocol, time_ms[kept], MODEL, 150, values=TRUTH)


def _search(traces: jg.Traces):
    """From the data to the checked optimum, without the intervals."""
    return run(solving(plan_fit(traces, MODEL, options_from({"starts": 1}))))


def _against_myokit(traces: jg.Traces) -> Rows:
    """Myokit gets the protocol as steps and a formula, and neither side's compilation counts."""
    import myokit

    what, steps = "A compiled search, times faster than Myokit with CVODES", myokit.Protocol()
    for level, length in (*LEVELS, (1000, 3500), *AFTER):
        steps.add_step(level, length)
    try:
        simulation = myokit.Simulation(myokit.parse_model(MYOKIT), steps)
    except myokit.CompilationError:
        return [(what, np.nan, "not measured: Myokit needs SUNDIALS and a C compiler")]
    simulation.set_tolerance(1e-8, 1e-8)
    (sweep,) = traces.sweeps

    def residuals(logs):
        simulation.reset()
        for name, value in zip(TRUTH, p := np.exp(logs), strict=True):
            simulation.set_constant(f"k.{name}", value)
        opens, closes, shuts, recovers = p[::2] * np.exp(-80 * p[1::2] * [1, -1, 1, -1])
        simulation.set_state([opens / (opens + closes), recovers / (shuts + recovers)])
        shape = np.asarray(simulation.run(8000, log=["k.I"], log_times=sweep.time_ms)["k.I"])
        return shape * (shape @ sweep.values) / (shape @ shape) - sweep.values

    found, start = [], np.log([*START.values()])
    theirs = seconds(
        lambda: found.append(optimize.least_squares(residuals, start, diff_step=1e-5)), 1
    )
    apart = np.abs(_search(traces).point.x - found[0].x).max()
    ours = seconds(lambda: _search(traces), 3)
    detail = f"{ours:.2f} s against {theirs:.1f} s; the parameters agree to {100 * apart:.2g} %"
    return [(what, theirs / ours, detail)]


def _cold() -> Rows:
    """Each in a new process with no cache. Ours also simulates its data."""
    fresh = {"JAXGATE_CACHE": "off", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    with tempfile.TemporaryDirectory() as folder:
        command = "-m", "jaxgate", "fit", "hh1952", "--out", folder
        usual = seconds(lambda: python(*command, environment=fresh), 1)
        own = "-m", "benchmarks.waveforms", folder
        long = seconds(lambda: python(*own, environment=fresh), 1)
    detail = f"{long:.1f} s against {usual:.1f} s, both with intervals and a report"
    return [("A cold fit of 80,000 samples, over a cold `fit hh1952`", long / usual, detail)]


def _gates() -> Rows:
    time_ms = np.arange(10_000) / 10
    stairs = [jg.Step(level, 100) for level in (40, -60, 0, -110, -20, 60, -40, -80, 20, -100)]
    protocols = jg.Protocol.sampled(-80, time_ms, _sines(time_ms)), jg.Protocol(-80, stairs)
    truth = {"alpha": 0.02, "v_alpha": -40, "k_alpha": 7, "beta": 0.2, "k_beta": 45}
    times = []
    for protocol in protocols:
        traces = _recording(protocol, time_ms, "hh", 20, values=truth, inactivation=True)
        jg.fit(traces, model="hh", inactivation=True)
        times.append(seconds(lambda x=traces: jg.fit(x, model="hh", inactivation=True), 3))
    what = "`hh` with inactivation under a waveform of 10,000 samples, over the fit under steps"
    return [(what, times[0] / times[1], f"{times[0]:.2f} s against {times[1]:.2f} s, compiled")]


def _length(traces: jg.Traces) -> Rows:
    both, sizes = (traces, _herg(10)), []
    for solution in map(_search, both):
        lowered = jax.jit(Objective.linearize).lower(solution.problem.objective, solution.point.x)
        used = lowered.compile().memory_analysis()
        sizes.append(
            used.argument_size_in_bytes + used.temp_size_in_bytes + used.output_size_in_bytes
        )
    turns = [[seconds(lambda x=each: _search(x), 1) for each in both] for _ in range(5)]
    times = np.median(turns, axis=0)
    what, megabytes = "Ten times the waveform's length", np.array(sizes) / 1e6
    return [
        (f"{what}: time", times[1] / times[0], "{:.2f} s and {:.1f} s a search".format(*times)),
        (f"{what}: memory", sizes[1] / sizes[0], "{:.0f} and {:.0f} MB a step".format(*megabytes)),
    ]


def measure() -> Rows:
    traces = _herg()
    return [*_against_myokit(traces), *_cold(), *_gates(), *_length(traces)]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if folders := sys.argv[1:]:  # the cold fit
        jg.save_report(jg.fit(_herg(), model=MODEL), folders[0])
    else:
        for row in measure():
            print("{} | {:.3g} | {}".format(*row))
