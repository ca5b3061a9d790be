"""The hh model fitted as the field does it: Myokit's analytical simulation under PINTS' CMA-ES."""

import myokit
import myokit.lib.hh
import numpy as np
import pints

MODEL = """[[model]]
k.n = 0.3
[engine]
time = 0 bind time
V = -65 bind pace label membrane_potential
[k]
use engine.V as V
alpha = 0.01
v_alpha = -55.01
k_alpha = 10
beta = 0.125
k_beta = 80
gain = 36
dot(n) = a * (1 - n) - b * n
    a = alpha * (V - v_alpha) / (1 - exp((v_alpha - V) / k_alpha))
    b = beta * exp(-(V + 65) / k_beta)
g = gain * n^4
"""
NAMES = ["k.alpha", "k.v_alpha", "k.k_alpha", "k.beta", "k.k_beta", "k.gain"]
LOW, HIGH = [1e-6, -250, 1, 1e-5, 3, 1], [100, 150, 200, 1000, 5000, 1000]


class _Rms(pints.ErrorMeasure):
    def __init__(self, traces) -> None:
        self.sweeps = traces.sweeps
        self.gates = myokit.lib.hh.HHModel(myokit.parse_model(MODEL), ["k.n"], NAMES, "k.g")
        self.simulation = myokit.lib.hh.AnalyticalSimulation(self.gates)

    def n_parameters(self) -> int:
        return len(NAMES)

    def __call__(self, values: np.ndarray) -> float:
        rest, misses = self.gates.steady_state(-65, values), []
        self.simulation.set_parameters(values)
        for sweep in self.sweeps:
            self.simulation.set_state(rest)
            self.simulation.set_membrane_potential(sweep.test_mV)
            misses.append(self.simulation.solve(sweep.time_ms)[1] - sweep.values)
        return float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))


def fit(traces, target_rms: float, seed: int) -> float:
    """The rms that CMA-ES reaches from Hodgkin and Huxley's values; it stops at the target."""
    np.random.seed(seed)  # PINTS draws from the global generator
    error = _Rms(traces)
    scaling = [
        pints.LogTransformation(1) if low > 0 else pints.ScalingTransformation([1 / 30])
        for low in LOW
    ]
    start = np.array(error.gates.default_parameters())
    controller = pints.OptimisationController(
        error,
        start,
        sigma0=0.3 * np.abs(start),
        boundaries=pints.RectangularBoundaries(LOW, HIGH),
        transformation=pints.ComposedTransformation(*scaling),
        method=pints.CMAES,
    )
    controller.set_log_to_screen(False)
    controller.set_threshold(target_rms)
    with np.errstate(all="ignore"):
        return controller.run()[1]
