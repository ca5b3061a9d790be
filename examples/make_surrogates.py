"""Write the two surrogate data sets: `python examples/make_surrogates.py [FOLDER]`.

They are not measurements, and they come from models other than the bubble model. Constants are
illustrative unless a comment calls them published. The folder is by default the project's `data`.
"""

import sys
from pathlib import Path

import numpy as np

import jaxgate as jg
from jaxgate.files import write_files
from jaxgate.traces.tidy import to_csv


def llano() -> jg.Traces:
    """Averages of channels that conduct while four independent two-state gates are open."""
    conductance_pS, open_at_50_mV = 20.0, 0.9  # published
    hold, reversal, slope, channels, interval = -80.0, -93.0, 25.0, 400, 0.25
    midpoint = 50.0 + slope * np.log(open_at_50_mV**-0.25 - 1)
    time = interval * np.arange(121)
    random = np.random.RandomState(1988)  # the one generator whose stream NumPy has frozen

    def settled(voltage: float) -> float:
        return 1 / (1 + np.exp((midpoint - voltage) / slope))

    def sweep(test: float) -> jg.Sweep:
        tau = 4.0 / np.cosh((test - midpoint) / 90.0)
        memory = np.exp(-interval / tau)
        gates = random.rand(channels, 4) < settled(hold)
        conducting = []
        for _ in time:
            conducting.append(gates.all(axis=1).mean())
            # The exact transition probability of a two-state gate over one interval.
            gates = random.rand(channels, 4) < settled(test) + (gates - settled(test)) * memory
        current = np.array(conducting) * conductance_pS * (test - reversal) / 1000
        return jg.Sweep(f"step {test:+g} mV", hold, test, time, current.round(5))

    metadata = {
        "source": "surrogate, not measured: stands in for Llano, Webb and Bezanilla 1988, Fig. 2",
        "kind": "surrogate",
        "note": (
            f"Mean current per channel of {channels} stochastic n^4 channels, from "
            f"examples/make_surrogates.py. Published: {conductance_pS:g} pS, and an open "
            f"probability of {open_at_50_mV:g} at +50 mV. Illustrative: every other constant, "
            "that is the voltages, the reversal potential, the temperature, the gates' rates "
            "and voltage dependence, and the number of channels."
        ),
    }
    sweeps = tuple(sweep(test) for test in (-25.0, 0.0, 25.0, 50.0, 75.0))
    return jg.Traces(sweeps, reversal_mV=reversal, temperature_K=292.15, metadata=metadata)


def cole_moore() -> jg.Traces:
    """Cole and Moore's law, with Gaussian noise."""
    power, holds = 25, (-52.0, -72.0, -93.0, -113.0, -133.0, -162.0, -212.0)  # published
    test, final, tau, noise = 60.0, 4000.0, 0.35, 20.0
    time = np.arange(76) / 25
    random = np.random.RandomState(1960)

    def sweep(hold: float) -> jg.Sweep:
        t0 = 0.5 * np.exp((hold - holds[0]) / 70.0)
        current = final * (1 - np.exp(-(time + t0) / tau)) ** power
        current += noise * random.randn(time.size)
        return jg.Sweep(f"hold {hold:g} mV", hold, test, time, current.round(1))

    metadata = {
        "source": "surrogate, not measured: stands in for Cole and Moore 1960, Fig. 5",
        "kind": "surrogate",
        "note": (
            f"I = Iinf (1 - exp(-(t + t0)/tau))^{power} plus noise, from "
            "examples/make_surrogates.py. Published: that law, that t0 falls as the hold deepens, "
            "and the seven holding potentials. Illustrative: every other constant, that is Iinf, "
            "tau, the size and form of t0, the test potential, the temperature and the noise."
        ),
    }
    sweeps = tuple(sweep(hold) for hold in holds)
    return jg.Traces(sweeps, "current_uA_cm2", temperature_K=292.15, metadata=metadata)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent / "data"
    data = {"llano1988_surrogate.csv": llano(), "cole_moore1960_surrogate.csv": cole_moore()}
    write_files(folder, {name: to_csv(traces) for name, traces in data.items()})
