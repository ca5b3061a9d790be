"""The thermal bubble's 12 sweeps with their Jacobian, against SciPy with forward differences."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxgate as jg
from benchmarks.thermal_baseline import SciPyThermal, electric
from benchmarks.timing import Rows, in_turns, seconds
from jaxgate.kinetics.clamp import clamp_of
from jaxgate.numerics.compiler import quick_jit
from jaxgate.physics.thermal import open_course

# qb, Db and the four thermal fields, near the fit of the squid data.
VALUES = np.array([6.75, 1.32e-18, -80.2, -10.6, -8.16, 0.478])
TEMPERATURE_K = 279.65
PROTOCOLS = [jg.Protocol(-65, [jg.Step(test, 10)]) for test in np.linspace(-59, 44, 12)]
TIMES = np.linspace(0, 10, 101)
NODES = 24  # the fewest with which SciPy is about as accurate


def _ours(factors: jax.Array, clamp: object) -> tuple[jax.Array, jax.Array]:
    """As in a fit, the gain's column is the sweeps themselves."""

    def sweeps(factors: jax.Array) -> tuple[jax.Array, jax.Array]:
        qb, Db, *thermal = factors * VALUES
        course = open_course(jg.Channel(qb=qb, Db=Db), jg.Thermal(*thermal), clamp)
        return 2 * (course(np.arange(12)[:, None], np.tile(TIMES, (12, 1))),)

    columns, centre = jax.jacfwd(sweeps, has_aux=True)(factors)
    return jnp.dstack([columns, centre]), centre


def _scipy(step: float, **settings: int) -> tuple[np.ndarray, np.ndarray]:
    """Only qb and the dipole solve the field again, and the gain solves nothing."""

    def sweeps(values: np.ndarray) -> np.ndarray:
        model = SciPyThermal(*values[:2], TEMPERATURE_K, *values[2:], **settings)
        return np.array([model.open_probability(each, TIMES) for each in PROTOCOLS])

    centre = sweeps(VALUES)
    columns = [(sweeps(VALUES * (1 + step * unit)) - centre) / step for unit in np.eye(6)]
    return np.stack([*columns, centre], axis=-1), centre


def measure() -> Rows:
    clamp = clamp_of(PROTOCOLS, TEMPERATURE_K, TIMES[-1])
    jacobian = quick_jit(_ours)

    def ours() -> tuple[jax.Array, jax.Array]:
        return jax.block_until_ready(jacobian(np.ones(6), clamp))

    def theirs(fresh: bool = True) -> tuple[np.ndarray, np.ndarray]:
        if fresh:
            electric.cache_clear()
        return _scipy(1e-5, nodes=NODES, tight=False)

    first = seconds(ours, 1)
    own, whole, kinetics = in_turns(ours, theirs, lambda: theirs(fresh=False))
    exact = np.mean([_scipy(step)[0] for step in (1e-3, -1e-3)], axis=0), _scipy(1e-3)[1]
    (our_slope, our_value), (their_slope, their_value) = (
        [np.abs(a - b).max() / np.abs(b).max() for a, b in zip(found, exact, strict=True)]
        for found in (ours(), theirs(fresh=False))
    )
    detail = (
        f"{1e3 * own:.0f} ms against {whole:.1f} s; largest error {our_value:.0e} against "
        f"{their_value:.0e}, and in the Jacobian {our_slope:.0e} against {their_slope:.0e}; "
        f"the first call takes {first:.1f} s"
    )
    return [
        ("12 thermal sweeps and their Jacobian, times faster than SciPy", whole / own, detail),
        ("The same, if SciPy's field cost nothing", kinetics / own, f"{1e3 * kinetics:.0f} ms"),
    ]
