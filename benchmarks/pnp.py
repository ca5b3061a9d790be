"""The moving scheme against the paper's scheme on SciPy's sparse solver."""

import time
from collections.abc import Callable

import jax

import jaxgate as jg
from benchmarks import pnp_baseline


def _best(action: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(action())
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def _ours(**options: object) -> tuple[float, float, float]:
    """The seconds of a run, those that a first call takes besides, and the delay."""

    def run():
        return jg.simulate_pnp(jg.Channel(), -80.0, 80.0, **options)

    first, warm = _best(run, 1), _best(run, 40)
    return warm, first - warm, float(run().delay_ms)


def measure() -> list[tuple[str, float, str]]:
    jax.config.update("jax_enable_x64", True)
    exact = float(jg.delay(jg.Channel(), 160.0))
    scipy_s, scipy_ms = _best(pnp_baseline.delay_ms, 3), pnp_baseline.delay_ms()
    delay_s, compile_s, delay_ms = _ours(relax=False)
    whole_s, _, _ = _ours()
    coarse_s, _, coarse_ms = _ours(relax=False, cells=48, steps=48)
    fine_s, _, _ = _ours(relax=False, cells=640)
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
