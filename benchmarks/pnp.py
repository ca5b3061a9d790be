"""The moving scheme against the paper's scheme on SciPy's sparse solver."""

from collections.abc import Callable

import jax

import jaxgate as jg
from benchmarks import pnp_baseline
from benchmarks.timing import Rows, in_turns, seconds


def _ours(**options: object) -> Callable[[], float]:
    return lambda: float(jg.simulate_pnp(jg.Channel(), -80.0, 80.0, **options).delay_ms)


def measure() -> Rows:
    jax.config.update("jax_enable_x64", True)
    exact = float(jg.delay(jg.Channel(), 160.0))
    runs = [
        pnp_baseline.delay_ms,
        _ours(relax=False),
        _ours(relax=False, cells=48, steps=48),
        _ours(),
        _ours(relax=False, cells=640),
    ]
    first_s = seconds(runs[1], 1)
    scipy_ms, delay_ms, coarse_ms, *_ = [run() for run in runs]
    scipy_s, delay_s, coarse_s, whole_s, fine_s = in_turns(*runs)
    compile_s = first_s - delay_s
    return [
        (
            "PNP to the delay: times faster than the paper's scheme on SciPy",
            scipy_s / delay_s,
            f"{1e3 * delay_s:.1f} ms with an error of {abs(delay_ms / exact - 1):.1e}, against "
            f"{scipy_s:.2f} s with {abs(scipy_ms / exact - 1):.1e} (h = 0.0025, 320 steps)",
        ),
        (
            "The same with 48 cells and 48 steps",
            scipy_s / coarse_s,
            f"{1e3 * coarse_s:.1f} ms with an error of {abs(coarse_ms / exact - 1):.1e}",
        ),
        (
            "PNP on to the open current: times faster than SciPy to the delay",
            scipy_s / whole_s,
            f"{1e3 * whole_s:.1f} ms",
        ),
        ("PNP to the delay: seconds to compile", compile_s, "the first call less a later one"),
        (
            "PNP at ten times the cells: times the time",
            fine_s / delay_s,
            f"{1e3 * fine_s:.0f} ms with 640 cells",
        ),
    ]
