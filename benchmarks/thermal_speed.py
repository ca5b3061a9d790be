"""The thermal bubble under a waveform and on a whole family, against the earlier release.

Each job runs in a fresh process, on each version of the package. `python -m benchmarks
thermal_speed` times the waveforms. `python -m benchmarks.thermal_speed FILE.nwb` also fits one of
Channelpedia's activation families, which takes the earlier release many minutes.
"""

import sys
import time

import numpy as np

import jaxgate as jg
from benchmarks.timing import ROOT, Rows, python, released

TIME_ms = np.arange(1000) / 10
WAVES = {
    "three slow sines": -30 + np.sin(np.outer(TIME_ms, [0.007, 0.037, 0.19])) @ [54, 26, 10],
    "three action potentials": -70 + 110 * np.exp(-((TIME_ms % 33 - 16) ** 2) / 2),
}


def _waveforms() -> list[float]:
    model, times = (jg.Channel(Db=1e-18), jg.Thermal()), np.zeros((len(WAVES), 5))
    for wave, turn in np.ndindex(times.shape):
        protocol = jg.Protocol.sampled(-80, TIME_ms, [*WAVES.values()][wave])
        start = time.process_time()
        assert np.isfinite(jg.open_probability(*model, protocol, TIME_ms)).all()
        times[wave, turn] = time.process_time() - start
    return np.median(times, axis=1).tolist()


def _family(path: str) -> list[float]:
    options = {"whole": True, "leak": True, "blank_ms": 1, "average": True, "reversal_mV": -96}
    traces, start = jg.read(path, series="Activation", **options), time.process_time()
    jg.fit(traces, model="bubble-thermal", inactivation=True)
    return [time.process_time() - start]


def _compared(names: list[str], job: str) -> Rows:
    with released() as folder:
        old, new = (
            python(
                "-c",
                f"import sys; sys.path.insert(0, {str(tree)!r}); "
                f"import benchmarks.thermal_speed as own; print(*own.{job})",
                environment={"JAX_ENABLE_X64": "1", "JAX_COMPILATION_CACHE_DIR": ""},
            ).split()[: len(names)]
            for tree in (folder, ROOT)
        )
    return [
        (f"{name}: times faster than the earlier release", a / b, f"{b:.3g} CPU-s against {a:.3g}")
        for name, a, b in zip(names, map(float, old), map(float, new), strict=True)
    ]


def measure() -> Rows:
    return _compared([f"1,000 samples of {name}" for name in WAVES], "_waveforms()")


if __name__ == "__main__":
    family = _compared(["A whole family with --inactivation"], f"_family({sys.argv[1]!r})")
    print(*measure(), *family, sep="\n")
