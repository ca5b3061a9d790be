"""A batch of delays with differing qb, against `solve_bvp` under a 16-point Gauss rule."""

import numpy as np

import jaxgate as jg
from benchmarks.scipy_model import SciPyChannel
from benchmarks.timing import Rows, seconds

CHARGES = np.geomspace(0.5, 8, 1000)
SAMPLED = slice(None, None, 40)


def _scipy(charges: np.ndarray, **settings: float) -> np.ndarray:
    return np.array([SciPyChannel(qb=qb, **settings).delay(160) for qb in charges])


def _ours() -> np.ndarray:
    return np.asarray(jg.delay(jg.Channel(qb=CHARGES), 160.0))


def measure() -> Rows:
    first, few = seconds(_ours, 1), CHARGES[SAMPLED]
    ours, theirs = seconds(_ours, 21) / CHARGES.size, seconds(lambda: _scipy(few), 3) / few.size
    exact = _scipy(few, tolerance=1e-7, nodes=40)
    errors = [np.max(np.abs(each / exact - 1)) for each in (_ours()[SAMPLED], _scipy(few))]
    detail = (
        f"{1e6 * ours:.0f} us against {1e3 * theirs:.0f} ms a delay; largest error {errors[0]:.0e} "
        f"against {errors[1]:.0e}; the first call takes {first:.1f} s"
    )
    return [("1,000 delays, times faster than SciPy", theirs / ours, detail)]
